"""Symbolic averages over one reading, δ = μ + Wz with z standard normal.

SymPy's general integrator has no time bound. This one recognises sums of δⁿ·exp(bδ), with at most
one switch (abs, min, max, step) that is linear in δ, and declines everything else at once.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import sympy as sp

from fpaap.model import symbols as s

_MAX_TERMS = 16
_MAX_POWER = 4
_z, _b = sp.Dummy("z", real=True), sp.Dummy("b", real=True)


class Phi(sp.Function):
    """The standard normal distribution function.

    SymPy rewrites erfc(−x) as 2 − erfc(x), which has no digits left in the tail.
    """

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.exp(-(self.args[0] ** 2) / 2) / sp.sqrt(2 * sp.pi)

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        power = "" if exp is None else f"^{{{exp}}}"
        return rf"\Phi{power}\left({printer._print(self.args[0])}\right)"


class _Term(NamedTuple):
    """factor · δ^power · exp(offset + slope·δ)"""

    factor: sp.Expr
    power: int = 0
    offset: sp.Expr = sp.S.Zero
    slope: sp.Expr = sp.S.Zero


class _NoClosedForm(Exception):
    pass


@lru_cache(maxsize=256)
def noise_average(expression: sp.Expr) -> sp.Expr | None:
    """E[expression] as a function of μ and W, or None if it is outside the solvable class."""
    try:
        return sp.Add(
            *(
                _average_term(term, positive)
                for branch, positive in _branches(expression)
                for term in _terms(branch)
            )
        )
    except _NoClosedForm:
        return None


def logarithm(expression: sp.Expr) -> sp.Expr | None:
    """log(c·exp(a)) = log c + a, which cannot overflow; None unless c is free of the reading."""
    factors = sp.Mul.make_args(expression)
    prefactor = sp.Mul(*(factor for factor in factors if not isinstance(factor, sp.exp)))
    if prefactor.has(s.delta, s.mu, s.W) or prefactor.is_nonpositive:
        return None
    return sp.log(prefactor) + sp.Add(*(f.args[0] for f in factors if isinstance(f, sp.exp)))


def _linear(expression: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    if not expression.is_polynomial(s.delta):
        raise _NoClosedForm
    slope = expression.diff(s.delta)
    if slope.has(s.delta):
        raise _NoClosedForm
    return expression.xreplace({s.delta: sp.S.Zero}), slope


def _branches(expression: sp.Expr) -> list[tuple[sp.Expr, sp.Expr | None]]:
    """(branch, g) pairs: the expression equals the branch where g > 0."""
    switches = [a for a in expression.atoms(sp.Abs, sp.Min, sp.Max, sp.Piecewise) if a.has(s.delta)]
    if not switches:
        return [(expression, None)]
    switch = switches[0]
    if len(switches) > 1 or len(switch.args) > 2:
        raise _NoClosedForm
    if isinstance(switch, sp.Abs):
        first, second, positive = switch.args[0], -switch.args[0], switch.args[0]
    elif isinstance(switch, sp.Piecewise):
        (first, condition), (second, _) = switch.args
        if not condition.is_Relational:
            raise _NoClosedForm
        positive = condition.gts - condition.lts
    else:
        first, second = switch.args
        positive = first - second if isinstance(switch, sp.Max) else second - first
    if not positive.has(s.delta):
        raise _NoClosedForm
    return [
        (expression.xreplace({switch: first}), positive),
        (expression.xreplace({switch: second}), -positive),
    ]


def _terms(expression: sp.Expr) -> list[_Term]:
    if not expression.has(s.delta):
        return [_Term(expression)]
    if expression == s.delta:
        return [_Term(sp.S.One, power=1)]
    if isinstance(expression, sp.exp):
        return [_Term(sp.S.One, 0, *_linear(expression.args[0]))]
    if expression.is_Add:
        return [term for part in expression.args for term in _terms(part)]
    if expression.is_Mul:
        return _product(expression.args)
    if expression.is_Pow and expression.exp in range(2, _MAX_POWER + 1):
        return _product((expression.base,) * int(expression.exp))
    raise _NoClosedForm


def _product(factors: tuple[sp.Expr, ...]) -> list[_Term]:
    terms = [_Term(sp.S.One)]
    for factor in factors:
        terms = [
            _Term(a.factor * b.factor, a.power + b.power, a.offset + b.offset, a.slope + b.slope)
            for b in _terms(factor)
            for a in terms
        ]
        if len(terms) > _MAX_TERMS or max(term.power for term in terms) > _MAX_POWER:
            raise _NoClosedForm
    return terms


def _average_term(term: _Term, positive: sp.Expr | None) -> sp.Expr:
    # Completing the square: exp(bδ) tilts the normal density to a new centre and height.
    exponent = _b * (s.mu + s.W * _z) - _z**2 / 2
    centre = -exponent.diff(_z).subs(_z, 0) / exponent.diff(_z, 2)
    generating = sp.exp(term.offset + sp.expand(exponent.subs(_z, centre)))
    if positive is not None:
        offset, slope = _linear(positive)
        margin = (offset + slope * (s.mu + s.W * centre)) / (sp.Abs(slope) * s.W)
        generating *= Phi(margin)
    return term.factor * generating.diff(_b, term.power).xreplace({_b: term.slope})


@lru_cache(maxsize=16)
def averaged(equation: sp.Expr) -> sp.Expr:
    """The noise average of one of the model's own equations, all of which have one."""
    mean = noise_average(equation)
    if mean is None:
        raise ValueError(f"no closed average for {equation}")
    return sp.expand(mean.replace(Phi, lambda z: (1 + sp.erf(z / sp.sqrt(2))) / 2))
