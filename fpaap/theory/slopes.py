"""How an agent's averaged terms change with its states, at rest.

A kink at rest takes the mean of its two slopes: the rest of it is even, and biases no heading. A
jump at rest has no slope, unless the noise of the readings smooths it.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from fpaap.model import symbols as s
from fpaap.model.dynamics import Dynamics
from fpaap.model.headings import heading_eigenvalue
from fpaap.model.system import SILENCE, System, floored_log
from fpaap.model.terms import Term

# A switch this near to rest, as a share of the sizes that it compares, sits at rest.
_NEAR = 1e-11
# The step off a switch that compares with zero. Floats resolve it in any units.
_TINY = 1e-100


def interval(dynamics: Dynamics) -> float:
    """How long one value of the noise lasts, as `Dynamics.log_decay` takes it."""
    return dynamics.agent.tau_s or 2 * dynamics.agent.tau_c * dynamics.coloured


@lru_cache(maxsize=1024)
def derivative(expression: sp.Expr, state: sp.Symbol) -> sp.Expr:
    """A reading δ moves with μ."""
    return expression.diff(state) + (expression.diff(s.delta) if state == s.mu else 0)


def _gradient(system: System, form: sp.Expr, state: np.ndarray, W: np.ndarray) -> np.ndarray:
    slopes, noise = np.zeros(state.shape), np.maximum(W, SILENCE)
    for i, z in enumerate(system.forms.states):
        if (slope := derivative(form, z)) != 0:
            slopes[i] = system.evaluate(slope, state, delta=state[0], W=noise)
    return slopes


def off_switches(
    system: System, terms: Sequence[Term], rest: np.ndarray, W: np.ndarray
) -> np.ndarray:
    """A least step from rest, [state, level], that leaves every switch that noise does not blur."""
    step = np.zeros(rest.shape)
    for switch in (switch for term in terms for switch in term.switches):
        sharp = (W == 0) | (not switch.has(s.delta))
        if not sharp.any():
            continue
        parts = [system.evaluate(p, rest, delta=rest[0]) for p in sp.Add.make_args(switch)]
        slopes = np.abs(np.nan_to_num(_gradient(system, switch, rest, W)))
        near = _NEAR * (sum(map(np.abs, parts)) + (slopes * np.abs(rest)).sum(axis=0))
        moves = sharp & (np.abs(sum(parts)) <= near) & (slopes > 0)
        step = np.maximum(step, moves * (10 * near / np.where(moves, slopes, 1) + _TINY))
    # Unequal steps, so that a difference of two states leaves its switch too.
    return step * 2.0 ** np.arange(system.size)[:, None]


def jumps(system: System, term: Term, rest: np.ndarray, W: np.ndarray) -> bool:
    """Whether the term's mean is discontinuous at rest."""
    if not term.may_jump or not (step := off_switches(system, [term], rest, W)).any():
        return False
    above, below = (system.mean(term, rest + side * step, W) for side in (1, -1))
    smooth = sum(np.abs(_one_side(system, term, rest + side * step, W)) for side in (1, -1))
    allowed = 10 * (smooth * step).sum(axis=0) + _NEAR * np.abs(above)
    return bool(np.any(np.abs(above - below) > allowed))


def mean_slopes(system: System, term: Term, rest: np.ndarray, W: np.ndarray) -> np.ndarray:
    """∇E[term], as [state, level]."""
    return _both_sides(system, [term], rest, W, lambda state: _one_side(system, term, state, W))


def _both_sides(
    system: System, terms: Sequence[Term], rest: np.ndarray, W: np.ndarray, slopes: Callable
) -> np.ndarray:
    step = off_switches(system, terms, rest, W)
    return (slopes(rest + step) + slopes(rest - step)) / 2 if step.any() else slopes(rest)


def _one_side(system: System, term: Term, state: np.ndarray, W: np.ndarray) -> np.ndarray:
    if term.mean is not None:
        slopes = _gradient(system, term.mean, state, W)
        if np.isfinite(slopes).all():
            return slopes
    return _by_quadrature(system, [term], lambda value: value, lambda _: [1.0], state, W)


