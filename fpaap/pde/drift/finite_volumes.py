"""The steady problem by finite volumes in the heading and up to two states, with no closure.

A state that does not diffuse is only safe with upwinding. That is first order; extrapolation over a
sequence of grids removes the first- and second-order errors.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import logsumexp

from fpaap.core.errors import InputError
from fpaap.core.result import Arrays, Result, labelled
from fpaap.model.dynamics import Dynamics
from fpaap.pde.drift.layers import steady_state
from fpaap.pde.drift.ranges import checked
from fpaap.pde.drift.steady import Steady, means
from fpaap.pde.refinement import Ladder, Refined, refine
from fpaap.pde.turning import turning_matrix
from fpaap.pde.volumes import centres, diagonal, half_circle, hops, kron

MOST_STATES = 2
DEFAULT_RTOL = 3e-4
LEVELS = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96)
MAX_CELLS = 120_000
# Tumbles join all the headings at each place, so their matrix has this many entries at most.
_MAX_ENTRIES = 2.5e6
TAIL = 5.0
# For a kink, and for a jump, whose place is known only to the points' spacing.
_HAT_POINTS = 64, 512
# A kink adds errors that are no power of the cell size. Up to this share of what extrapolation took
# off was still there, in 1,500 random cases held against spectral.
_KINK_LEFTOVER = 0.02
# Twice the share of a variance that lies beyond the tails.
_MEANS_FLOOR = 3e-5
# Beyond these rates the density no longer changes, but transport would drown in round-off.
_FASTEST, _SLOWEST = 1e7, 1e-6
_STALLED = (
    "m_c: agents all but stop turning up this gradient, and their rates span more than the grid's "
    "arithmetic can hold. Lower m_c or the gain, or bound the rate from below."
)


@dataclass(frozen=True)
class Solution:
    """On one grid: the answer over exp(log_scale), the means, and the masses [θ, *states]."""

    numbers: dict[str, Any]
    log_scale: float
    mass: np.ndarray


def grid_shape(problem: Steady, level: int) -> tuple[int, ...]:
    """More cells go to a range that noise or long tails widen, and to a state that moves σ much."""
    counts = []
    for i, axis in enumerate(problem.axes):
        widening = (
            min(round(2 / max(1 - axis.noise_share, 0.1)), 8)
            if i == 0
            else 3 * (axis.noise_share > 0.5)
        )
        share = (
            2 * max(widening, round(2 * axis.half))
            if i == 0
            else max(widening, 1 + _matters(problem, i))
        )
        counts.append(level * share + 1 if axis.scale else 1)
    return 2 * level, *counts


def _matters(problem: Steady, i: int) -> bool:
    """Whether the turning responds to this state and not to the memory itself."""
    felt = problem.system.needs(*problem.system.forms.motion)
    return i in felt and 0 not in felt


class _Grid:
    """Even nodes in each state's coordinate, in units of the memory's time."""

    def __init__(self, problem: Steady, level: int) -> None:
        self.problem, self.shape = problem, grid_shape(problem, level)
        self.headings = half_circle(self.shape[0], problem.dynamics.dim)
        self.lines = [np.linspace(-1, 1, n) * (n > 1) for n in self.shape[1:]]
        self.u = np.meshgrid(*self.lines, indexing="ij", sparse=True)
        self.state = [axis.at(u) for axis, u in zip(problem.axes, self.u, strict=True)]
        self.cosines = self.headings.cosines.reshape(-1, *[1] * len(self.lines))
        self.speed = self.mean(problem.system.forms.speed) + np.zeros(self.shape[1:])

    def mean(self, term: Any) -> np.ndarray:
        return self.problem.system.mean(term, self.state, self.problem.noise)

    def log_rates(self) -> Callable[[int], np.ndarray]:
        """Of each heading mode. A kink between two nodes would make the error too irregular to
        extrapolate, so such rates are averaged over each node's hat along μ."""
        problem, line = self.problem, self.lines[0]
        if len(line) == 1 or not (problem.kinked and problem.dynamics.kinked_motion):
            return problem.system.mode_rates(self.state, problem.noise)
        points = _HAT_POINTS[any(term.may_jump for term in problem.system.forms.motion)]
        offsets = centres(np.linspace(-1, 1, points + 1)).reshape(-1, *[1] * len(self.lines))
        places = np.clip(self.u[0] + offsets * (line[1] - line[0]), -1, 1)
        state = [problem.axes[0].at(places), *self.state[1:]]
        fine, hat = problem.system.mode_rates(state, problem.noise), 1 - np.abs(offsets)
        return cache(lambda mode: logsumexp(fine(mode) + 0 * places, axis=0, b=hat / hat.sum()))

    def moving(
        self, i: int, velocity: Any, spreading: Any = 0.0, central: bool = False
    ) -> sparse.csr_array:
        """−∂(velocity·P) + ∂²(spreading·P) along state i."""
        axis, unit = self.problem.axes[i], self.problem.relaxation[0]
        slope, width = axis.slope(self.u[i]), self.lines[i][1] - self.lines[i][0]
        spreading = spreading / slope**2 / unit
        velocity = velocity / slope / unit - spreading * axis.bend(self.u[i])
        if central:  # takes back the diffusion that upwinding adds
            spreading = spreading - np.abs(velocity) * width / 2
        before, after = math.prod(self.shape[: i + 1]), math.prod(self.shape[i + 2 :])
        right, left = (
            kron(before, hop, after)
            @ diagonal(np.broadcast_to(np.maximum(speed, 0) + spreading / width, self.shape))
            for hop, speed in zip(hops(self.shape[i + 1]), (velocity, -velocity), strict=True)
        )
        return (right + left) / width

    def transport(self) -> sparse.csr_array:
        problem, forms = self.problem, self.problem.system.forms
        total = sparse.csr_array((math.prod(self.shape),) * 2)
        for i in (i for i, axis in enumerate(problem.axes) if axis.scale):
            velocity, spreading = self.mean(forms.flows[i]), self.mean(forms.kicks[i]) ** 2 / 2
            if i == 0:
                velocity = (
                    velocity + problem.dynamics.ramp + problem.gradient * self.speed * self.cosines
                )
                spreading = spreading + problem.shaking
            central = i > 0 and i in problem.system.noisy and problem.axes[i].noise_share > 0.5
            total += self.moving(i, velocity, spreading, central)
        return total


