"""What goes on inside an agent in each cell: its states, and the speed and turning that they set.

`Resolved` holds the states at polynomial nodes. `Closed` ties them to the local fields. Both give
arrays [cell, heading, node], with a length of 1 along any axis that makes no difference.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from fpaap.core.work import stop_if_asked
from fpaap.model import symbols as s
from fpaap.model.bounds import Box
from fpaap.model.dynamics import Dynamics
from fpaap.model.survey import Survey
from fpaap.model.system import State, System
from fpaap.pde.space.ranges import TAIL
from fpaap.pde.states import StateGrid, coordinates

# The weak-gradient coefficients at given noise levels and ∂S/∂t, which the theory supplies.
Closure = Callable[..., dict[str, np.ndarray]]
# Rates that need quadrature are interpolated between this many levels of W, or climbs. Tried on
# sampled barriers of 1 to 10, where twice as many change the chance of arrival by under 1e-4.
_NOISES, _CLIMBS, _RAMPS = 24, 7, 7
_PROBES = 16


class Fields(NamedTuple):
    """W and ∂S/∂t in each cell, the signal's slope along each heading, and across each face."""

    noise: np.ndarray
    ramp: np.ndarray
    climb: np.ndarray
    slopes: tuple[np.ndarray, ...]


def _log_rates(
    dynamics: Dynamics, system: System, state: State, W: Any, modes: Sequence[int]
) -> np.ndarray:
    """log r_k, on a first axis. Where ζ is a state, its readings are not averaged."""
    shape = np.broadcast_shapes(*map(np.shape, (*state, W)))
    direct = system is dynamics.process and not dynamics.agent.tau_s
    rate = system.mode_rates(state, W) if direct else lambda k: dynamics.log_decay(state, W, k)
    found = []
    for mode in modes:
        stop_if_asked()
        found.append(np.broadcast_to(rate(mode), shape))
    return np.array(found)


def _by_quadrature(dynamics: Dynamics, system: System) -> bool:
    lasting = dynamics.agent.tau_s or system is not dynamics.process
    return bool(lasting) or any(term.mean is None for term in system.forms.motion[:3])


def _chebyshev(values: Any, span: Any, count: int) -> tuple[np.ndarray, np.ndarray]:
    """`count` points across the range of `span`, and the weights [*values, point] between them."""
    middle, half = (np.max(span) + np.min(span)) / 2, np.ptp(span) / 2
    count = count if half else 1
    angles = (np.arange(count) + 0.5) * np.pi / count
    at = np.arccos(np.clip((values - middle) / (half or 1), -1, 1))
    k = np.arange(1, count)
    weights = (1 + 2 * np.cos(at[..., None] * k) @ np.cos(k[:, None] * angles)) / count
    return middle + half * np.cos(angles), weights


