"""The steady problem by a Galerkin method: heading modes × polynomials in the states.

Swimming couples mode k only to k ± 1, so a matrix continued fraction eliminates the modes from the
top down and leaves one equation for the density of the states.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np
from scipy.linalg import lapack

from fpaap.core.result import Result
from fpaap.core.work import stop_if_asked
from fpaap.model.dynamics import Dynamics
from fpaap.model.headings import heading_coupling
from fpaap.pde.drift.ranges import checked
from fpaap.pde.drift.steady import Steady, means
from fpaap.pde.refinement import Ladder, refine
from fpaap.pde.states import StateGrid, times

MOST_STATES = 3
DEFAULT_RTOL = 1e-8
# Convergence is slow where a term bends sharply, as |δ| does in little noise, or in coloured noise.
_SLOW_RTOL = 3e-6
# Unless more is asked for, only an error above this draws a warning.
ACCEPTABLE = 1e-4
MAX_BLOCK = 1500
# Modes times the cube of the block size: about three seconds.
_MAX_WORK = 2.5e10
# A smaller first size often agrees with 8 by chance.
_MEMORY_SIZES = (8, 12, 16, 24, 32, 44, 60, 80, 112, 160)
_STATE_SIZES = (2, 3, 5, 7, 10, 14, 20, 28, 40, 56, 80)
_MODE_COUNTS = (4, 6, 9, 14, 20, 30, 44, 64, 96)
# With a kink, one step of a ladder gains about a factor of three, so two never truly gain thirty.
_LINGERING = 1 / 30
TAIL = 7.0
# Nodes crowd within this share of the range at a kink: the best of 0.03, 0.1 and none at W = 0.
_CORE = 0.03
# Outside this range of log σ the answers follow their limiting forms, but round-off would grow.
_LOG_FASTEST, _LOG_SLOWEST = 60.0, -14.0


@cache
def _couplings(mode: int, dim: int) -> tuple[float, ...]:
    return tuple(map(float, heading_coupling(mode, dim)))


def _factorised(matrix: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """A singular matrix gives NaN, which refinement then passes over."""
    factors, pivots, _ = lapack.dgetrf(matrix)
    return lambda right: lapack.dgetrs(factors, pivots, right)[0]


class _Modes:
    """The equations for the masses m_k of each heading mode, in units of the memory's time.

    Masses are divided by the square roots of the nodes' weights, which makes the basis orthonormal.
    """

    def __init__(self, problem: Steady, sizes: tuple[int, ...]) -> None:
        self.problem, system, noise = problem, problem.system, problem.noise
        self.grid = grid = StateGrid(system, problem.axes, sizes)
        self.unit, self.roots = problem.relaxation[0], np.sqrt(grid.weights)
        backward = grid.generator(noise, problem.dynamics.ramp, problem.shaking)
        self.forward = self._forward(backward / self.unit)
        roots = np.sqrt(grid.nodes[0].weights)
        self._rise = (roots[:, None] * grid.line_derivative(0) / roots).T * (
            problem.gradient / self.unit
        )
        state, multiplier = grid.sampler([system.forms.speed], noise)
        self.speed = self._forward(multiplier(system.mean(system.forms.speed, state, noise)))
        state, self._multiplier = grid.sampler(system.forms.motion[:3], noise)
        self._log_rates = system.mode_rates(state, noise)
        fastest = float(self._log_rates(1).max()) - math.log(self.unit)
        self.reported = problem.reported(grid.held(grid.state))
        self.shift = max(_LOG_SLOWEST - fastest, 0) - log_excess(problem)

    def _forward(self, backward: np.ndarray) -> np.ndarray:
        return backward if backward.ndim == 1 else (self.roots[:, None] * backward / self.roots).T

    def rise(self, masses: np.ndarray) -> np.ndarray:
        """−g ∂μ: the change of the masses as x grows at unit speed."""
        return (self._rise @ masses.reshape(len(self._rise), -1)).reshape(masses.shape)

    def swim(self, masses: np.ndarray) -> np.ndarray:
        return self.rise(times(self.speed, masses))

    def solvers(self, modes: int, keep: bool) -> tuple[list[np.ndarray], list[Callable]]:
        """For k = 0, 1, ...: the ratios in m_(k+1) = ratio·m_k, and the eliminated equations."""
        size, dim = self.grid.size, self.problem.dynamics.dim
        swim, ratios = self.swim(np.eye(size)), [np.zeros((size, size))]
        solves: list[Callable] = []
        for mode in range(modes, 0, -1):
            stop_if_asked()
            up, down = _couplings(mode, dim)
            log_rate = np.maximum(
                self._log_rates(mode) - math.log(self.unit), self.problem.log_leak
            )
            log_rate = np.minimum(log_rate + self.shift, 4 * _LOG_FASTEST)
            rate = self._forward(self._multiplier(np.exp(log_rate)))
            block = self.forward + up * self.swim(ratios[-1])
            if rate.ndim == 1:
                block.flat[:: size + 1] -= rate
            else:
                block -= rate
            solves = [*solves[: len(solves) * keep], _factorised(block)]
            ratios = [*ratios[: len(ratios) * keep], solves[-1](-down * swim)]
        # The added term fixes the total mass, which the equation itself leaves free.
        block = self.forward + self.swim(ratios[-1]) + np.outer(self.roots, self.roots)
        return ratios[::-1], [_factorised(block), *solves[::-1]]


def solve(equations: _Modes, modes: int) -> dict[str, Any]:
    """The answer over exp(log_scale), and the means, at one resolution."""
    problem = equations.problem
    spreading = problem.quantity == "diffusivity"
    ratios, solves = equations.solvers(modes, keep=spreading)
    masses = [solves[0](equations.roots)]
    for ratio in ratios:
        masses.append(ratio @ masses[-1])
    value = equations.roots @ times(equations.speed, masses[1])
    if spreading:
        value = _spreading(equations, ratios, solves, masses, value)
        value *= math.exp(equations.shift + log_excess(problem))
    return {problem.quantity: value} | means(equations.reported, equations.roots * masses[0])


def _spreading(
    equations: _Modes,
    ratios: list[np.ndarray],
    solves: list[Callable],
    masses: list[np.ndarray],
    drift: float,
) -> float:
    """⟨v cos θ⟩ of the masses y that solve −Lᵀy = (v cos θ − u − 2 Dt g ∂μ) m, with no total."""
    dynamics, offsets = equations.problem.dynamics, [0 * masses[0]]
    for mode in reversed(range(len(solves))):
        up, down = _couplings(mode, dynamics.dim)
        source = times(equations.speed, up * masses[mode + 1] + down * masses[mode - 1])
        source += 2 * dynamics.agent.Dt * equations.unit * equations.rise(masses[mode])
        source -= drift * masses[mode]
        offsets.append(solves[mode](-source / equations.unit - up * equations.swim(offsets[-1])))
    aligned = ratios[0] @ offsets[-1] + offsets[-2]
    return float(equations.roots @ times(equations.speed, aligned))


def log_excess(problem: Steady) -> float:
    """Past the fastest rate solved, the answers fall as 1/σ. Coloured noise has no such limit."""
    return 0.0 if problem.dynamics.coloured else max(problem.log_rest_rate - _LOG_FASTEST, 0.0)


def ladders(problem: Steady) -> list[Ladder]:
    """One for each state, and one for the modes. Kinks make convergence erratic."""
    # In coloured noise a kink in the motion crosses the nodes obliquely, which is worse still.
    oblique = problem.dynamics.coloured and problem.dynamics.kinked_motion
    # Nodes that do not follow a Gaussian resolve it only from 24 on, and oscillate until then.
    sparse = problem.axes[0].noise_share > 0.5 and not problem.axes[0].blur
    memory = Ladder(_MEMORY_SIZES, fewest=4 if sparse else 2 + problem.kinked)
    # Sizes 2 and 3 both lack the cubic term by which a filter's variance changes the drift.
    states = [memory, *[Ladder(_STATE_SIZES, fewest=3 + oblique)] * (len(problem.axes) - 1)]
    return [
        *(
            replace(ladder, lingering=_LINGERING * problem.kinked) if axis.scale else Ladder((1,))
            for ladder, axis in zip(states, problem.axes, strict=True)
        ),
        Ladder(_MODE_COUNTS),
    ]


def _crowded_at_kink(problem: Steady) -> Steady:
    """Crowd μ's nodes at a lone kink, where they are otherwise at their sparsest."""
    memory, system, forms = problem.axes[0], problem.system, problem.system.forms
    switches = {switch for term in (*forms.flows, *forms.motion) for switch in term.switches}
    if not problem.kinked or memory.half or memory.blur or problem.dynamics.coloured:
        return problem
    places, readings = set(), memory.at(np.linspace(-1, 1, 65))
    for switch in switches:
        values = system.evaluate(switch, problem.box.rest, delta=readings) + 0 * readings
        places |= set(np.flatnonzero(np.diff(values > 0) | np.diff(values >= 0)))
    if not places or max(places) - min(places) > 1:
        return problem
    place = (readings[min(places)] + readings[max(places) + 1]) / 2
    return replace(problem, axes=[memory.crowded(place, memory.scale * _CORE), *problem.axes[1:]])