def solve_level(problem: Steady, level: int) -> Solution:
    grid, log_unit = _Grid(problem, level), math.log(problem.relaxation[0])
    log_rates, transport = grid.log_rates(), grid.transport()
    log_rate = log_rates(1) - log_unit + np.zeros(grid.shape[1:])
    lift = max(math.log(_SLOWEST) - log_rate.max(), 0)
    held = np.clip(log_rate + lift, 2 * math.log(_SLOWEST), math.log(_FASTEST))
    leak = min(problem.log_leak + lift, 0)
    turning = turning_matrix(
        problem.system,
        grid.headings,
        lambda mode: np.exp(np.maximum(log_rates(mode) - log_rates(1) + held, leak)).ravel(),
    )
    start = np.broadcast_to(grid.headings.shares.reshape(grid.cosines.shape), grid.shape).ravel()
    try:
        mass, solve = steady_state(transport + turning, start, math.prod(grid.shape[2:]))
    except InputError:
        raise InputError(_STALLED) from None
    if mass.reshape(grid.shape)[:, log_rate + lift < 2 * math.log(_SLOWEST)].sum() > 1e-5:
        raise InputError(_STALLED)

    # With fast turning ⟨v cos θ⟩ is below round-off. But the run that lies ahead, v cos θ/σ, is
    # stationary, so its change by transport has the same mean, and that keeps its digits.
    velocity, run, log_scale = (grid.speed * grid.cosines).ravel(), np.zeros(mass.size), 0.0
    if log_rate.min() >= 0:
        log_scale = -float(np.median(log_rate))
        lengths = grid.speed * np.exp(np.minimum(-log_rate - log_scale, 600))
        run = (lengths * grid.cosines).ravel()
        velocity = transport.T @ ((lengths - np.median(lengths)) * grid.cosines).ravel()
    value = float(mass @ velocity)
    if problem.quantity == "diffusivity":
        source = ((grid.speed * grid.cosines).ravel() - value * math.exp(log_scale)) * mass
        if problem.shaking:
            shaken = 2 * problem.dynamics.agent.Dt * problem.gradient * problem.relaxation[0]
            source += grid.moving(0, shaken, central=True) @ mass
        source -= source.sum() * mass
        value = source @ run + solve(source) @ (velocity - value)
        value, log_scale = value / problem.relaxation[0], log_scale + lift
    masses = mass.reshape(grid.shape)
    reported = problem.reported(grid.state)
    numbers = {problem.quantity: value} | means(reported, masses.sum(axis=0))
    return Solution(numbers, log_scale, masses)


