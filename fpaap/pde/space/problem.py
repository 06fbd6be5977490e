"""A position problem: its grids and time steps at each level."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fpaap.model import symbols as s
from fpaap.model.bounds import Box
from fpaap.model.dynamics import Dynamics
from fpaap.model.shapes import Band, Disc, Line
from fpaap.model.survey import Survey
from fpaap.pde.space.axis import Axis
from fpaap.pde.space.grids import Spacing
from fpaap.pde.space.interior import Closure, Resolved
from fpaap.pde.space.radial import Ray
from fpaap.pde.space.ranges import node_counts, state_bounds
from fpaap.pde.space.readings import Tilt
from fpaap.pde.space.steps import spells, stretches

# Sets of nodes that are kept. Refinement seldom goes back further.
_KEPT = 4


class Levels(NamedTuple):
    """How fine a grid is in position and time, in heading, and in the states."""

    cells: int
    headings: int
    states: int


@dataclass(frozen=True)
class Problem:
    """With a `ray`, x is the distance from its centre. `occupied` is where states were seen."""

    dynamics: Dynamics
    survey: Survey
    rung: str
    closure: Closure
    time: float
    samples: int
    target: Line | Disc | None = None
    region: Band | Disc | None = None
    ray: Ray | None = None
    tilt: Tilt = field(default_factory=Tilt)
    occupied: Box | None = None
    _resolved: dict[tuple, Resolved] = field(default_factory=dict, repr=False, compare=False)

    def with_(self, **changes: Any) -> "Problem":
        """Another `tilt` or `occupied`, on the same cells."""
        other = replace(self, **changes)
        vars(other).update(vars(self) | changes)
        return other

    @cached_property
    def state_bounds(self) -> Box:
        return state_bounds(self.dynamics, self.survey)

    @property
    def state_ranges(self) -> Box:
        return self.occupied or self.state_bounds

    @property
    def speed(self) -> float:
        """The agents' top speed, or a stand-in for the grids' scales if they never swim."""
        return self.survey.reach.top_speed or self.dynamics.agent.v0

    def inner_shape(self, levels: Levels) -> tuple[int, ...]:
        """The numbers of headings, and of nodes in each state."""
        level = levels.headings
        if self.rung == "keller-segel":
            return (1,)
        if self.rung == "local":
            return (4 * level if self.survey.planar else 4 * level + 4,)
        boxes = self.state_bounds, self.state_ranges
        counts = node_counts(self.dynamics, self.survey, *boxes, levels.states)
        return (4 * level if self.ray else 2 * level + 2, *counts)

    def resolved(self, counts: tuple[int, ...]) -> Resolved:
        """The states on so many nodes. Grids share them, since their quadratures are slow."""
        if (key := (counts, self.state_ranges)) not in self._resolved:
            if len(self._resolved) >= _KEPT:
                del self._resolved[next(iter(self._resolved))]
            self._resolved[key] = Resolved(self.dynamics, self.survey, self.state_ranges, counts)
        return self._resolved[key]

    @cached_property
    def spacings(self) -> list[Spacing]:
        shapes = [shape for shape in (self.target, self.region) if isinstance(shape, Band | Disc)]
        lags = max(self.inner_shape(Levels(2, 2, 2))[2:], default=1) > 1
        # Keller–Segel agents have no top speed, so they can come back from anywhere.
        traits = lags, bool(self.ray), bool(self.target) and self.rung != "keller-segel"
        return [
            Spacing(self.dynamics, self.survey, axis, self.time, shapes, *traits)
            for axis in range(1 + self.survey.planar)
        ]

    def axes(self, level: int) -> list[Axis]:
        if level not in self._axes:
            self._axes[level] = [Axis(each.faces(level), each.kinds) for each in self.spacings]
        return self._axes[level]

    @cached_property
    def _axes(self) -> dict[int, list[Axis]]:
        return {}

    @cached_property
    def sample_times(self) -> np.ndarray:
        return np.linspace(0, self.time, self.samples + 1)

    @cached_property
    def fresh(self) -> np.ndarray:
        """At most this share of the agents has not yet turned, at each sample."""
        if self.rung == "keller-segel" or math.isinf(self.time):
            return np.zeros(1)
        return np.exp(-self.sample_times * math.exp(min(self.survey.reach.log_decay[0], 100)))

    @cached_property
    def stretches(self) -> np.ndarray:
        """The edges of the stretches of time that take `level` steps each."""
        reach = self.survey.reach
        run = math.exp(-np.clip(reach.log_decay[1], -100, 100))
        return stretches(self.survey, self.sample_times, max(run, 1 / reach.relaxation[0]))

    @property
    def changing(self) -> bool:
        """Whether the fields change in time other than by jumps."""
        survey = self.survey
        return bool(survey.paces[2][1] or survey.curved) and self.dynamics.depends_on(s.t)

    @cached_property
    def spells(self) -> np.ndarray:
        """The edges of the spells that are solved in one piece, unless the fields are changing."""
        return spells(self.survey, self.sample_times)
