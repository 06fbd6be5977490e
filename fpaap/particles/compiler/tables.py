"""Averages with no closed form: a table over up to three variables, and past that a quadrature.

Variables are numbered as the states are, with W last.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import sympy as sp

from fpaap.model import symbols as s
from fpaap.model.dynamics import Dynamics
from fpaap.model.model import Model
from fpaap.model.system import SILENCE
from fpaap.model.terms import Term
from fpaap.particles.compiler.codegen import NODE, Loop, call, choose, constant, loop, row
from fpaap.particles.compiler.laws import Average, average_row

Bounds = tuple[tuple[float, float], ...]
MOST_AXES = 3
# By the number of axes: the nodes that are averaged at first, and those that a lookup reads.
_COARSE = {1: (129,), 2: (65, 33), 3: (33, 17, 17)}
_FINE = {1: (4097,), 2: (1025, 257), 3: (129, 129, 65)}
_MOST_AVERAGED = 40_000
_GOAL = 1e-4
_RULES = 25, 49, 97, 193, 385, 769
_CHECKS = 200
# The share of a table's width by which the rarest state may pass it. A range of ±6 standard
# deviations then holds to 6.6, which one state in 1e10 exceeds.
_SLACK = 0.05
OUTSIDE = (
    "The agents reached states outside the table of averages, and were given the value at its "
    "edge. Check the result with sampled noise (such as tau_s=0.01)."
)


@dataclass(frozen=True)
class Tables:
    """A kernel's averages in one array, the constants that find them there, and the largest
    relative error at random points within `bounds`."""

    values: np.ndarray
    numbers: dict[str, float]
    bounds: Bounds
    error: float

    def widened(self, extremes: np.ndarray) -> Bounds | None:
        """Bounds that hold the `extremes` (−least, most) that were met, or None if these do."""
        # Lower bounds are negated, so that both sides grow upwards.
        planned = np.array(self.bounds) * [-1, 1]
        slack = _SLACK * planned.sum(axis=1) + 1e-9 * np.abs(planned).max(axis=1)
        if np.all(extremes <= planned + slack[:, None]):
            return None
        return tuple(map(tuple, (np.maximum(extremes, planned) * [-1, 1]).tolist()))


def _axes(average: Average, size: int, varying_noise: bool) -> tuple[int, ...]:
    return average.states + (size,) * varying_noise


def computed(
    index: int, average: Average, at: dict[sp.Symbol, sp.Expr], variables: Sequence[sp.Expr]
) -> list[Loop]:
    """Loops that fill the average's row. `variables` are the states and W, as `at` has them."""
    name = average_row(index)
    axes = _axes(average, len(variables) - 1, variables[-1] == row("W"))
    start = constant(f"{name}_start")
    if len(axes) > MOST_AXES:
        assert average.raw is not None
        reading, weight = (call("fetch", start + 2 * NODE + part) for part in (0, 1))
        value = average.raw.xreplace(at | {s.delta: variables[0] + variables[-1] * reading})
        summed = ((NODE, constant(f"{name}_nodes")), *loop(**{name: row(name) + weight * value}))
        return [loop(**{name: 0}), summed]
    cells, met = {}, {}
    for axis in axes:
        origin, scale, last, stride = (
            constant(f"{name}_{axis}_{key}") for key in ("origin", "scale", "last", "stride")
        )
        place = call("least", last, call("most", 0, (variables[axis] - origin) * scale))
        start += stride * call("whole", place)
        cells[f"share{axis}"] = place - call("whole", place)
        for side in ("least", "most"):
            met[f"{side}{axis}"] = call(side, row(f"{side}{axis}"), variables[axis])

    def between(corner: sp.Expr, left: tuple[int, ...]) -> sp.Expr:
        if not left:
            return call("fetch", corner)
        near = between(corner, left[1:])
        far = between(corner + constant(f"{name}_{left[0]}_stride"), left[1:])
        return call("blend", near, far, row(f"share{left[0]}"))

    logged = sp.Gt(constant(f"{name}_logged"), 0, evaluate=False)
    return [
        loop(corner=start, **cells, **met),
        loop(**{name: between(row("corner"), axes)}),
        loop(**{name: choose(logged, sp.exp(row(name)), row(name))}),
    ]


@lru_cache(maxsize=8)
def tabulate(
    model: Model, averages: tuple[Average, ...], bounds: Bounds, varying_noise: bool
) -> Tables:
    dynamics, worst = Dynamics(model), 0.0
    parts: list[np.ndarray] = []
    numbers: dict[str, float] = {}
    for index, average in enumerate(averages):
        axes = _axes(average, len(bounds) - 1, varying_noise)
        build = _table if len(axes) <= MOST_AXES else _rule
        values, own, error = build(dynamics, average, axes, np.array(bounds))
        own["start"] = sum(map(len, parts))
        numbers |= {f"{average_row(index)}_{key}": value for key, value in own.items()}
        parts.append(values.ravel())
        worst = max(worst, error)
    return Tables(np.concatenate(parts), numbers, bounds, worst)