def _answer(quantity: str, dynamics: Dynamics, rtol: float | None = None) -> Result:
    if dynamics.agent.tau_s:
        raise InputError(
            "tau_s: the steady Fokker–Planck equation is for averaged noise. Use method spectral, "
            "which solves the sampled map exactly, or particles."
        )
    problem = Steady.of(dynamics, quantity, "pde", MOST_STATES, TAIL)
    return checked(partial(_refined, rtol=rtol or DEFAULT_RTOL), problem)


def _refined(problem: Steady, rtol: float) -> Result:
    quantity = problem.quantity
    solution = cache(lambda level: solve_level(problem, level))
    log_scale = solution(LEVELS[0]).log_scale

    def on_grid(level: int) -> dict[str, Any]:
        found = solution(level)
        scale = math.exp(min(found.log_scale - log_scale, 300))
        return found.numbers | {quantity: scale * found.numbers[quantity]}

    def measure(level: int) -> dict[str, Any]:
        """The limit of zero cell size, from this grid and the two before it."""
        levels = LEVELS[LEVELS.index(level) - 2 :][:3]
        weights, grids = np.linalg.inv(np.vander(1 / np.array(levels)))[-1], [*map(on_grid, levels)]
        return {
            name: sum(w * grid.get(name, np.nan) for w, grid in zip(weights, grids, strict=True))
            for name in grids[-1]
        }

    def least_errors(level: int) -> dict[str, Any]:
        share = _KINK_LEFTOVER * problem.kinked
        return {name: share * abs(n - on_grid(level)[name]) for name, n in measure(level).items()}

    def bias(value: float) -> float:
        """Holding the rates errs by their limits; the sums lose digits as the gradient vanishes."""
        tails = 1e-5 * any(axis.noise_share or axis.half for axis in problem.axes)
        return (10 / _FASTEST + tails) * abs(value) + 1e-13 * problem.speed * (quantity == "drift")

    def judge(values: Any, errors: Any) -> dict[str, float]:
        value = values[quantity]
        return problem.excess(max(rtol * abs(value) - bias(value), bias(value)), values, errors)

    def fits(level: int) -> bool:
        shape, tumbles = grid_shape(problem, level), bool(problem.system.forms.tumble_rate)
        return (
            math.prod(shape) <= MAX_CELLS and math.prod(shape) * shape[0] * tumbles <= _MAX_ENTRIES
        )

    # The density may lie within one cell of the first grids, whose limits then agree by chance.
    second = any(axis.scale for axis in problem.axes[1:])
    ladder = Ladder(LEVELS[2:], order=3, fastest=3 - second, fewest=4)
    refined = refine([ladder], measure, judge, fits, least_errors=least_errors)
    mass, refined = solution(refined.sizes[0]).mass, _with_floors(problem, refined)
    details = {"grid": " × ".join(str(n) for n in mass.shape if n > 1)}
    error = bias(refined.values[quantity])
    return problem.answer(
        "pde", refined, (rtol, rtol), error, details, log_scale, _density(problem, mass)
    )


def _with_floors(problem: Steady, refined: Refined) -> Refined:
    """No grid shows what cut tails do to a mean, and two extrapolations may agree by chance."""
    errors = dict(refined.errors)
    for name in refined.values.keys() - {problem.quantity}:
        mean, size = refined.values[name]
        # The heat is a small difference of large terms, and the tails change those.
        errors[name] = errors[name] + _MEANS_FLOOR * (size if name == "heat_rate" else abs(mean))
    return replace(refined, errors=errors)


def _density(problem: Steady, mass: np.ndarray) -> Arrays:
    """P on the finest grid, per unit of θ ∈ (0, π) and of each state that has a range."""
    arrays = labelled("theta", half_circle(len(mass), 2).angles)
    density = mass * len(mass) / np.pi
    for i, (name, axis) in enumerate(zip(problem.system.forms.names, problem.axes, strict=True)):
        if axis.scale:
            u = np.linspace(-1, 1, mass.shape[i + 1])
            widths = axis.slope(u) * (u[1] - u[0])
            density = density / widths.reshape(-1, *[1] * (mass.ndim - i - 2))
            arrays |= labelled(name.replace("#zeta", "coloured_noise"), axis.at(u))
    return arrays | {"density": (tuple(arrays), density.squeeze())}


drift, diffusivity = partial(_answer, "drift"), partial(_answer, "diffusivity")
