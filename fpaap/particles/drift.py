"""The steady drift from particles.

Two estimators run side by side. The plain one is displacement over time. The reduced one uses the
stationarity of cos θ·v/σ, which gives ⟨v cos θ⟩ = ⟨cos θ · d(v/σ)/dt⟩. It has no noise from the
heading itself, and so can see a drift of 1e-22; but it needs a σ that stays away from zero.
"""

import math
from itertools import pairwise

import numpy as np

from fpaap.core.result import Result, rescaled
from fpaap.model.dynamics import Dynamics
from fpaap.model.heat import heat_rate, warm_states
from fpaap.particles.compiler.layout import Swarm
from fpaap.particles.compiler.tables import MOST_AXES
from fpaap.particles.steady import (
    BIAS_SHARE,
    DEFAULT_RTOL,
    Plan,
    Sample,
    first_plan,
    scales_of,
    settled,
)

_PLAIN, _REDUCED = range(2)
# A burn-in is about eight relaxations, so closer looks at the heat would only repeat each other.
_LOOKS_PER_BURN_IN, _MOST_LOOKS = 8, 1024


def observe(plan: Plan, swarm: Swarm, steps: int) -> np.ndarray:
    names = "x", "tally" if plan.reduced else "x"
    for name in names:
        swarm[name] = 0.0
    heat = _run(plan, swarm, steps)
    return np.array([*(swarm[name] / (steps * plan.step) for name in names), *heat])


def _run(plan: Plan, swarm: Swarm, steps: int) -> list[np.ndarray]:
    """Run on. If the agent gives off heat: each particle's mean rate, and the rate's mean size."""
    kernel, system = plan.kernel, plan.kernel.dynamics.process
    if kernel.scheme.sampled or not warm_states(system):  # the sampled map has no heat
        kernel.run(swarm, plan.burn_in, steps)
        return []
    looks = min(_LOOKS_PER_BURN_IN * steps // plan.burn_in, _MOST_LOOKS, steps)
    seen = []
    for first, last in pairwise(plan.burn_in + steps * n // looks for n in range(looks + 1)):
        kernel.run(swarm, first, last - first)
        seen.append([swarm[name] for name in kernel.states])
    states = list(np.swapaxes(seen, 0, 1))
    rates = heat_rate(system, states, plan.bounds[-1][0]).get("heat_rate", np.nan) + 0 * states[0]
    return [rates.mean(axis=0), np.abs(rates).mean(axis=0)]


def _heat(sample: Sample, bias: float) -> dict[str, float]:
    """The heat is a small difference of large terms, and the step's `bias` is a share of those."""
    if not len(sample.extra) or not np.isfinite(sample.extra).all():
        return {}
    (mean, size), (error, _) = sample.extra, sample.extra_error
    return {"heat_rate": mean, "heat_rate_error": math.hypot(error, bias * size)}


def drift(
    dynamics: Dynamics,
    rtol: float | None = None,
    seed: int = 0,
    step: float | None = None,
    max_hours: float | None = None,
) -> Result:
    rtol, scales = rtol or DEFAULT_RTOL, scales_of(dynamics.model)
    system, sampled = dynamics.system, dynamics.agent.tau_s > 0
    too_wide = sampled and len({0, *system.forms.needs(*system.forms.motion)}) > MOST_AXES
    reducible = scales.reducible and not too_wide
    log_scale = -scales.log_rate * reducible

    def biases(plan: Plan) -> list[float]:
        """Of each estimator, as a share: the step's as it is expected, and the tables'."""
        table = plan.kernel.tables.error if plan.kernel.tables else 0.0
        if sampled:  # the map is exact, and its only table is the reduced estimator's
            return [0.0, table]
        return [scales.bias(plan.step, reduced) + table for reduced in (False, reducible)]

    def trusted(plan: Plan) -> bool:
        return reducible and not (sampled and biases(plan)[_REDUCED] > BIAS_SHARE * rtol)

    def choose(sample: Sample) -> int:
        plain, reduced = (scales.bias(sample.plan.step, e) for e in (False, True))
        resolved = sampled or plain <= max(1.01 * BIAS_SHARE * rtol, 2 * reduced)
        quieter = sample.error[_PLAIN] < sample.error[_REDUCED] * math.exp(min(log_scale, 300))
        usable = trusted(sample.plan) and math.isfinite(sample.error[_REDUCED])
        return _PLAIN if not usable or (resolved and quieter) else _REDUCED

    has_drift = not dynamics.unbiased
    sample, best, measured, sure, warnings = settled(
        first_plan(dynamics, observe, 1, reducible, rtol, seed, step),
        choose,
        lambda sample: sample.moving(rtol),
        rtol,
        step is not None,
        max_hours,
        has_drift,
    )
    plan, mean, error, bias = sample.plan, sample.mean, sample.error, biases(sample.plan)
    expected = bias[best] + 1e-15 * plan.burn_in
    speed = float(system.mean(system.forms.speed, scales.box.rest, dynamics.uniform[1]))
    # The reduced estimator adds up changes of the run length, each with that length's round-off.
    round_off = 1e-15 * speed / scales.relaxation * (best == _REDUCED and has_drift)
    total = math.hypot(error[best], max(expected * abs(mean[best]), measured), round_off)
    value, total, notes = rescaled(mean[best], total, log_scale * (best == _REDUCED))
    warnings += notes
    if has_drift and not mean[best]:
        total = max(total, 1e-14 * speed)
    if has_drift and rtol * abs(mean[best]) <= round_off:
        warnings.append("The response to the gradient is lost in round-off. Use method theory.")
    if (systematic := max(expected, sure / (abs(mean[best]) or 1))) > rtol:
        warnings.append(f"The step or the rate table may bias the drift by {systematic:.1e} of it.")
    reduced, reduced_error, _ = rescaled(mean[_REDUCED], error[_REDUCED], log_scale)
    if not math.isfinite(reduced_error):  # runs grow without bound where agents stop turning
        reduced, reduced_error = mean[_PLAIN], error[_PLAIN]
    allowed = 5 * (error[_PLAIN] + reduced_error) + (sum(bias) + systematic) * abs(value)
    if trusted(plan) and abs(mean[_PLAIN] - reduced) > allowed:
        warnings.append("The two estimators disagree, so the run may not be steady. Use spectral.")
    details = {
        "estimator": "displacement" if best == _PLAIN else "reduced",
        "displacement": mean[_PLAIN],
        "displacement_error": error[_PLAIN],
        "reduced": reduced,
        "reduced_error": reduced_error,
    }
    return Result(
        quantity="drift",
        method="particles",
        value=value,
        error=total,
        warnings=tuple(warnings),
        details=details | sample.details() | _heat(sample, max(bias[best], systematic)),
    )
