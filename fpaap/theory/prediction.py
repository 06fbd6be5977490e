"""The weak-gradient drift and diffusivity of any agent, with errors from the next terms."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fpaap.core.errors import InputError
from fpaap.core.result import Result, rescaled
from fpaap.model.dynamics import Dynamics, reported_values, with_errors
from fpaap.model.headings import heading_eigenvalue
from fpaap.theory import slopes
from fpaap.theory.cloud import BLUR, reached
from fpaap.theory.expansion import Expansion, Remainder
from fpaap.theory.readings import readings_of
from fpaap.theory.response import (
    LOG_RATE_CAP,
    felt_terms,
    linear_response,
    refuse_jumps,
)

# A prediction whose neglected terms exceed this share of it is outside its range.
RANGE_LIMIT = 0.02
# Past this share the series no longer covered the states' means, on random typed agents.
_MEANS_RANGE = 0.2


def local_coefficients(
    dynamics: Dynamics, noise: np.ndarray, ramp: float = 0.0
) -> dict[str, np.ndarray]:
    """What the closures need at each level of the noise, on the last axes.

    "diffusivity" is Dt + v²/(dσ) and "sensitivity" χ. "rest" holds each state at rest, and
    "response" its mean shift per unit of ∇S·n, which is (σ − J)⁻¹e·v.
    """
    found = linear_response(dynamics, np.ravel(noise).astype(float), ramp)
    refuse_jumps(dynamics.system, found.rest, found.W)
    values = {
        "diffusivity": dynamics.agent.Dt + found.spreading,
        "sensitivity": found.sensitivity,
        "rest": found.rest,
        "response": found.shift,
    }
    return {name: v.reshape(*v.shape[:-1], *np.shape(noise)) for name, v in values.items()}


def drift(dynamics: Dynamics) -> Result:
    """χ·m_c, with χ = (vσ/d)·∇(v/σ)·(σ − J)⁻¹e."""
    case = _Case(dynamics)
    found, gradient = case.found, case.gradient
    if gradient:
        refuse_jumps(dynamics.system, found.rest, found.W)
    leading, speed = float(found.sensitivity[0] * gradient), case.top_speed()
    leading, terms = (0.0, None) if dynamics.unbiased else (leading, Expansion.drift)
    verdict = case.judge(leading, terms, speed + abs(leading))
    if verdict.warnings and abs(leading) > speed:
        verdict.warnings[0] = verdict.warnings[0].replace(
            ". Use", ", and it exceeds the swimming speed. Use"
        )
    excess = max(float(found.log_rate[0]) - LOG_RATE_CAP, 0.0)
    value, error, underflow = rescaled(leading, verdict.error, -excess)
    per_speed = 1 / found.speed[0] if found.speed[0] else 0.0
    straight = (found.bias * found.filtered(0 * found.rate)).sum()
    details = {
        **case.details(verdict),
        "gain": -found.log_rate_slopes[0, 0] + 0.0,
        "epsilon": straight * gradient * per_speed + 0.0,
        "chi_eff": dynamics.dim * leading * per_speed * math.exp(-excess),
        "sensitivity": found.sensitivity[0] * math.exp(-excess),
        "next_terms": verdict.next_terms * math.exp(-excess),
    }
    return Result(
        quantity="drift",
        method="theory",
        value=value,
        error=error,
        warnings=(*verdict.warnings, *underflow),
        details=details,
    )


def diffusivity(dynamics: Dynamics) -> Result:
    """Dt + v²/(dσ). The gradient's square and higher powers are its error."""
    case, Dt = _Case(dynamics), dynamics.agent.Dt
    log_rate, spreading = float(case.found.log_rate[0]), float(case.found.spreading[0])
    excess = log_rate - float(np.clip(log_rate, -LOG_RATE_CAP, LOG_RATE_CAP))
    if excess < -500:
        raise InputError("The agent turns so rarely that its diffusivity overflows a float.")
    # Nothing bounds a diffusivity, so an error that the series cannot give is this many times it.
    ceiling = 100 * (spreading or case.top_speed() ** 2 / case.found.rate[0])
    verdict = case.judge(spreading, Expansion.diffusivity, ceiling, Dt * math.exp(min(excess, 500)))
    value, error, underflow = rescaled(spreading, verdict.error, -excess)
    underflow = [] if Dt else [text.replace("drift", "diffusivity") for text in underflow]
    return Result(
        quantity="diffusivity",
        method="theory",
        value=Dt + value,
        error=error + 1e-16 * Dt,
        warnings=(*verdict.warnings, *underflow),
        details={**case.details(verdict), "next_terms": verdict.next_terms * math.exp(-excess)},
    )


