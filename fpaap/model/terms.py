"""The right-hand sides of an agent's equations, each with its mean over the noise of a reading.

What is found here from the equations' form switches on the solvers' fast paths: a mean in closed
form, a rate that can be held as its logarithm, and a state that relaxes linearly.
"""

import graphlib
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Literal, NamedTuple

import sympy as sp

from fpaap.model import symbols as s
from fpaap.model.averaging import Phi, logarithm, noise_average
from fpaap.model.language import Equations, Line

# "silent" is W = 0 everywhere. Sampled noise uses the raw terms of "averaged".
Noise = Literal["averaged", "silent", "coloured"]


@dataclass(frozen=True)
class Term:
    """`raw` is the value for one reading, in delta and the states.

    `mean` is in μ, W and the states, or None where only quadrature can give it.
    """

    label: str
    raw: sp.Expr
    mean: sp.Expr | None

    @cached_property
    def log_mean(self) -> sp.Expr | None:
        """The logarithm of the mean, where that cannot overflow."""
        return None if self.mean is None else logarithm(self.mean)

    @cached_property
    def names(self) -> frozenset[str]:
        """The states and parameters that it depends on; a reading depends on μ."""
        names = {symbol.name for symbol in self.raw.free_symbols}
        return frozenset(names | {"mu"} if "delta" in names else names)

    @cached_property
    def switches(self) -> tuple[sp.Expr, ...]:
        """Where any of these passes through zero, the raw value may bend or jump."""
        found = [node.args[0] for node in self.raw.atoms(sp.Abs)]
        for node in self.raw.atoms(sp.Min, sp.Max):
            found += [a - b for i, a in enumerate(node.args) for b in node.args[:i]]
        found += [test.lhs - test.rhs for test in self.raw.atoms(sp.core.relational.Relational)]
        return tuple(sorted(found, key=sp.default_sort_key))

    @property
    def may_jump(self) -> bool:
        return bool(self.raw.has(sp.Piecewise))

    def __bool__(self) -> bool:
        return self.raw is not sp.S.Zero


@lru_cache(maxsize=1024)
def term(line: Line, noise: Noise, rate: bool = False) -> Term:
    """A `rate` keeps Φ in its mean, for the digits of its tail; the rest use erf."""
    label, raw = line
    if noise == "coloured":
        raw = raw.xreplace({s.delta: s.mu + s.W * s.zeta})
    if noise != "averaged":
        return Term(label, raw, raw.xreplace({s.delta: s.mu}))
    mean = noise_average(raw)
    if mean is not None and not rate:
        mean = mean.replace(Phi, lambda z: (1 + sp.erf(z / sp.sqrt(2))) / 2)
    return Term(label, raw, mean)


class Relaxation(NamedTuple):
    """A mean flow of the form rate·(target − state), with a rate of parameters alone."""

    rate: sp.Expr
    target: Term


@dataclass(frozen=True, eq=False)
class Forms:
    """dz = flow·dt + kick·dB for each state, μ first; μ also gains the signal's change.

    Coloured noise adds ζ as the last state. `cascade` orders the states so that each relaxes
    linearly towards a function of those before it, if that can be done.
    """

    noise: Noise
    states: tuple[sp.Symbol, ...]
    flows: tuple[Term, ...]
    kicks: tuple[Term, ...]
    relaxations: tuple[Relaxation | None, ...]
    cascade: tuple[int, ...] | None
    guesses: tuple[Line | None, ...]
    D_r: Term
    tumble_rate: Term
    persistence: Term
    speed: Term
    reported: tuple[tuple[str, Term], ...]

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(state.name for state in self.states)

    @property
    def motion(self) -> tuple[Term, ...]:
        return self.D_r, self.tumble_rate, self.persistence, self.speed

    def needs(self, *terms: Term) -> list[int]:
        """The states that any of these terms depends on."""
        return [i for i, name in enumerate(self.names) if any(name in t.names for t in terms)]


@lru_cache(maxsize=256)
def forms(equations: Equations, noise: Noise, reports: tuple[str, ...] = ()) -> Forms:
    """`reports` names parameters to list among the means, beside the states and shorthands."""
    states, flows, kicks = equations.states, equations.flows, equations.kicks
    shown = [(z.name, Line(z.name, z)) for z in states] + list(equations.shorthands)
    shown += [(name, Line(name, sp.Symbol(name, real=True))) for name in reports]
    if noise == "coloured":
        states += (s.zeta,)
        flows += (Line("tau_c", -s.zeta / s.tau_c),)
        kicks += (Line("tau_c", sp.sqrt(2 / s.tau_c)),)
    relaxations = tuple(
        _relaxation(f, z, states, noise) for f, z in zip(flows, states, strict=True)
    )
    return Forms(
        noise=noise,
        states=states,
        flows=tuple(term(line, noise) for line in flows),
        kicks=tuple(term(line, noise) for line in kicks),
        relaxations=relaxations,
        cascade=_cascade(states, relaxations),
        guesses=equations.guesses + (None,) * (noise == "coloured"),
        D_r=term(equations.D_r, noise, rate=True),
        tumble_rate=term(equations.tumble_rate, noise, rate=True),
        persistence=term(equations.persistence, noise),
        speed=term(equations.speed, noise),
        reported=tuple((name, term(line, noise)) for name, line in shown),
    )


def _relaxation(
    line: Line, state: sp.Symbol, states: tuple[sp.Symbol, ...], noise: Noise
) -> Relaxation | None:
    flow = line.expression
    if state == s.mu:  # a linear memory passes on the reading's noise, whose mean is zero
        flow = flow.xreplace({s.delta: s.mu + (s.W * s.zeta if noise == "coloured" else 0)})
    if not flow.is_polynomial(state):
        return None
    rate = -flow.diff(state)
    if rate == 0 or rate.has(s.delta, *states):
        return None
    target = flow.xreplace({state: sp.S.Zero}) / rate
    return Relaxation(rate, term(Line(line.label, target), noise))


def _cascade(
    states: tuple[sp.Symbol, ...], relaxations: tuple[Relaxation | None, ...]
) -> tuple[int, ...] | None:
    needs = {
        i: [j for j, state in enumerate(states) if state.name in linear.target.names]
        for i, linear in enumerate(relaxations)
        if linear
    }
    try:
        return tuple(graphlib.TopologicalSorter(needs).static_order()) if all(relaxations) else None
    except graphlib.CycleError:
        return None