class Resolved:
    def __init__(self, dynamics: Dynamics, survey: Survey, box: Box, counts: Sequence[int]) -> None:
        self.dynamics, self.system, self.noise_range = (
            dynamics,
            dynamics.process,
            survey.noise_range,
        )
        axes = coordinates(self.system, box, survey.noise_range[0], TAIL)
        self.grid = StateGrid(self.system, axes, counts)
        self.size, self._asked = self.grid.size, Counter[Any]()
        self._tables, self._last = dict[Any, Any](), dict[Any, tuple[np.ndarray, np.ndarray]]()

    def _by_noise(
        self, key: Any, exact: Callable[[np.ndarray], np.ndarray], noise: np.ndarray, slow: bool
    ) -> np.ndarray:
        """`exact(levels)` in each cell, on the first axis. A `slow` one is soon tabulated."""
        levels, where = np.unique(noise, return_inverse=True)
        if key in self._last and np.array_equal(levels, self._last[key][0]):
            return self._last[key][1][where]
        self._asked[key] += levels.size
        if slow and self._asked[key] > _NOISES and key not in self._tables:
            from scipy.interpolate import CubicSpline

            knots = np.linspace(*self.noise_range, _NOISES)
            self._tables[key] = CubicSpline(knots, exact(knots))
        self._last[key] = levels, self._tables.get(key, exact)(levels)
        return self._last[key][1][where]

    def speeds(self, fields: Fields) -> np.ndarray:
        speed = self.system.forms.speed
        exact = partial(self._lumped, partial(self.system.mean, speed))
        return self._by_noise("speed", exact, fields.noise, speed.mean is None)[:, None]

    def log_rates(self, fields: Fields, modes: tuple[int, ...]) -> np.ndarray:
        slow = _by_quadrature(self.dynamics, self.system)

        def exact(levels: np.ndarray) -> np.ndarray:
            rates = partial(_log_rates, self.dynamics, self.system, modes=modes)
            logs = self._lumped(rates, levels, logarithms=True).swapaxes(0, 1)
            # Rates far below the fastest change nothing, and would only make a spline ring.
            return np.maximum(logs, logs.max() - 30) if slow else logs

        return self._by_noise(modes, exact, fields.noise, slow).swapaxes(0, 1)[:, :, None]

    def _lumped(
        self, function: Callable[..., np.ndarray], levels: np.ndarray, logarithms: bool = False
    ) -> np.ndarray:
        """Values [..., level, node]. A node that a switch passes takes its stretch's mean."""
        W, (crossed, probes) = levels[:, None], self._crossed
        values = function(self.grid.held(self.grid.state), W) + np.zeros((levels.size, self.size))
        if crossed.any():
            fine = function(probes, W[..., None]) + np.zeros((levels.size, *probes[0].shape))
            top = fine.max(axis=-1, keepdims=True)
            values[..., crossed] = (
                top[..., 0] + np.log(np.exp(fine - top).mean(axis=-1))
                if logarithms
                else fine.mean(axis=-1)
            )
        return values

    @cached_property
    def _crossed(self) -> tuple[np.ndarray, list[np.ndarray]]:
        """The nodes whose stretch holds a jump in the motion, and points [node, probe] across it.

        The value at such a node would swing from grid to grid. Signed projections, which serve the
        flows, could make a rate or a speed negative.
        """
        grid, probes = self.grid, []
        shares = (np.arange(_PROBES) + 0.5) / _PROBES
        for i, index in enumerate(np.indices(grid.shape).reshape(len(grid.shape), -1)):
            nodes = grid.nodes[i]
            held = np.cumsum(nodes.weights) - nodes.weights / 2
            at = held[:, None] + nodes.weights[:, None] * (shares - 0.5)
            u = np.interp(at, [0, *held, 1], [-1, *np.clip(nodes.points, -1, 1), 1])
            probes.append(grid.axes[i].at(u)[index])
        crossed, quiet = np.zeros(self.size, bool), self.noise_range[0]
        for term in self.system.forms.motion:
            for switch in term.switches if term.may_jump else ():
                values = self.system.evaluate(switch, probes, delta=probes[0], W=quiet)
                sharp = not switch.has(s.delta) or np.ptp(probes[0], axis=1) > 2 * quiet
                crossed |= (values.min(axis=1) < 0) & (values.max(axis=1) > 0) & sharp
        return crossed, [probe[crossed] for probe in probes]

    @property
    def holds_jump(self) -> bool:
        """Whether the motion jumps between two nodes, with too little noise to smooth it."""
        return bool(self._crossed[0].any())

    @cached_property
    def raising(self) -> np.ndarray:
        """∂/∂μ. Like the generator it acts on functions, and so on a row of masses."""
        return self.grid.along(0, self.grid.line_derivative(0))

    @cached_property
    def _moving(self) -> list[tuple[int, State, Callable[..., np.ndarray], np.ndarray]]:
        grid, flows = self.grid, self.system.forms.flows
        return [
            (i, *grid.sampler([flows[i]], self.noise_range[0], i), grid.along(i, derivative))
            for i in range(self.system.size)
            if len(derivative := grid.line_derivative(i)) > 1
        ]

    def generators(self, noise: np.ndarray) -> np.ndarray:
        """Σ flow·∂ + ½ kick²·∂² in each cell, as [cell, node, node]."""
        forms = self.system.forms
        slow = any(term.mean is None for term in (*forms.flows, *forms.kicks))
        return self._by_noise("flows", self._generators, noise, slow)

    def _generators(self, levels: np.ndarray) -> np.ndarray:
        system, grid = self.system, self.grid
        W, total = levels[:, None, None], np.zeros((levels.size, self.size, self.size))
        for i, state, multiplier, derivative in self._moving:
            flow = multiplier(system.mean(system.forms.flows[i], state, W) + 0 * W)
            total += flow @ derivative if np.ndim(state[0]) == 2 else flow.mT * derivative
            if i in system.noisy:
                kick = system.mean(system.forms.kicks[i], grid.held(grid.state), W) + 0 * W
                total += kick.mT**2 / 2 * grid.along(i, grid.line_curvature(i))
        return total

    def start(self, noise: np.ndarray) -> np.ndarray:
        """The masses [cell, node] of a unit that starts in this noise."""
        state, mass = self.dynamics.starting_state(noise), np.ones((len(noise), 1))
        for i, nodes in enumerate(self.grid.nodes):
            part = self.grid.interpolation(i, state[i]) if i < len(state) else nodes.weights[None]
            mass = (mass[:, :, None] * part[:, None]).reshape(len(noise), -1)
        return mass


