"""An agent's terms as numbers.

A `state` is a sequence with one array for each state, μ first; the arrays and W broadcast. Heading
mode k decays at r_k = k(k + d − 2)·D_r + λ(1 − a^k), and σ = r_1.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import sympy as sp

from fpaap.core.errors import InputError
from fpaap.model import symbols as s
from fpaap.model.headings import heading_eigenvalue
from fpaap.model.numeric import evaluate
from fpaap.model.quadrature import gaussian_average
from fpaap.model.terms import Forms, Term

State = Sequence[Any] | np.ndarray
# Stands in for W = 0 where a closed form divides by W; its square is still a normal float.
SILENCE = 1e-150
LOG_SMALLEST_RATE = -690.0


class System:
    def __init__(self, forms: Forms, numbers: Mapping[str, float], dim: int) -> None:
        self.forms, self.numbers, self.dim = forms, numbers, dim
        self.size = len(forms.states)

    def evaluate(self, expression: sp.Expr, state: State = (), **given: Any) -> np.ndarray:
        """An expression at these states, broadcast only over those that it uses."""
        return evaluate(
            expression,
            {**self.numbers, **dict(zip(self.forms.names, state, strict=False)), **given},
        )

    def vanishes(self, term: Term) -> bool:
        """Whether the term is zero, as typed or through a parameter that is."""
        return _without(term.raw, self._zeros) is sp.S.Zero

    @cached_property
    def _zeros(self) -> frozenset[str]:
        return frozenset(name for name, value in self.numbers.items() if not value)

    def needs(self, *terms: Term) -> list[int]:
        """The states that these terms depend on, once parameters that are zero are counted."""
        used = {name for t in terms for name in _names_left(t.raw, self._zeros)}
        used |= {"mu"} if "delta" in used else set()
        return [i for i, name in enumerate(self.forms.names) if name in used]

    @cached_property
    def blind(self) -> bool:
        """Whether nothing leads from the signal to the motion, as with a gain of zero."""
        return 0 not in self._felt

    @cached_property
    def even(self) -> bool:
        """Whether the motion cannot tell a rising signal from one that falls as fast."""
        forms, others = self.forms, self._felt - {0}
        terms = [
            *forms.motion,
            *(forms.flows[i] for i in others),
            *(forms.kicks[i] for i in self._felt),
        ]
        return _has_parity(forms.flows[0].raw, self._zeros, -1) and all(
            _has_parity(term.raw, self._zeros, 1) for term in terms
        )

    @cached_property
    def _felt(self) -> set[int]:
        felt = set(self.needs(*self.forms.motion))
        for _ in range(self.size):
            felt |= {j for i in felt for j in self.needs(self.forms.flows[i], self.forms.kicks[i])}
        return felt

    @cached_property
    def noisy(self) -> list[int]:
        """The states that carry white noise."""
        return [i for i, kick in enumerate(self.forms.kicks) if not self.vanishes(kick)]

    @cached_property
    def rates(self) -> list[float | None]:
        """The rate at which each state relaxes, where it does so linearly."""
        return [r and float(self.evaluate(r.rate)) for r in self.forms.relaxations]

    def reading(self, term: Term, state: State, delta: Any, W: Any = 0.0) -> np.ndarray:
        """The term for single readings. A value that the model cannot use is refused."""
        value = self.evaluate(term.raw, state, delta=delta, W=W)
        forms, fault = self.forms, "not finite"
        if term is forms.persistence:
            bad, fault = ~((value >= -1) & (value < 1)), "outside [−1, 1)"
        elif term is forms.D_r or term is forms.tumble_rate or term is forms.speed:
            bad = ~(value >= 0) | (np.isinf(value) & (term.log_mean is None))
            fault = "negative or not finite"
        else:
            bad = ~np.isfinite(value)
        if bad.any():
            at = {"delta": delta} | dict(zip(forms.names, state, strict=True))
            used = {symbol.name for symbol in term.raw.free_symbols}
            where = first_place(bad, {name: v for name, v in at.items() if name in used})
            raise InputError(
                f"{term.label} is {fault}{f' at {where}, which agents reach' * bool(where)}. "
                "Bound it with max(0, ...) or min(...)."
            )
        return value

    def average(
        self, function: Callable[..., np.ndarray], terms: Sequence[Term], state: State, W: Any
    ) -> np.ndarray:
        """E[function(z, *terms)] over the reading δ = μ + Wz, by quadrature."""
        used = sorted({0, *self.forms.needs(*terms)})
        *columns, noise = np.broadcast_arrays(*(state[i] for i in used), W)
        flat, levels = dict(zip(used, map(np.ravel, columns), strict=True)), noise.ravel()

        def integrand(points: np.ndarray, z: np.ndarray) -> np.ndarray:
            at = [flat[i][points] if i in flat else 0.0 for i in range(self.size)]
            delta = at[0] + levels[points] * z
            value = function(z, *(self.reading(term, at, delta, levels[points]) for term in terms))
            return np.broadcast_to(value, delta.shape)

        if not levels.any():
            return integrand(np.arange(levels.size), np.zeros(1)).reshape(noise.shape)
        return gaussian_average(integrand, levels.size, terms[0].label).reshape(noise.shape)

    def mean(self, term: Term, state: State, W: Any) -> np.ndarray:
        """The term's mean over the noise. It is broadcast only over what it depends on."""
        if term.mean is not None:
            if term.mean.is_Number:
                return np.array(float(term.mean))
            closed = self.evaluate(term.mean, state, W=np.maximum(W, SILENCE))
            if np.isfinite(closed).all():  # else exp overflowed against Φ, or the term is at fault
                return closed
        return self.average(lambda _, value: value, [term], state, W)

    def log_mean(self, term: Term, state: State, W: Any) -> np.ndarray:
        """The logarithm of a rate's mean, which may lie beyond the range of a float."""
        if term.log_mean is not None:
            log_rate = self.evaluate(term.log_mean, state, W=np.maximum(W, SILENCE))
            if np.isfinite(log_rate).all():
                return log_rate
        return floored_log(self.mean(term, state, W))

    def slopes(self, term: Term, state: State, W: Any) -> np.ndarray:
        """The derivatives of the term's mean by each state, stacked on a first axis."""
        shape = np.broadcast_shapes(*map(np.shape, (*state, W)))
        slopes = np.zeros((self.size, *shape))
        for i in self.forms.needs(term):
            slope = derivative(term, self.forms.states[i])
            if slope.mean is None and i == 0 and term.may_jump and np.all(W):
                # Stein's lemma, ∂E[f]/∂μ = E[z f]/W, counts the jumps that a derivative misses.
                slopes[i] = self.average(np.multiply, [term], state, W) / W
            else:
                slopes[i] = self.mean(slope, state, W)
        return slopes

    def mode_rates(self, state: State, W: Any) -> Callable[[int], np.ndarray]:
        """log r_k as a function of k, with each right-hand side averaged by itself."""
        forms = self.forms
        log_D, log_tumbles = (
            None if self.vanishes(term) else self.log_mean(term, state, W)
            for term in forms.motion[:2]
        )
        persistence = 0.0 if log_tumbles is None else self.mean(forms.persistence, state, W)

        def log_rate(mode: int) -> np.ndarray:
            parts = [] if log_D is None else [log_D + math.log(heading_eigenvalue(mode, self.dim))]
            if log_tumbles is not None:
                parts.append(log_tumbles + floored_log(np.asarray(1 - persistence**mode)))
            if len(parts) == 2:
                return np.logaddexp(*parts)
            return parts[0] if parts else np.array(LOG_SMALLEST_RATE)

        return log_rate

    def log_mode_rate(self, mode: int, state: State, W: Any) -> np.ndarray:
        return self.mode_rates(state, W)(mode)

    def mode_loss(self, mode: int, interval: float, *motion: np.ndarray) -> np.ndarray:
        """The share of a heading mode that one reading takes, for its D_r, λ and persistence."""
        turned, tumbles = (np.minimum(rate, 1e3 / interval) * interval for rate in motion[:2])
        diffused = -np.expm1(-heading_eigenvalue(mode, self.dim) * turned)
        if self.dim == 3 and mode > 1:
            # The kick cos²(γ/2) = U^t, with t = tanh(D_r h), keeps Π (1 − jt)/(1 + jt) of mode k.
            diffused, t = 0 * turned, np.tanh(turned)
            for j in range(1, mode + 1):
                diffused = diffused + (1 - diffused) * 2 * j * t / (1 + j * t)
        return diffused - (1 - diffused) * np.expm1(-tumbles) * (1 - motion[2] ** mode)

    def log_sampled_rate(self, mode: int, interval: float, state: State, W: Any) -> np.ndarray:
        """log((1 − q_k)/h), where q_k is the mean share of mode k that survives a reading.

        A kick cannot do more than randomise a heading, so this saturates where r_k does not.
        """
        loss = self.average(
            lambda _, *motion: self.mode_loss(mode, interval, *motion),
            self.forms.motion[:3],
            state,
            W,
        )
        return floored_log(loss / interval)


