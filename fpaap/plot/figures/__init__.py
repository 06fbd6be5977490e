"""The paper's four figures and three movies."""

from collections.abc import Iterator
from pathlib import Path

from matplotlib.animation import FuncAnimation, writers

from fpaap.plot import style
from fpaap.plot.figures import agents, barrier, search, transport
from fpaap.study.figuredata import Panel
from fpaap.study.files import atomic

_FIGURES = {1: agents.figure, 2: transport.figure, 3: barrier.figure, 4: search.figure}
# The paper's movies 1 to 3 belong to these figures.
_MOVIES = {1: (1, agents.movie), 3: (2, barrier.movie), 4: (3, search.movie)}
_FRAMES, _FRAMES_PER_SECOND = 100, 15


def publish(number: int, panels: dict[str, Panel], folder: Path, movie: bool) -> Iterator[Path]:
    """Write the figure as PNG and PDF, and its movie if asked; yield each path."""
    with style.styled():
        figure = _FIGURES[number](panels)
    for ending in ("png", "pdf"):
        style.save(figure, path := folder / f"figure{number}.{ending}")
        yield path
    if movie and number in _MOVIES:
        index, scene = _MOVIES[number]
        writer, ending = ("ffmpeg", "mp4") if writers.is_available("ffmpeg") else ("pillow", "gif")
        with style.styled(), atomic(path := folder / f"movie{index}.{ending}") as draft:
            stage, show = scene(panels)
            stage.draw_without_rendering()
            stage.set_layout_engine("none")  # or the axes would shift from frame to frame
            shares = [(frame + 1) / _FRAMES for frame in range(_FRAMES)]
            film = FuncAnimation(stage, show, shares)
            film.save(draft, writer, fps=_FRAMES_PER_SECOND, dpi=100)
        yield path
