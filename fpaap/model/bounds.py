"""The box of states that an agent reaches, found from its equations.

Each state's edge moves out until the flow points inward there, whatever the others do in their
ranges. White noise carries a state further: up the potential ∫ −flow/D, to the height tail²/2.
A memory that saturates may have no such edge; swimming then counts as a noise too.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.polynomial import hermite_e

from fpaap.core.errors import InputError
from fpaap.model.rest import jacobian, rest_state
from fpaap.model.system import LOG_SMALLEST_RATE, System
from fpaap.model.terms import Term

# Gaussian tails are cut at this many standard deviations, where 2e-9 of the weight is left.
TAIL = 6.0
_MOST_SWEEPS = 24
# The far tail of a bump gives ranges so narrow that derivatives across them would overflow.
_NARROWEST = 1e-100
_READINGS, _WEIGHTS = hermite_e.hermegauss(12)


@dataclass(frozen=True)
class Drive:
    """What moves the states: the steepest gradient, and the ranges of W and of ∂S/∂t.

    `jitter` is the time over which a reading's noise is remembered: τ_s/2 or τ_c.
    """

    gradient: float
    noise: tuple[float, float]
    ramp: tuple[float, float] = (0.0, 0.0)
    Dt: float = 0.0
    jitter: float = 0.0


@dataclass(frozen=True)
class Box:
    """For each state: its range, its rest, and the standard deviation that noise alone gives it.

    `closed` is False where feedback left no box that the flow keeps to, and the linear response to
    the drive stands in. Solvers then check that agents stay inside. `escapes` says that a state has
    no edge even without feedback.
    """

    low: tuple[float, ...]
    high: tuple[float, ...]
    rest: tuple[float, ...]
    spread: tuple[float, ...]
    closed: bool = True
    escapes: bool = False

    def wide(self, index: int) -> bool:
        return self.high[index] - self.low[index] > 1e-13 * abs(self.high[index]) + _NARROWEST

    def reaching(self, index: int, *edges: float) -> "Box":
        """A copy with this low, high and spread for one state."""
        low, high, spread = (
            _floats((*old[:index], new, *old[index + 1 :]))
            for old, new in zip((self.low, self.high, self.spread), edges, strict=True)
        )
        return replace(self, low=low, high=high, spread=spread)

    def samples(self, axes: Iterable[int], budget: int = 200) -> list[Any]:
        """A state of flat arrays that spans these axes, with the corners and the rest state."""
        axes = [i for i in axes if self.wide(i)]
        count = min(max(int(budget ** (1 / max(len(axes), 1))) - 1, 2), 33)
        shares = np.arange(count) / (count - 1)
        state: list[Any] = list(self.rest)
        for place, i in enumerate(axes):
            line = np.append(self.low[i] + (self.high[i] - self.low[i]) * shares, self.rest[i])
            repeats = (count + 1) ** (len(axes) - 1 - place)
            state[i] = np.tile(np.repeat(line, repeats), (count + 1) ** place)
        return state


def _floats(values: Any) -> tuple[float, ...]:
    return tuple(map(float, values))


def noise_levels(noise: tuple[float, float]) -> np.ndarray:
    """A column of W, which broadcasts against `Box.samples`."""
    return np.linspace(*noise, 5)[:, None] if noise[1] > noise[0] else np.array([[noise[0]]])


def state_box(
    system: System, drive: Drive, tail: float = TAIL, start: bool = False, narrow: bool = False
) -> Box:
    """`start` takes in μ = 0, where agents begin. `narrow` lets fast turning shrink μ's range.

    The rest state is that at the lowest noise, and at the ramp nearest to none.
    """
    levels, ramp = noise_levels(drive.noise)[:, 0], float(np.clip(0, *drive.ramp))
    rests = rest_state(system, levels, ramp)
    low, high = rests.min(axis=1), rests.max(axis=1)
    if start:
        low[0], high[0] = min(low[0], 0), max(high[0], 0)
    core = Box(_floats(low), _floats(high), _floats(rests[:, 0]), _floats(0 * low))
    box = _Growth(system, drive, tail, core, narrow).settle()
    if narrow and system.rates[0] and box.closed and drive.gradient:
        state = box.samples(system.forms.needs(*system.forms.motion), 30)
        slowest = math.exp(min(system.log_mode_rate(1, state, levels[:, None]).min(), 50))
        if (tail + 1) ** 2 < system.dim * (1 + slowest / system.rates[0]):
            return _Growth(system, drive, tail, core, narrow, slowest).settle()
    return box


def check_motion(system: System, box: Box, noise: tuple[float, float]) -> None:
    """Refuse rates, speeds and persistences that fail anywhere among the readings that occur."""
    forms, turns = system.forms, False
    reach = box.low[0] - TAIL * noise[1], box.high[0] + TAIL * noise[1]
    readings = np.linspace(*reach, 401)[:, None]
    for term in filter(None, forms.motion):
        state = box.samples([i for i in forms.needs(term) if i], 10)
        values = system.reading(term, state, readings)
        if term is forms.D_r or term is forms.tumble_rate:
            turns = (
                turns
                or bool(values.any())
                or (term.log_mean is not None and not system.vanishes(term))
            )
    if not turns:
        label = (forms.tumble_rate or forms.D_r).label
        raise InputError(
            f"{label} is zero for every reading, so the agent never turns. Give it a D_r or a "
            "tumble_rate."
        )


class _Growth:
    def __init__(
        self,
        system: System,
        drive: Drive,
        tail: float,
        core: Box,
        narrow: bool,
        slowest: float = 0.0,
    ) -> None:
        self.system, self.forms, self.drive, self.tail = system, system.forms, drive, tail
        self.core = self.box = core
        self.edgeless = False
        self.narrow, self.slowest, self.W = narrow, slowest, noise_levels(drive.noise)

    @np.errstate(over="ignore", invalid="ignore")
    def settle(self) -> Box:
        forms, needs = self.forms, self.forms.needs
        once = forms.cascade is not None and not needs(forms.speed, *forms.kicks)
        once = once and not (
            self.drive.jitter and forms.cascade != tuple(sorted(forms.cascade or ()))
        )
        for sweep in range(_MOST_SWEEPS):
            before = np.subtract(self.box.high, self.box.low)
            for i in forms.cascade or range(self.system.size):
                linear = self.system.rates[i] and i not in needs(forms.kicks[i])
                try:
                    edges = self._linear(i) if linear else self._general(i)
                except InputError:
                    if not sweep:
                        raise
                    edges = None  # feedback has pushed the box out to where the terms overflow
                if edges is None or not np.all(np.abs(edges) < 1e100):
                    escapes = self.edgeless and not sweep
                    return replace(self._linearised(), escapes=escapes)
                self.box = self.box.reaching(i, *edges)
            if once or np.all(np.subtract(self.box.high, self.box.low) <= before * (1 + 1e-4)):
                return self.box
        return self._linearised()

    def _over_box(self, term: Term) -> np.ndarray:
        return self.system.mean(term, self.box.samples(self.forms.needs(term)), self.W)

    def _readings(self, term: Term, state: list[Any], z: np.ndarray) -> np.ndarray:
        """The raw term for the readings z, on a new first axis."""
        delta = state[0] + self.W * z.reshape(-1, 1, 1, 1)
        return self.system.evaluate(term.raw, state, delta=delta) + 0 * delta

    def _diffusion(self, i: int, state: list[Any]) -> np.ndarray:
        """Half the variance that state i gains in unit time."""
        drive = self.drive
        total = self.system.mean(self.forms.kicks[i], state, self.W) ** 2 / 2
        if drive.jitter:
            flows = self._readings(self.forms.flows[i], state, _READINGS)
            flows = flows - np.average(flows, 0, _WEIGHTS)
            total = total + drive.jitter * np.average(flows**2, 0, _WEIGHTS)
        return total + (drive.gradient**2 * drive.Dt if i == 0 else 0)

    def _linear(self, i: int) -> tuple[float, float, float] | None:
        forms, drive, rate, linear = (
            self.forms,
            self.drive,
            self.system.rates[i],
            self.forms.relaxations[i],
        )
        if not (linear and rate and rate > 0):
            return None
        target = self._over_box(linear.target)
        low, high, spread = target.min(), target.max(), 0.0
        if drive.jitter or forms.kicks[i] or (i == 0 and drive.Dt):
            state = self.box.samples(forms.needs(forms.kicks[i], linear.target))
            spread = math.sqrt(self._diffusion(i, state).max() / rate)
        reach = self.tail * spread
        if i == 0:
            swim = abs(drive.gradient) * self._over_box(forms.speed).max() / rate
            reach += swim
            if self.slowest:
                variance = swim**2 / (self.system.dim * (1 + self.slowest / rate)) + spread**2
                reach = min(reach, max((self.tail + 1) * math.sqrt(variance), swim / 50))
            low, high = low + drive.ramp[0] / rate, high + drive.ramp[1] / rate
        low, high = low - reach, high + reach
        if drive.jitter and i and not forms.kicks[i]:
            # Jitter cannot carry a state past what single readings aim it at.
            aims = self._readings(linear.target, state, np.linspace(-TAIL, TAIL, 49))
            low, high = max(low, aims.min()), min(high, aims.max())
        return min(low, self.core.low[i]), max(high, self.core.high[i]), spread

    def _general(self, i: int) -> tuple[float, float, float] | None:
        forms, system, drive = self.forms, self.system, self.drive
        terms = (forms.flows[i], forms.kicks[i], *(forms.motion if i == 0 else ()))
        state = self.box.samples([j for j in forms.needs(*terms) if j != i], 25)
        rate = abs(system.slopes(forms.flows[i], self.box.rest, drive.noise[0])[i])
        if not rate:
            return None
        spread = math.sqrt(self._diffusion(i, state).max() / rate)
        push = np.abs(system.mean(forms.flows[i], state, self.W)).max()
        if i == 0:
            push += abs(drive.gradient) * self._over_box(forms.speed).max() + np.ptp(drive.ramp)
        edges = [self.core.low[i], self.core.high[i]]
        scale = push / rate + spread
        for side, sign in enumerate((-1, 1)) if scale > 1e-12 * np.abs(edges).max() else ():
            offsets = np.append(0, scale * np.geomspace(1e-3, 1e5, 81))
            for finer in (True, True, False):
                line = edges[side] + sign * offsets
                found = self._first_outside(i, state, line, sign, self.narrow)
                found = found or self._first_outside(i, state, line, sign, True)
                if found is None:
                    self.edgeless = True
                    return None
                if finer:
                    last = np.linspace(offsets[found - 1], offsets[found], 24)[1:]
                    offsets = np.concatenate(
                        [offsets[:found], last, offsets[found + 1 : found + 4]]
                    )
            edges[side] += sign * offsets[found]
        return edges[0], edges[1], spread

    def _first_outside(
        self, i: int, others: list[Any], line: np.ndarray, sign: int, narrow: bool
    ) -> int | None:
        """The first point of `line` that agents do not pass. Beyond a pole or a root, none do."""
        count = len(line)
        while count > 2:
            try:
                with np.errstate(all="ignore"):
                    outside = self._outside(i, others, line[:count], sign, narrow)
            except InputError:
                count -= 1
                continue
            if outside[1:].any():
                return 1 + int(outside[1:].argmax())
            return count - 1 if count < len(line) else None
        return None

    def _outside(
        self, i: int, others: list[Any], line: np.ndarray, sign: int, narrow: bool
    ) -> np.ndarray:
        system, forms, drive = self.system, self.forms, self.drive
        state = [*others[:i], line[:, None, None], *others[i + 1 :]]

        def worst(values: np.ndarray) -> np.ndarray:
            return (values + 0 * state[i]).max(axis=(-2, -1))

        def climbed(outward: np.ndarray, diffusion: np.ndarray) -> np.ndarray:
            slope = np.clip(-worst(outward) / np.maximum(worst(diffusion), 1e-300), -1e100, 1e100)
            height = np.zeros(len(line))
            for k in range(1, len(line)):  # a noisy state forgets the valleys behind it
                rise = (
                    (slope[k] + max(slope[k - 1], min(slope[k], 0)))
                    / 2
                    * abs(line[k] - line[k - 1])
                )
                height[k] = max(height[k - 1] + rise, 0)
            return height >= self.tail**2 / 2

        flow = sign * (
            system.mean(forms.flows[i], state, self.W) + (drive.ramp[sign > 0] if i == 0 else 0)
        )
        diffusion = self._diffusion(i, state)
        if i:
            outside = climbed(flow, diffusion)
            if drive.jitter and not forms.kicks[i]:
                raw = self._readings(forms.flows[i], state, np.linspace(-TAIL, TAIL, 49))
                outside |= worst((sign * raw).max(axis=0)) <= 0
            return outside
        swim = abs(drive.gradient) * system.mean(forms.speed, state, self.W)
        if not narrow:
            return climbed(flow + swim, diffusion)
        log_rate = np.maximum(system.log_mode_rate(1, state, self.W), LOG_SMALLEST_RATE / 2)
        # Fast turning is not believed past the point where it would hide the swimming altogether.
        shaken = np.maximum(
            swim**2 / system.dim * np.exp(-log_rate),
            1e-4 * swim * np.abs(line - line[0])[:, None, None],
        )
        return climbed(flow + swim, diffusion) | climbed(flow, diffusion + shaken)

    def _linearised(self) -> Box:
        from scipy import linalg

        system, drive, rest = self.system, self.drive, list(self.core.rest)
        self.box, slopes = self.core, jacobian(system, rest, drive.noise[0])
        rates = np.linalg.eigvals(slopes)
        step = max(0.05 / np.abs(rates).max(), 4e-3 / -rates.real.max())
        propagator = linalg.expm(slopes * step)
        response = np.linalg.solve(slopes, propagator - np.eye(system.size))[:, 0]
        reach = np.zeros(system.size)
        for _ in range(int(16 / (step * -rates.real.max()))):
            reach, response = reach + np.abs(response), propagator @ response
        push = abs(drive.gradient) * self._over_box(self.forms.speed).max() + np.ptp(drive.ramp)
        noises = [2 * self._diffusion(i, rest).max() for i in range(system.size)]
        spread = np.sqrt(
            np.abs(np.diag(linalg.solve_continuous_lyapunov(slopes, -np.diag(noises))))
        )
        # A quarter is kept in hand. States that respond only at second order are bounded last.
        reach = 1.25 * push * reach + self.tail * spread
        low, high = self.core.low - reach, self.core.high + reach
        self.box = Box(_floats(low), _floats(high), self.core.rest, _floats(spread), closed=False)
        for i in np.flatnonzero(reach == 0).tolist():
            if edges := self._linear(i) if system.rates[i] else self._general(i):
                self.box = self.box.reaching(i, *edges)
        return self.box
