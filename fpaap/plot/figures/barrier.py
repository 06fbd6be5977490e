"""Figure 3: crossing a strip of loud noise, against the sensitivity α."""

from typing import Any

import xarray
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fpaap.plot import style
from fpaap.plot.figures import scenery
from fpaap.plot.style import label
from fpaap.study.figuredata import Panel


def _paths(panels: dict[str, Panel], holder: Any) -> list[Axes]:
    paths, goal = panels["paths"], panels["success"].scenario.options["target"]["x"]
    axes = list(holder.subplots(1, paths.data.sizes["alpha"], squeeze=False)[0])
    for ax, alpha in zip(axes, paths.data["alpha"].values, strict=True):
        data = paths.data.sel(alpha=alpha)
        scenery.backdrop(paths, scenery.around(data, 1.0), ax)
        ax.axvline(goal, color="black", linestyle=":", linewidth=1)
        scenery.tracks(data, ax, list(style.COLOURS))
        ax.set_title(rf"$\alpha$ = {alpha:g}", loc="right")
    return axes


def against_sensitivity(
    mean: xarray.DataArray, error: xarray.DataArray, name: str, ax: Axes
) -> Axes:
    ax.errorbar(mean["alpha"], mean, error, marker="o", markersize=3, capsize=2, color=style.BLUE)
    ax.set(
        xlabel=label("alpha"), ylabel=name, xscale="log" if mean["alpha"].min() > 0 else "linear"
    )
    ax.set_ylim(bottom=min(0.0, float(mean.min())))
    return ax


def figure(panels: dict[str, Panel]) -> Figure:
    page = style.page(7.2, 5.0)
    top, bottom = page.subfigures(2, 1, squeeze=False).flat
    style.letter(_paths(panels, top)[0], "a", "paths")
    b, c = bottom.subplots(1, 2)
    drift, success = panels["drift"].data, panels["success"].data
    time, travelled = drift["time"][-1], drift["value"] - drift["mean_x"].isel(time=0)
    against_sensitivity(
        travelled / time, drift["error"] / time, r"drift $\langle\Delta x\rangle/t$", b
    )
    against_sensitivity(success["value"], success["error"], "share that arrives", c)
    style.letter(b, "b", "drift")
    style.letter(c, "c", "success rate")
    return page


def movie(panels: dict[str, Panel]) -> scenery.Scene:
    page, data = style.page(9.6, 3.6), panels["paths"].data
    lines = [line for ax in _paths(panels, page) for line in ax.lines[1:]]
    return scenery.growing(page, lines, float(data["time"][-1]))
