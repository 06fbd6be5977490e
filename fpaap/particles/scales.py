"""The rates that an agent's equations set, from which steps and burn-in follow."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fpaap.model.bounds import TAIL, Box
from fpaap.model.dynamics import Dynamics
from fpaap.model.reach import log_decays_over
from fpaap.model.rest import jacobian
from fpaap.particles.compiler.states import log_form

# A rate that is no exponential may touch zero. For planning it counts as at least e^−4 of its value
# at rest; the run itself then checks that it is steady.
_DEEPEST_DIP = 4.0
# Over ±6 standard deviations this is a log-normal run length of width 1.5, whose variance 512
# particles can still estimate.
_WIDEST_RUNS = 9.0


def stiffness(dynamics: Dynamics, box: Box, noise: float) -> float:
    """The fastest rate among states that are predicted and corrected; 0 if all relax exactly."""
    system, forms = dynamics.system, dynamics.system.forms
    if forms.cascade is not None:
        return 0.0
    slopes = jacobian(system, box.samples(forms.needs(*forms.flows), 30), noise)
    # A linear state's own decay is exact, and a fast one then only passes its drive on.
    for i, rate in enumerate(system.rates):
        if rate and rate > 0:
            slowest = min(abs(slopes[..., j, j]).max() or rate for j in range(system.size))
            slopes[..., i, :] *= min(4 * slowest / rate, 1)
    return float(np.abs(np.linalg.eigvals(slopes)).max())


def pace(dynamics: Dynamics, box: Box, noise: float) -> float:
    """The fastest rate that a step must resolve, apart from turning and coloured noise.

    A linear state with no noise of its own follows its target exactly, so it does not count.
    """
    system = dynamics.system
    rates = [stiffness(dynamics, box, noise), system.rates[0] or 0.0]
    for i in system.noisy:
        slope = system.rates[i] or system.slopes(system.forms.flows[i], box.rest, noise)[i]
        rates.append(abs(float(slope)))
    return max(rates) or float(np.abs(np.linalg.eigvals(jacobian(system, box.rest, noise))).max())


def excursion(dynamics: Dynamics, box: Box, noise: float) -> float:
    """The time in which coloured noise changes the turning rate by a factor e: τ_c/(1 + g²), where
    one standard deviation changes its logarithm by g."""
    if not dynamics.coloured:
        return math.inf
    state = [*box.rest, np.array([-1.0, 0.0, 1.0])]
    log_rates = dynamics.process.log_mode_rate(1, state, noise) + np.zeros(3)
    # Rates far below the mean do nothing, however fast they change.
    gain = np.ptp(np.logaddexp(log_rates, dynamics.log_decay(box.rest, noise)))
    return dynamics.agent.tau_c / (1 + float(gain) ** 2)


def order(dynamics: Dynamics) -> int:
    """The power of the step that its bias is sure to follow."""
    system, forms = dynamics.system, dynamics.system.forms
    terms = *forms.flows, *forms.motion
    jumps = any(term.may_jump for term in terms)
    shaken_kinks = system.noisy and any(term.switches for term in terms)
    return 1 if dynamics.coloured or jumps or shaken_kinks or forms.needs(*forms.kicks) else 2


def exponential(dynamics: Dynamics) -> bool:
    """Whether every turning rate is an exponential, and so never zero."""
    system = dynamics.system
    rates = [term.raw for term in system.forms.motion[:2] if not system.vanishes(term)]
    return all(log_form(rate) is not None for rate in rates)


def foreseeable(dynamics: Dynamics) -> bool:
    """Whether the turning that a run measures is all that its step's bias depends on: linear states
    with no noise, a constant speed, and smooth rates."""
    system, forms = dynamics.system, dynamics.system.forms
    linear = forms.cascade is not None and not system.noisy and not forms.needs(forms.speed)
    return linear and order(dynamics) == 2


@dataclass(frozen=True)
class Scales:
    """A linear gradient's. `k` is σ at rest over `pace`, `contrast` the change of log σ over the
    states that are usual, and `relaxation` the slowest time.

    `reducible` is whether the run length v/σ is tame enough for the reduced estimator. Agents that
    only reverse `keep_axis` for ever.
    """

    box: Box
    log_rate: float
    pace: float
    stiffness: float
    excursion: float
    k: float
    contrast: float
    relaxation: float
    order: int
    reducible: bool
    keep_axis: bool

    @classmethod
    def of(cls, dynamics: Dynamics) -> "Scales":
        system, noise, box = dynamics.system, dynamics.uniform[1], dynamics.steady_box()
        forms = system.forms
        usual = box if forms.cascade and not any(box.spread) else dynamics.steady_box(tail=1)
        state = _usual_states(dynamics, usual, noise)
        rest = float(dynamics.log_decay(box.rest, noise))
        log_rates = np.append(dynamics.log_decay(state, noise), rest)
        tame = exponential(dynamics)
        speeds = system.mean(forms.speed, state, noise)
        fastest = pace(dynamics, usual, noise)
        if rest < -600:  # an agent that turns only away from rest
            rest = float(log_rates.max()) if log_rates.max() > -600 else math.log(fastest)
        log_rates = log_rates if tame else np.maximum(log_rates, rest - _DEEPEST_DIP)
        contrast = float(np.abs(log_rates - rest).max() + np.ptp(speeds) / (speeds.max() or 1))
        turning = math.exp(np.clip(log_rates.min(), -200, 200)) * (1 + contrast / 2)
        rates = [turning, _slowest_state(dynamics, usual, noise)]
        keep_axis = False
        if not system.vanishes(forms.persistence):
            # Near-reversals forget their axis long after their direction.
            axial = float(np.max(dynamics.log_decay(state, noise, 2)))
            keep_axis = axial < rest - 30
            rates += [math.exp(min(axial, 200))] * (not keep_axis)
        reducible = not dynamics.coloured and (
            (tame and not system.noisy)
            or log_decays_over(dynamics, box, np.array([[noise]])).min() > rest - _WIDEST_RUNS
        )
        return cls(
            box=box,
            log_rate=rest,
            pace=fastest,
            stiffness=stiffness(dynamics, usual, noise),
            excursion=excursion(dynamics, box, noise),
            k=math.exp(np.clip(rest, -200, 200)) / fastest,
            contrast=contrast,
            relaxation=max(1 / min(rates), dynamics.agent.tau_c * dynamics.coloured),
            order=order(dynamics),
            reducible=bool(reducible),
            keep_axis=keep_axis,
        )

    def bias(self, step: float, reduced: bool) -> float:
        """The splitting's relative bias, as the weak-gradient moments of one memory give it.

        With h = step·pace it is ((1 + k)·h)²/12 for displacements. For the reduced estimator it is
        at most (1 + k)·h²/12, which saturates at h/2 where turning is unresolved.
        """
        square = (1 + self.k) * (step * self.pace) ** 2 / 12
        weak = min(square, step * self.pace / 2) if reduced else square * (1 + self.k)
        return weak * (1 + self.contrast**2)

    def step(self, bias: float, reduced: bool) -> float:
        """A step that suits both estimators, or only the reduced one where that is far cheaper."""
        bias = min(bias, 0.005)
        allowed = bias / (1 + self.contrast**2)
        step = max(math.sqrt(12 * allowed) / (1 + self.k), 2 * allowed * reduced) / self.pace
        return min(step * self.order / 2, coloured_step(self.excursion, math.sqrt(12 * bias)))


def coloured_step(time: float, turning: float) -> float:
    """The step for excursions of this `time`, as accurate as a turning σ·dt of this size.

    The factor was tried at constant gain, for W from 1 to 10 at τ_c = 0.1. Runs measure the bias
    that is left, which is larger for the diffusivity than for the drift.
    """
    return time * min(4 * turning, 1)


def _usual_states(dynamics: Dynamics, box: Box, noise: float) -> list[Any]:
    """States at the ends of μ's range. In a cascade the others follow from most of that μ."""
    system, forms = dynamics.system, dynamics.system.forms
    if not forms.cascade or forms.cascade[0]:
        return box.samples(forms.needs(*forms.motion), 16)
    state: list[Any] = list(box.rest)
    swing = np.array([box.low[0], box.high[0]]) - box.rest[0]
    state[0] = box.rest[0] + 0.7 * swing
    for i in forms.cascade[1:]:
        relaxation = forms.relaxations[i]
        assert relaxation
        state[i] = system.mean(relaxation.target, state, noise)
        if i in system.noisy:
            shaken = state[i] + box.spread[i] * np.array([[-1], [1]])
            state[i] = np.clip(shaken, box.low[i], box.high[i])
    return [box.rest[0] + swing, *state[1:]]


def _slowest_state(dynamics: Dynamics, box: Box, noise: float) -> float:
    """The slowest rate of return to rest. A flow that saturates is slower from far out."""
    system = dynamics.system
    if system.forms.cascade:
        return min(rate or math.inf for rate in system.rates)
    slopes = jacobian(system, box.rest, noise)
    slowing = 1.0
    for i in (i for i, rate in enumerate(system.rates) if not rate and box.wide(i)):
        line = np.array([box.low[i], box.high[i]])
        state = [*box.rest[:i], line, *box.rest[i + 1 :]]
        secant = np.ptp(system.mean(system.forms.flows[i], state, noise)) / np.ptp(line)
        slowing = max(slowing, min(abs(slopes[i, i]) / secant, TAIL) if secant else 1.0)
    return float(-np.linalg.eigvals(slopes).real.max() / slowing)