def _exact(dynamics: Dynamics, average: Average, variables: Sequence) -> np.ndarray:
    system, (*state, noise) = dynamics.system, variables
    if average.raw is None:
        speed = system.mean(system.forms.speed, state, noise)
        value = speed * np.exp(-dynamics.log_decay(state, noise))
    else:
        value = system.mean(Term(average.label, average.raw, None), state, noise)
    return value + np.zeros(np.broadcast_shapes(*map(np.shape, variables)))


def _checked(
    dynamics: Dynamics, average: Average, bounds: np.ndarray
) -> tuple[np.ndarray, np.ndarray, Callable[[np.ndarray], float]]:
    """Random points, as shares of the bounds and as values, and the error of estimates there."""
    shares = np.random.default_rng(0).random((len(bounds), _CHECKS))
    points = bounds[:, :1] + shares * np.ptp(bounds, axis=1)[:, None]
    exact = _exact(dynamics, average, list(points))
    # Near a zero, an error counts against the usual size.
    size = np.maximum(np.abs(exact), np.quantile(np.abs(exact), 0.75) or np.abs(exact).max() or 1)
    if exact.min() > 0 and average.raw is None:
        size = exact
    elif average.raw is not None:  # a mean that symmetry cancels is only the readings' round-off
        *state, noise = points
        readings = dynamics.system.evaluate(average.raw, state, delta=state[0] + noise)
        size = np.fmax(size, 1e-6 * np.median(np.abs(readings)))
    return shares, points, lambda found: float(np.max(np.abs(found - exact) / size))


def _table(
    dynamics: Dynamics, average: Average, axes: tuple[int, ...], bounds: np.ndarray
) -> tuple[np.ndarray, dict[str, float], float]:
    """Quadrature on a coarse grid, refined by splines so that a linear lookup is enough."""
    from scipy.interpolate import CubicSpline, interpn

    shares, _, error_of = _checked(dynamics, average, bounds)
    wide = [axis for axis in axes if bounds[axis, 1] > bounds[axis, 0]]
    coarse, fine = (np.array(sizes.get(len(wide), ()), int) for sizes in (_COARSE, _FINE))
    if not bounds[-1, 1]:  # with no noise there is nothing to integrate
        coarse = fine
    while True:
        variables = list(bounds[:, 0])
        lines = map(np.linspace, *bounds[wide].T, coarse)
        for axis, grid in zip(wide, np.meshgrid(*lines, indexing="ij"), strict=True):
            variables[axis] = grid
        exact = _exact(dynamics, average, variables)
        logged = bool(exact.min() > 1e-30 * exact.max() > 0)
        values = np.log(exact) if logged else exact
        for place, count in enumerate(fine):
            spline = CubicSpline(np.linspace(0, 1, coarse[place]), values, axis=place)
            values = spline(np.linspace(0, 1, count))
        if not logged and exact.min() >= 0:  # splines undershoot beside a kink
            values = np.maximum(values, 0)
        for place in (place for place, axis in enumerate(axes) if axis not in wide):
            values = np.repeat(np.expand_dims(values, place), 2, axis=place)
        found = interpn([np.linspace(0, 1, n) for n in values.shape], values, shares[[*axes]].T)
        error = error_of(np.exp(found) if logged else found)
        coarse = 2 * coarse - 1
        if error <= _GOAL or not wide or coarse.prod() > _MOST_AVERAGED or np.any(coarse > fine):
            break
    numbers = {"logged": float(logged)}
    for place, axis in enumerate(axes):
        (low, high), last = bounds[axis], values.shape[place] - 1
        numbers |= {
            f"{axis}_origin": low,
            f"{axis}_scale": last / (high - low) if high - low > SILENCE else 0.0,
            f"{axis}_last": last * (1 - 1e-12),
            f"{axis}_stride": float(np.prod(values.shape[place + 1 :])),
        }
    return values, numbers, error


def _rule(
    dynamics: Dynamics, average: Average, _: tuple[int, ...], bounds: np.ndarray
) -> tuple[np.ndarray, dict[str, float], float]:
    """The shortest trapezoid rule that is good enough, as pairs of reading and weight."""
    assert average.raw is not None
    _shares, (*state, noise), error_of = _checked(dynamics, average, bounds)
    for count in _RULES:
        # A longer rule also reaches further, for terms that grow with the reading.
        readings = np.linspace(-1, 1, count) * (3 * count**0.2)
        weights = np.exp(-(readings**2) / 2)
        weights /= weights.sum()
        delta = state[0] + noise * readings[:, None]
        error = error_of(weights @ dynamics.system.evaluate(average.raw, state, delta=delta))
        if error <= _GOAL:
            break
    return np.column_stack([readings, weights]), {"nodes": count}, error