@lru_cache(maxsize=1024)
def _without(expression: sp.Expr, zeros: frozenset[str]) -> sp.Expr:
    gone = {name: sp.S.Zero for name in expression.free_symbols if name.name in zeros}
    try:
        reduced = expression.xreplace(gone)
    except (TypeError, ValueError):  # a comparison with 1/0; evaluation names the line
        return expression
    return expression if reduced.has(sp.nan, sp.zoo) else reduced


@lru_cache(maxsize=1024)
def _names_left(expression: sp.Expr, zeros: frozenset[str]) -> frozenset[str]:
    return frozenset(symbol.name for symbol in _without(expression, zeros).free_symbols)


@lru_cache(maxsize=1024)
def _has_parity(expression: sp.Expr, zeros: frozenset[str], sign: int) -> bool:
    left = _without(expression, zeros)
    return left.xreplace({s.delta: -s.delta, s.mu: -s.mu}) == sign * left


@lru_cache(maxsize=1024)
def derivative(term: Term, state: sp.Symbol) -> Term:
    raw = term.raw.diff(state) + (term.raw.diff(s.delta) if state == s.mu else 0)
    return Term(term.label, raw, None if term.mean is None else term.mean.diff(state))


def floored_log(rate: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(rate, math.exp(LOG_SMALLEST_RATE)))


def first_place(mask: np.ndarray, coordinates: Mapping[str, Any]) -> str:
    mask, *arrays = np.broadcast_arrays(mask, *coordinates.values())
    return ", ".join(
        f"{name.lstrip('#')} = {values[mask].flat[0]:.4g}"
        for name, values in zip(coordinates, arrays, strict=True)
    )