def _answer(quantity: str, dynamics: Dynamics, rtol: float | None = None) -> Result:
    problem = Steady.of(dynamics, quantity, "spectral", MOST_STATES, TAIL, narrow=True)
    return checked(partial(_refined, rtol=rtol), problem)


def _refined(problem: Steady, rtol: float | None) -> Result:
    problem, dynamics, quantity = _crowded_at_kink(problem), problem.dynamics, problem.quantity
    tolerance = rtol or (_SLOW_RTOL if dynamics.coloured or problem.kinked else DEFAULT_RTOL)

    equations = lru_cache(2)(partial(_Modes, problem))

    def measure(*sizes: int) -> dict[str, Any]:
        with np.errstate(all="ignore"):
            numbers = solve(equations(sizes[:-1]), sizes[-1])
        return numbers | {"round-off": _round_off(problem, sizes[0], numbers[quantity])}

    def judge(values: Any, errors: Any) -> dict[str, float]:
        goal = max(tolerance * abs(values[quantity]), values["round-off"])
        return problem.excess(goal, values, errors)

    def fits(*sizes: int) -> bool:
        block = math.prod(sizes[:-1])
        return block <= MAX_BLOCK and sizes[-1] * block**3 <= _MAX_WORK

    refined = refine(ladders(problem), measure, judge, fits, separable=True, lag=2)
    bias = refined.values["round-off"] + _clamping_error(problem) * abs(refined.values[quantity])
    details = {"resolution": problem.resolution(refined.sizes)}
    return problem.answer(
        "spectral", refined, (tolerance, rtol or ACCEPTABLE), bias, details, -log_excess(problem)
    )


def _clamping_error(problem: Steady) -> float:
    """Raising rates to the slowest that is solved errs by about that rate; cut tails by 1e-11."""
    if problem.log_rest_rate < _LOG_SLOWEST:
        return 3 * math.exp(_LOG_SLOWEST) * problem.relaxation[0] / problem.relaxation[1]
    return 1e-11


def _round_off(problem: Steady, memories: int, value: float) -> float:
    """From the size of the terms that cancel when the gradient is weak or the turning slow."""
    rate = math.exp(min(max(problem.log_rest_rate, _LOG_SLOWEST), _LOG_FASTEST))
    digits = 2e-16 * memories**2 * (1 + 1 / rate)
    if problem.quantity == "diffusivity":
        return digits * abs(value)
    swum = abs(problem.gradient) * problem.speed / problem.relaxation[0]
    span = min(problem.axes[0].scale / swum, 1) if swum else 1
    return digits * problem.speed / ((span or 1) * (1 + rate))


drift, diffusivity = partial(_answer, "drift"), partial(_answer, "diffusivity")
