"""Figure 1: the two agents, their loop with the environment, and their inner states."""

import xarray
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fpaap.plot import style
from fpaap.plot.figures import scenery
from fpaap.plot.style import AGENT_COLOURS, AGENT_NAMES, label
from fpaap.study.figuredata import Panel


def trajectories(panel: Panel, ax: Axes) -> Axes:
    across, (low, high) = scenery.around(panel.data, 0.62)
    image = scenery.backdrop(
        panel, (across, (low, high + 0.15 * (high - low))), ax
    )  # legend's room
    for agent in panel.data["agent"].values:
        scenery.tracks(panel.data.sel(agent=agent), ax, [AGENT_COLOURS[agent]], AGENT_NAMES[agent])
    ax.figure.colorbar(image, ax=ax, label="signal $S$", shrink=0.8)
    ax.legend(loc="upper left", ncols=2, columnspacing=1)
    return ax


def loop(ax: Axes) -> Axes:
    agent = (
        r"$\bf{Agent}$"
        "\n"
        r"$\delta = C - M, \quad \tau_M \dot M = \delta$"
        "\n"
        r"$\tau_L \dot V = \alpha|\delta| - V$"
        "\n"
        r"$D_r = D_0\,e^{-(E_0 + \beta\delta)/(k_BT + V)}$"
    )
    world = r"$\bf{Environment}$" "\n" r"signal $S(\mathbf{r})$, noise $\eta$ of size $W$"
    for height, text, colour in ((0.74, agent, style.BLUE), (0.12, world, "grey")):
        box = {"boxstyle": "round,pad=0.5", "facecolor": "white", "edgecolor": colour}
        ax.text(0.5, height, text, ha="center", va="center", bbox=box, linespacing=1.5)
    for side, start, end, text in (
        (0.7, 0.5, 0.25, "action:\nturn at $D_r$"),
        (0.3, 0.25, 0.5, "reading:\n" r"$C = S + \eta$"),
    ):
        ax.annotate(
            "", (side, end), (side, start), arrowprops={"arrowstyle": "-|>", "color": "black"}
        )
        outward = 1 if side > 0.5 else -1
        ax.text(
            side + 0.03 * outward, 0.375, text, ha="left" if outward > 0 else "right", va="center"
        )
    ax.set_axis_off()
    return ax


def memory(path: xarray.Dataset, ax: Axes) -> Axes:
    ax.plot(path["time"], path["C"], color="0.75", linewidth=0.4, label="reading $C$")
    ax.plot(path["time"], path["M"], color=style.BLUE, linewidth=1, label="memory $M$")
    ax.set(xlabel=label("time"), ylabel="signal")
    ax.legend()
    return ax


def volatility(paths: xarray.Dataset, ax: Axes) -> Axes:
    error = paths["delta"].isel(agent=0)
    ax.plot(paths["time"], error, color="0.75", linewidth=0.4, label=r"$\delta$")
    for agent in paths["agent"].values:
        name = f"$V$, {AGENT_NAMES[agent]}"
        ax.plot(paths["time"], paths["V"].sel(agent=agent), color=AGENT_COLOURS[agent], label=name)
    ax.set(xlabel=label("time"), ylabel=r"prediction error $\delta$, volatility $V$")
    ax.set_ylim(top=1.4 * float(error.max()))
    ax.legend(ncols=3, loc="upper center", columnspacing=0.8, handlelength=1.2)
    return ax


def figure(panels: dict[str, Panel]) -> Figure:
    page = style.page(7.2, 5.2)
    (a, b), (c, d) = page.subplots(2, 2)
    first = panels["paths"].data.isel(particle=0)
    style.letter(trajectories(panels["paths"], a), "a", "paths")
    style.letter(loop(b), "b", "the agent–environment loop")
    style.letter(memory(first.isel(agent=0), c), "c", "memory follows the signal")
    style.letter(volatility(first, d), "d", r"volatility follows $\alpha|\delta|$")
    return page


def movie(panels: dict[str, Panel]) -> scenery.Scene:
    page = style.page(6.4, 4.4)
    ax = trajectories(panels["paths"], page.subplots())
    return scenery.growing(page, list(ax.lines), float(panels["paths"].data["time"][-1]))