@dataclass(frozen=True)
class _Verdict:
    """`expansion` is None where nothing moves the states, or where its series is no guide."""

    error: float
    next_terms: float
    warnings: list[str]
    expansion: Expansion | None


class _Case:
    """An agent in a linear signal and uniform noise."""

    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics, self.system = dynamics, dynamics.system
        self.gradient, self.noise = dynamics.uniform
        self.box = dynamics.steady_box()
        self.readings = readings_of(dynamics)
        self.found = self.readings.found

    def top_speed(self) -> float:
        speed = self.system.forms.speed
        if not (needs := self.system.forms.needs(speed)):
            return float(self.found.speed[0])
        return float(self.system.mean(speed, self.box.samples(needs), self.noise).max())

    def judge(
        self,
        leading: float,
        terms: Callable[[Expansion], Remainder] | None,
        ceiling: float,
        added: float = 0.0,
    ) -> _Verdict:
        """The error of `leading`, at most `ceiling`, and warnings as a share of it plus `added`."""
        dynamics, system, found = self.dynamics, self.system, self.found
        diffusion = np.zeros((system.size, system.size))
        diffusion[0, 0] = dynamics.agent.Dt * self.gradient**2
        expansion, left = self._next(terms, diffusion, ceiling, kicked=False)
        size, warnings = abs(leading) + added, []
        other = self._other_methods()
        if left.error > RANGE_LIMIT * size + (expansion.round_off if expansion else 0):
            cause = self._cause(expansion, leading)
            warnings.append(f"{cause}: its next terms are {_part(left.error, size)}. {other}")
        # A series that has not begun to converge may hide as much again.
        error = left.error * (2 if left.error > size else 1)
        readings = self.readings if self.readings.lasting else None
        if system.noisy or readings:
            for i in system.noisy:
                kick = system.mean(system.forms.kicks[i], found.rest[:, 0], self.noise)
                diffusion[i, i] += kick**2 / 2
            diffusion += readings.jitter if readings else 0
            expansion, left = self._next(terms, diffusion, ceiling, kicked=True)
            # The noise's terms and the gradient's may cancel, where those after them do not.
            noisy = left.error + error * (left.error < error) + self._hopping() * abs(leading)
            noisy += readings.share * abs(leading) if readings else 0
            if terms:
                warnings += self._noise_warnings(min(noisy, ceiling), size)
            error = noisy
        closed = all(term.mean is not None for term in felt_terms(system)) and not readings
        error += (1e-14 * (1 + abs(found.log_rate[0])) if closed else 1e3 * BLUR) * abs(leading)
        if not error < ceiling:
            return _Verdict(ceiling, 0.0, warnings, None)
        return _Verdict(
            error,
            left.total,
            warnings,
            expansion if error < _MEANS_RANGE * size or not size else None,
        )

    def _next(
        self,
        terms: Callable[[Expansion], Remainder] | None,
        diffusion: np.ndarray,
        ceiling: float,
        kicked: bool,
    ) -> tuple[Expansion | None, Remainder]:
        try:
            with np.errstate(all="ignore"):
                cloud = reached(self.system, self.found, self.gradient, diffusion, self.box)
                if cloud is None:
                    return None, Remainder()
                expansion = Expansion(self.readings.dynamics, self.found, *cloud, diffusion, kicked)
                left = terms(expansion) if terms else Remainder()
                if terms:
                    left = Remainder(left.total, left.error + expansion.unseen * ceiling)
                if math.isfinite(left.error) and np.isfinite(expansion.moments).all():
                    return expansion, left
        except (InputError, np.linalg.LinAlgError):
            pass  # the linear response runs past where the equations make sense
        return None, Remainder(0.0, math.inf if terms else 0.0)

    def _hopping(self) -> float:
        """The relative error where noise carries a state to another rest, unseen by the series."""
        system, rest, share = self.system, self.found.rest[:, 0], 0.0
        for i in system.noisy:
            state = self.box.samples([i])
            flow = system.mean(system.forms.flows[i], state, self.noise)
            outward = (flow + self.dynamics.ramp * (i == 0)) * (state[i] - rest[i])
            if outward.max() > 1e-6 * -outward.min():
                rates = self.dynamics.log_decay(state, self.noise) - self.found.log_rate[0]
                speeds = system.mean(system.forms.speed, state, self.noise)
                share += 1 + np.exp(np.abs(rates).max().clip(max=50))
                share += (np.ptp(speeds) / (self.found.speed[0] or 1)) ** 2
        return float(share)

    def _other_methods(self) -> str:
        """Spectral holds three internal variables and pde two."""
        size = self.dynamics.process.size
        if size > 3:
            return "Use method particles."
        if slopes.interval(self.dynamics):
            return "Use method spectral or particles."
        return f"Use method spectral or {'pde' if size < 3 else 'particles'}."

    def _cause(self, expansion: Expansion | None, leading: float) -> str:
        at = self.found.rest, self.found.W
        gentle = expansion is not None and expansion.strength < RANGE_LIMIT
        for term in felt_terms(self.system):
            if slopes.jumps(self.system, term, *at):
                return f"{term.label} jumps at rest, so no gradient is weak for the formula"
            if gentle and leading and slopes.off_switches(self.system, [term], *at).any():
                return f"{term.label} bends at rest, so the response is not the formula's"
        if not leading:
            return "The formula is zero at rest, but the gradient reaches a response beyond it"
        return "The gradient is too strong for the weak-gradient formula"

    def _noise_warnings(self, error: float, size: float) -> list[str]:
        dynamics, system, warnings = self.dynamics, self.system, []
        accuracy = f"good to about {error / size:.0%}" if error < size else "perhaps far off"
        other = self._other_methods()
        felt = system.needs(*felt_terms(system))
        if noisy := [system.forms.names[i] if i else "M" for i in system.noisy if i in felt]:
            warnings.append(
                f"The formula leaves out the noise of {', '.join(noisy)}: it takes the rates and "
                f"slopes at rest, not their means over that noise. The error counts this; the "
                f"value is {accuracy}. {other}"
            )
        if dynamics.agent.tau_s:
            warnings.append(
                f"With sampled noise this is the leading order in tau_s, {accuracy}. {other}"
            )
        elif dynamics.coloured and error > RANGE_LIMIT * size:
            warnings.append(
                f"With coloured noise this is the limit of a short tau_c, {accuracy}. {other}"
            )
        return warnings

    def details(self, verdict: _Verdict) -> dict[str, Any]:
        log_base = self.found.log_rate[0] - math.log(heading_eigenvalue(1, self.dynamics.dim))
        return {
            "D_base": math.exp(log_base) if log_base < 709 else None,
            "log_D_base": log_base,
            **with_errors(*self._means(verdict.expansion)),
        }

    def _means(self, expansion: Expansion | None) -> tuple[dict[str, Any], dict[str, Any]]:
        """At rest. Where there is no series to say how far a mean moves, its range does."""
        if expansion and not expansion.unseen:
            return expansion.means()
        values = reported_values(self.system, self.found.rest[:, 0], self.noise)
        reach = reported_values(self.system, self.box.samples(range(self.system.size)), self.noise)
        errors = {
            name: np.abs(reach[name] - values[name]).max() for name in values if name in reach
        }
        if expansion:
            at_rest, near = expansion.means()
            return at_rest, {n: near[n] + expansion.unseen * errors.get(n, 0) for n in near}
        return {name: values[name] for name in errors}, errors


def _part(error: float, size: float) -> str:
    return f"{error / size:.0%} of it" if error < size else "as large as it"
