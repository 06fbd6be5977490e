"""Independent particles in a landscape: the division of the work, and its sums."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial, reduce
from itertools import product

import numpy as np

from fpaap.core.work import Record, current_work
from fpaap.model.dynamics import Dynamics
from fpaap.model.model import Model
from fpaap.model.shapes import Band, Disc, Line
from fpaap.model.survey import Survey
from fpaap.particles.compiler.kernel import Kernel, spatial_kernel
from fpaap.particles.compiler.schedule import Schedule
from fpaap.particles.compiler.tables import Bounds

_TASK_PARTICLES = 1024


@dataclass(frozen=True)
class Run:
    """All that a worker needs to repeat its part of a run.

    `attempt` counts the earlier plans that did not hold; `bounds` are those of widened tables.
    """

    model: Model
    survey: Survey
    schedule: Schedule
    seed: int
    target: Line | Disc | None = None
    region: Band | Disc | None = None
    interacting: bool = False
    bounds: Bounds | None = None
    attempt: int = 0

    @property
    def kernel(self) -> Kernel:
        return _kernel(self)

    def named(self, label: str) -> str:
        """A label under which the saved work of one plan is not taken for another's."""
        return f"{label}, plan {self.attempt + 1}" if self.attempt else label

    def with_tables(self, error: float, particles: int) -> float:
        """A standard error, with the tables' added. Rates that are off by a share move the mean by
        about that share of the scatter between particles."""
        tables = self.kernel.tables
        return error * math.sqrt(1 + particles * tables.error**2) if tables else error

    def spread(
        self, label: str, job: Callable[["Run", tuple[int, int]], Record], particles: int
    ) -> Iterator[Record]:
        """`job` for each (first particle, count). The division depends on `particles` alone."""
        size = _TASK_PARTICLES * math.ceil(particles / _TASK_PARTICLES / 4096)
        tasks = [(first, min(size, particles - first)) for first in range(0, particles, size)]
        _kernel(self)  # a table can take seconds, so it is not built by each thread
        return current_work().map(self.named(label), partial(job, self), tasks)


@lru_cache(maxsize=8)
def _kernel(run: Run) -> Kernel:
    shapes = run.target, run.region
    dynamics = Dynamics(run.model)
    return spatial_kernel(dynamics, run.survey, run.schedule, *shapes, run.interacting, run.bounds)


def histogram(
    points: np.ndarray, edges: list[np.ndarray], weights: np.ndarray | None = None
) -> np.ndarray:
    """Of [particle, axis]. Where all lie on the edge between two bins, as at a point start, the
    two share them."""
    choices = []
    for places, edge in zip(points.T, edges, strict=True):
        nudge = np.pad(np.full(len(edge) - 2, 1e-9 * (edge[1] - edge[0])), 1)
        choices.append([edge - nudge, edge + nudge] if np.all(places == places[:1]) else [edge])
    counts = [np.histogramdd(points, each, weights=weights)[0] for each in product(*choices)]
    return np.mean(counts, axis=0)


def moments(values: np.ndarray) -> np.ndarray:
    """Count, sum and sum of squares: what adds up across tasks."""
    return np.array([values.size, values.sum(), (values**2).sum()])


def mean_and_error(totals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From summed `moments` along the last axis. Fewer than two samples give zero error."""
    count, total, squares = np.moveaxis(totals, -1, 0)
    mean = total / np.maximum(count, 1)
    return mean, np.sqrt(np.maximum(squares - total * mean, 0) / np.maximum(count * (count - 1), 1))


def share_and_error(hits: np.ndarray, trials: int) -> tuple[np.ndarray, np.ndarray]:
    """A binomial share. Its error stays above zero when every trial, or none, succeeds."""
    padded = (hits + 0.5) / (trials + 1)
    return hits / trials, np.sqrt(padded * (1 - padded) / trials)


def add_up(records: Iterable[Record]) -> Record:
    """Sums, apart from the largest of `extremes`."""
    return reduce(
        lambda a, b: {
            key: (np.maximum if key == "extremes" else np.add)(a[key], b[key]) for key in a
        },
        records,
    )
