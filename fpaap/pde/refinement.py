"""The one loop that refines every deterministic solution, and judges each number that it reports.

A solver gives a ladder of sizes for each axis. An axis's error is the change from its size before,
but it may not fall faster than the changes before it allow: one lucky agreement is not convergence.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, reduce
from typing import Any

import numpy as np

from fpaap.core.work import current_work, stop_if_asked

Numbers = Mapping[str, Any]
# For each number that is judged, its error over its goal. NaN counts as a miss.
Judge = Callable[[Numbers, Numbers], Mapping[str, float]]

# An axis whose error is under this share of the worst one's can wait.
_NEGLIGIBLE = 1 / 30
# Large bases can lose their digits. Errors that grow this many times send the answer back.
_RELAPSE = 100
# Changes before the last two fade at least as this power of the size: their grids resolved little.
_FORGETTING = 3
# From this share of the agents, fronts led the error in 270 random densities against particles.
_VISIBLE_FRONT = 0.03


@dataclass(frozen=True)
class Ladder:
    """Rising sizes along one axis, of which at least `fewest` are tried. One size has no error.

    Errors fall as size^(−order), and are never believed to fall faster than size^(−fastest).
    Polynomials have no order, so their rate is taken from the changes seen, but an error is at
    least the share `lingering` of each of the two changes before.
    """

    sizes: Sequence[int]
    order: float | None = None
    fastest: float = 4.0
    fewest: int = 2
    lingering: float = 0.0

    def error(self, step: int, changes: list[np.ndarray]) -> np.ndarray:
        """The error at this step, from the changes at it and at the steps before, latest last."""
        if self.order:
            # Changes pass through zero where the error turns, so every earlier one has a say.
            floors = []
            for at, change in enumerate(changes, start=step + 1 - len(changes)):
                ratio = self.sizes[at - 1] / self.sizes[at]
                power = self.fastest if at >= step - 1 else max(self.fastest, _FORGETTING)
                fall = (self.sizes[at] / self.sizes[step]) ** power
                floors.append(change * max(ratio / (1 - ratio) / self.order, 1) * fall)
            return reduce(np.maximum, floors)
        floor = self.lingering * np.max(changes[-3:-1], axis=0) if changes[1:] else 0
        if len(changes) < 3:
            return np.maximum(changes[-1], floor)
        earliest, earlier, latest = changes[-3:]
        shrink = np.minimum(
            np.maximum(earlier / (earliest + 1e-300), latest / (earlier + 1e-300)), 1
        )
        # All later changes add up to a geometric series; first order, the slowest met, gives 3.
        expected = np.maximum(earlier * shrink**2, floor)
        return np.maximum(latest, expected) * np.maximum(shrink / (4 / 3 - shrink), 1)


@dataclass(frozen=True)
class Refined:
    sizes: tuple[int, ...]
    values: dict[str, Any]
    errors: dict[str, Any]
    excess: dict[str, float]

    @property
    def missed(self) -> dict[str, float]:
        """The numbers that miss their goals, each with the factor by which it does."""
        return {name: factor for name, factor in self.excess.items() if not factor <= 1}

    @property
    def worst(self) -> float:
        return max((np.nan_to_num(n, nan=np.inf) for n in self.excess.values()), default=0.0)

    def warnings(self, remedy: str, skip: tuple[str, ...] = ()) -> list[str]:
        """A warning of its own for each number that is not converged."""
        return [
            f"{name} is not converged: its error is {factor:.2g} times its tolerance. {remedy}"
            for name, factor in self.missed.items()
            if name not in skip
        ]


def refine(
    ladders: Sequence[Ladder],
    measure: Callable[..., Numbers],
    judge: Judge,
    fits: Callable[..., bool] = lambda *_: True,
    separable: bool = False,
    lag: float = np.inf,
    least_errors: Callable[..., Numbers] = lambda *_: {},
) -> Refined:
    """Climb the ladders until `judge(values, errors)` is content, or nothing that helps `fits`.

    `measure(*sizes)` gives named numbers or arrays, of the same shapes at every size. The first two
    sizes of each ladder are always solved. `fits(*sizes)` is asked before any later one.
    `least_errors(*sizes)` are those that no change between sizes shows; they count on each axis.

    If one axis's error hardly depends on the others' sizes, they are `separable`. Then they climb
    one at a time and keep the changes that they last saw, so that each round takes one solve. A
    change is measured anew once another axis has climbed more than `lag` steps since.
    """

    def sizes(steps: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(ladder.sizes[step] for ladder, step in zip(ladders, steps, strict=True))

    @cache
    def at(steps: tuple[int, ...]) -> Numbers:
        stop_if_asked()
        return measure(*sizes(steps))

    def can_climb(steps: tuple[int, ...], axis: int) -> bool:
        return steps[axis] + 1 < len(ladders[axis].sizes) and fits(*sizes(_moved(steps, axis, 1)))

    steps = tuple(int(len(ladder.sizes) > 1) for ladder in ladders)
    changes: dict[int, dict[int, Numbers]] = {axis: {} for axis, step in enumerate(steps) if step}
    seen_at: dict[int, tuple[int, ...]] = {}
    best: Refined | None = None
    while True:
        fresh = [
            axis
            for axis, seen in changes.items()
            if not separable
            or steps[axis] not in seen
            or np.subtract(steps, seen_at[axis]).max() > lag
        ]
        seen_at |= dict.fromkeys(fresh, steps)
        coarser = {axis: at(_moved(steps, axis, -1)) for axis in fresh}
        values, least, parts = at(steps), least_errors(*sizes(steps)), {}
        for axis, seen in changes.items():
            if axis in fresh:
                seen[steps[axis]] = {n: np.abs(values[n] - coarser[axis][n]) for n in values}
            parts[axis] = {
                name: ladders[axis].error(steps[axis], [change[name] for change in seen.values()])
                for name in values
            }
            parts[axis] |= {name: np.maximum(parts[axis][name], least[name]) for name in least}
        errors = {name: sum(part[name] for part in parts.values()) for name in values}
        refined = Refined(sizes(steps), dict(values), errors, dict(judge(values, errors)))

        wanted = {axis: np.inf for axis in changes if steps[axis] + 1 < ladders[axis].fewest}
        if not wanted and (best is None or refined.worst < best.worst):
            best = refined
        blame = {axis: judge(values, part) for axis, part in parts.items() if refined.missed}
        for name in refined.missed if blame else ():
            shares = {axis: np.nan_to_num(blame[axis][name], nan=np.inf) for axis in blame}
            worst = max(shares, key=shares.__getitem__)
            # Refining the other axes is idle once the worst one is at its limit.
            for axis, share in shares.items() if can_climb(steps, worst) else ():
                if axis == worst or share > max(1 / len(shares), _NEGLIGIBLE * shares[worst]):
                    wanted[axis] = max(share, wanted.get(axis, 0))
        before = steps
        for axis in sorted(wanted, key=wanted.__getitem__, reverse=True):
            if can_climb(steps, axis) and not (separable and steps != before):
                steps = _moved(steps, axis, 1)
        if steps == before:
            return best if best and refined.worst / _RELAPSE > best.worst else refined
        current_work().progress("grids", sum(steps), sum(len(each.sizes) for each in ladders))


def without_dips(errors: np.ndarray) -> np.ndarray:
    """For errors [time, *bins]. Where the change between grids crosses zero the error need not, so
    each bin takes the largest among its neighbours."""
    from scipy.ndimage import maximum_filter

    return maximum_filter(errors, (1, *[3] * (errors.ndim - 1)))


def at_fronts(errors: np.ndarray, fresh: np.ndarray) -> np.ndarray:
    """For errors [time, ...], and the share of agents that has not yet turned at each time.

    Those agents form fronts, which converge so slowly that an error doubles.
    """
    return (errors.T * (1 + np.minimum(fresh / _VISIBLE_FRONT, 1))).T


def _moved(steps: tuple[int, ...], axis: int, by: int) -> tuple[int, ...]:
    return tuple(step + by * (i == axis) for i, step in enumerate(steps))