def _by_quadrature(
    system: System,
    terms: Sequence[Term],
    function: Callable[..., np.ndarray],
    partials: Callable[..., list[Any]],
    state: np.ndarray,
    W: np.ndarray,
) -> np.ndarray:
    """∇E[function(*terms)], given the function's partial derivatives."""
    states, count = system.forms.states, len(terms)

    def chained(_: np.ndarray, *values: np.ndarray) -> Any:
        return sum(p * v for p, v in zip(partials(*values[:count]), values[count:], strict=True))

    def between_jumps(i: int, levels: Any = slice(None)) -> np.ndarray:
        inner = [_raw_slope(term, states[i]) for term in terms]
        return system.average(chained, [*terms, *inner], state[:, levels], W[levels])

    slopes, needs = np.zeros(state.shape), system.forms.needs(*terms)
    edges = {t.lhs - t.rhs for term in terms for t in term.raw.atoms(sp.core.relational.Relational)}
    edges = {edge for edge in edges if edge.has(s.delta)}
    if 0 in needs:
        # Stein's lemma, ∂E[f]/∂μ = E[z f]/W, counts jumps, but loses its digits in faint noise.
        tilted = system.average(lambda z, *values: z * function(*values), terms, state, W)
        size = system.average(lambda _, *values: np.abs(function(*values)), terms, state, W)
        clear = (W > 0) & (np.abs(tilted) > (1e-10 if edges else 1e-4) * size)
        slopes[0, clear] = tilted[clear] / W[clear]
        if not clear.all():
            slopes[0, ~clear] = between_jumps(0, ~clear)
    for i in (i for i in needs if i):
        slopes[i] = between_jumps(i)
        # Jumps that this state moves all alike add their share of the slope by μ.
        shifts = {edge.diff(states[i]) / edge.diff(s.delta) for edge in edges}
        if len(shifts) == 1 and (shift := shifts.pop()) != 0 and not shift.has(s.delta):
            slopes[i] += system.evaluate(shift, state) * (slopes[0] - between_jumps(0))
    return slopes


@lru_cache(maxsize=1024)
def _raw_slope(term: Term, state: sp.Symbol) -> Term:
    slope = derivative(term.raw, state)
    if term.log_mean is not None and not slope.is_number:  # such a rate may overflow
        slope = sp.Max(-1e300, sp.Min(1e300, slope, evaluate=False), evaluate=False)
    return Term(f"{term.label}: its slope", slope, None)


def _log_slopes(system: System, term: Term, state: np.ndarray, W: np.ndarray) -> np.ndarray:
    if term.log_mean is not None:
        slopes = _gradient(system, term.log_mean, state, W)
        if np.isfinite(slopes).all():
            return slopes
    return _one_side(system, term, state, W) * np.exp(-system.log_mean(term, state, W))


def log_decay_slopes(
    dynamics: Dynamics, rest: np.ndarray, W: np.ndarray, log_rate: np.ndarray
) -> np.ndarray:
    """∇ ln σ, as [state, level], where σ = exp(log_rate) is `Dynamics.log_decay` at rest."""
    system, h, turning = dynamics.system, interval(dynamics), heading_eigenvalue(1, dynamics.dim)
    D_r, tumbles, persistence = terms = system.forms.motion[:3]

    def averaged(state: np.ndarray) -> np.ndarray:
        if system.vanishes(tumbles):
            return _log_slopes(system, D_r, state, W)
        lost = 1 - system.mean(persistence, state, W)
        share = np.exp(system.log_mean(tumbles, state, W) + floored_log(lost) - log_rate)
        slopes = _log_slopes(system, tumbles, state, W)
        slopes = share * (slopes - _one_side(system, persistence, state, W) / lost)
        if not system.vanishes(D_r):
            share = turning * np.exp(system.log_mean(D_r, state, W) - log_rate)
            slopes += share * _log_slopes(system, D_r, state, W)
        return slopes

    def partials(D: np.ndarray, rate: np.ndarray, a: np.ndarray) -> list[np.ndarray]:
        kept, missed = np.exp(-turning * h * np.minimum(D, 1e3 / h)), np.exp(-h * rate)
        survival = kept * (missed + (1 - missed) * a)
        return [turning * h * survival, kept * missed * h * (1 - a), kept * np.expm1(-h * rate)]

    def sampled(state: np.ndarray) -> np.ndarray:
        def loss(*motion: np.ndarray) -> np.ndarray:
            return system.mode_loss(1, h, *motion)

        return _by_quadrature(system, terms, loss, partials, state, W) * np.exp(-log_rate) / h

    return _both_sides(system, terms, rest, W, sampled if h else averaged)