class Closed:
    """The states are at rest in the local fields, shifted by their linear response to the climb."""

    size = 1

    def __init__(self, dynamics: Dynamics, survey: Survey, closure: Closure) -> None:
        self.dynamics, self.system, self.closure = dynamics, dynamics.system, closure
        self.box = survey.reach.states
        self._last: tuple[Fields, dict[str, np.ndarray]] | None = None

    def coefficients(self, fields: Fields) -> dict[str, np.ndarray]:
        """The closure in each cell, on the last axis."""
        if self._last and self._last[0] is fields:
            return self._last[1]
        levels, where = np.unique(fields.noise, return_inverse=True)
        names = "diffusivity", "sensitivity", "rest", "response"
        ramps, weights = _chebyshev(fields.ramp, fields.ramp, _RAMPS)
        each, found = [self.closure(levels, float(ramp)) for ramp in ramps], {}
        for name in names:
            table = np.stack([local[name][..., where] for local in each], axis=-1)
            positive = name == "diffusivity" and table.all()
            mixed = ((np.log(table) if positive else table) * weights).sum(axis=-1)
            found[name] = np.exp(mixed) if positive else mixed
        self._last = fields, found
        return found

    def _states(self, fields: Fields, climb: np.ndarray, cells: Any = slice(None)) -> np.ndarray:
        local = self.coefficients(fields)
        state = local["rest"][:, cells, None] + local["response"][:, cells, None] * climb
        # The linear response knows nothing of where a state saturates.
        return np.clip(state.T, self.box.low, self.box.high).T

    def speeds(self, fields: Fields) -> np.ndarray:
        state = self._states(fields, fields.climb)
        speeds = self.system.mean(self.system.forms.speed, state, fields.noise[:, None])
        return np.broadcast_to(speeds, fields.climb.shape)[..., None]

    def log_rates(self, fields: Fields, modes: tuple[int, ...]) -> np.ndarray:
        def rates(climb: np.ndarray, cells: Any = slice(None)) -> np.ndarray:
            state, W = self._states(fields, climb, cells), fields.noise[cells, None]
            return _log_rates(self.dynamics, self.system, state, W, modes)

        if not _by_quadrature(self.dynamics, self.system) or not fields.noise.all():
            return rates(fields.climb)[..., None]
        _, cells, where = np.unique(
            fields.noise + 1j * fields.ramp, return_index=True, return_inverse=True
        )
        climbs, weights = _chebyshev(fields.climb, fields.climb, _CLIMBS)
        return np.einsum("kcp,chp->kch", rates(climbs, cells)[:, where], weights)[..., None]


class Tabulated(Closed):
    """For fields that change at every step, where quadratures in each cell would take minutes."""

    def __init__(self, dynamics: Dynamics, survey: Survey, closure: Closure) -> None:
        super().__init__(dynamics, survey, closure)
        self.spans = survey.ramp_range, (-survey.steepest, survey.steepest)
        self.knots = np.unique(np.linspace(*survey.noise_range, _NOISES))
        ramps = _chebyshev(np.zeros(1), self.spans[0], _RAMPS)[0]
        climbs = _chebyshev(np.zeros(1), self.spans[1], _CLIMBS)[0]
        noise, ramp = (part.ravel() for part in np.meshgrid(self.knots, ramps, indexing="ij"))
        self._probes = Fields(noise, ramp, np.tile(climbs, (noise.size, 1)), ())
        self._exact, self._tables = Closed(dynamics, survey, closure), dict[Any, Any]()

    def _looked_up(self, key: Any, exact: Callable[[], np.ndarray], fields: Fields) -> np.ndarray:
        """Values [..., cell], from `exact` ones [..., probe]."""
        if key not in self._tables:
            from scipy.interpolate import make_interp_spline

            table = exact()
            table = table.reshape(*table.shape[:-1], self.knots.size, -1)
            degree = 3 if self.knots.size > 3 else 0
            self._tables[key] = make_interp_spline(self.knots, table, degree, axis=-2)
        weights = _chebyshev(fields.ramp, self.spans[0], _RAMPS)[1]
        return (self._tables[key](fields.noise) * weights).sum(axis=-1)

    def coefficients(self, fields: Fields) -> dict[str, np.ndarray]:
        local = self._exact.coefficients(self._probes)
        found = {name: self._looked_up(name, local[name].copy, fields) for name in local}
        if local["diffusivity"].all():
            logs = self._looked_up("log", partial(np.log, local["diffusivity"]), fields)
            found["diffusivity"] = np.exp(logs)
        return found

    def log_rates(self, fields: Fields, modes: tuple[int, ...]) -> np.ndarray:
        def exact() -> np.ndarray:
            logs = self._exact.log_rates(self._probes, modes)[..., 0].mT
            return np.maximum(logs, logs.max() - 30)

        weights = _chebyshev(fields.climb, self.spans[1], _CLIMBS)[1]
        return np.einsum("kpc,chp->kch", self._looked_up(modes, exact, fields), weights)[..., None]


def closed(dynamics: Dynamics, survey: Survey, closure: Closure, changing: bool) -> Closed:
    slow = changing and _by_quadrature(dynamics, dynamics.system)
    return (Tabulated if slow else Closed)(dynamics, survey, closure)
