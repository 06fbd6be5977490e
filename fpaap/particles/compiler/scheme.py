"""One time step as SymPy loops, built from the agent's equations.

Sampled noise is the model's own map. Otherwise the step is a Strang splitting: the heading turns
exactly at fixed states, and then the agent swims straight while its states move.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import sympy as sp

from fpaap.model import symbols as s
from fpaap.model.dynamics import linear_slopes
from fpaap.model.system import SILENCE
from fpaap.particles.compiler.codegen import (
    PAUSE,
    STEP,
    Loop,
    call,
    choose,
    constant,
    dt,
    loop,
    row,
    varies,
    word,
)
from fpaap.particles.compiler.laws import Laws, average_row
from fpaap.particles.compiler.sensing import GROWTH, Sensed, fresh, readings
from fpaap.particles.compiler.states import BAD_NOISE, BAD_SIGNAL, Inside, decays, log_form
from fpaap.particles.compiler.turning import decay_rate, turn

# An epoch begins at the time t0, with the step numbered `first`.
NOW = constant("t0") + (STEP - constant("first")) * dt
POSITION = {"x": row("x"), "y": row("y")}
# A turning σ·dt counts as no more than this, so that its square stays finite.
_MOST_STRAIN = 1e100
# Footprints bring brief rates far beyond any step, which do no more than randomise a heading.
_MOST_SENSED_STRAIN = 2.0
# Exits take up to five slots; turning.py has 2, 8 and 9.
_NORMAL_SLOTS, _DIFFUSION_SLOT, _FIRST_EXIT_SLOT = (0, *range(10, 16)), 1, 3


@dataclass(frozen=True)
class Scheme:
    """Everything that decides a kernel's code. Numbers come later and compile nothing.

    Each of `exits` is a distance that is positive until the exit is reached; `region` is a
    condition on x and y. A `watched` scheme notes the turning in each step. An `estimating` one
    keeps the tally of the reduced estimator; with sampled noise its last average is the run length.
    One with `sensed` fields has their rows in its signal and noise, and pauses while they change.
    """

    laws: Laws
    signal: sp.Expr
    noise: sp.Expr
    sampled: bool
    diffusing: bool
    dim: int
    axes: str = "xy"
    reflecting: str = ""
    periodic: str = ""
    exits: tuple[sp.Expr, ...] = ()
    region: sp.Basic | None = None
    interacting: bool = False
    estimating: bool = False
    watched: bool = False
    sensed: Sensed | None = None

    @property
    def varying_noise(self) -> bool:
        return bool(self.noise.has(s.x, s.y, s.t)) or varies(self.noise)


class Step(NamedTuple):
    """`faults` are the messages that the row `fault` numbers, from 1."""

    loops: tuple[Loop, ...]
    faults: tuple[str, ...]


@lru_cache(maxsize=128)
def step_of(scheme: Scheme) -> Step:
    laws = scheme.laws
    inside = Inside(laws, row("W") if scheme.varying_noise else scheme.noise)
    normals = ["kick"] * (scheme.dim == 2 and laws.D_r.expression != 0)
    normals += ["eta"] * (scheme.sampled and scheme.noise != 0)
    normals += [f"xi{i}" for i, law in enumerate(laws.states) if law.kick != 0]
    for slot, first in zip(_NORMAL_SLOTS, range(0, len(normals), 2), strict=False):
        inside.loops += _normals(slot, *normals[first : first + 2])
    turning = turn(laws, scheme.dim, scheme.sampled)
    if scheme.sampled:
        _listen(scheme, inside, NOW)
        inside.read(row("mu") + inside.noise * row("eta"))
        _swim(scheme, inside)
        inside.loops += turning
    else:
        inside.loops += [_strain(scheme)] * scheme.watched + turning
        _swim(scheme, inside)
        # An epoch's last step must not see the far side of the jump that ends it.
        _listen(scheme, inside, call("least", constant("t_last"), NOW + dt))
        inside.relax()
        inside.motion("speed")
        if inside.varies(laws.speed.expression):
            # The move took the old speed. What the trapezoid rule adds goes with the next move,
            # which keeps it second order and lets walls and exits see it.
            gain = dt / 2 * (row("speed") - row("last_speed"))
            owed = {f"owed_{axis}": gain * _heading(axis) for axis in scheme.axes}
            inside.add(last_speed=row("speed"), **owed)
    if scheme.estimating:
        _estimate(scheme, inside)
    return Step(inside.finished(), tuple(inside.faults))


def _normals(slot: int, *names: str) -> list[Loop]:
    """Short loops, because long chains of dependent operations stall the processor."""
    parts = zip(names, ("first_direction", "second_direction"), strict=False)
    return [
        loop(word=word(slot)),
        loop(radius=call("normal_radius", row("word"))),
        loop(**{name: row("radius") * call(function, row("word")) for name, function in parts}),
    ]


def _heading(axis: str) -> sp.Expr:
    return row("cos" if axis == "x" else "sin")


def _here(expression: sp.Basic, scheme: Scheme, shift: sp.Expr = sp.S.Zero) -> sp.Basic:
    """The field at the particle, moved on by `shift` times its displacement."""
    at = {s.symbol(axis): POSITION[axis] + shift * row(f"d{axis}") for axis in scheme.axes}
    return expression.xreplace(at)


def _listen(scheme: Scheme, inside: Inside, time: sp.Expr) -> None:
    if scheme.varying_noise:
        inside.add(W=_here(scheme.noise, scheme).xreplace({s.t: time}))
        inside.guard_finite(BAD_NOISE, "W", spare=True)


def _strain(scheme: Scheme) -> Loop:
    """The integral of (σ·dt)² over the time that a particle swims, which measures the bias."""
    most = _MOST_SENSED_STRAIN if scheme.sensed else _MOST_STRAIN
    turning = call("least", most, dt * decay_rate(scheme.laws, scheme.dim))
    if scheme.exits and not scheme.interacting:
        turning = choose(sp.Lt(row("exit"), sp.S.Half, evaluate=False), turning, 0)
    return loop(strain=row("strain") + dt * turning**2)


def _swim(scheme: Scheme, inside: Inside) -> None:
    if responds := inside.varies(scheme.laws.speed.expression):
        speed = row("speed" if scheme.sampled else "last_speed")
    else:
        speed = inside.value(scheme.laws.speed.expression)
    moves = {axis: speed * dt * _heading(axis) for axis in scheme.axes}
    if responds and not scheme.sampled:
        moves = {axis: move + row(f"owed_{axis}") for axis, move in moves.items()}
    if scheme.diffusing:
        inside.loops += _normals(_DIFFUSION_SLOT, *(f"d{axis}" for axis in scheme.axes))
        moves = {a: move + sp.sqrt(2 * s.Dt * dt) * row(f"d{a}") for a, move in moves.items()}
    if scheme.interacting:
        moves = {axis: move + dt * row(f"force_{axis}") for axis, move in moves.items()}
    hazards = [
        *(_exit(scheme, number) for number in range(len(scheme.exits))),
        *(_reflect(axis) for axis in scheme.reflecting),
        *([] if scheme.region is None else [_dwell(scheme)]),
    ]
    arrive = _arrive(scheme, inside)
    if hazards:
        inside.loops += [loop(**{f"d{axis}": move for axis, move in moves.items()}), *hazards]
    else:
        inline = {row(f"d{axis}"): move for axis, move in moves.items()}
        arrive = tuple((name, value.xreplace(inline)) for name, value in arrive)
    inside.loops += [arrive, *(_wrap(axis) for axis in scheme.periodic)]
    if scheme.sensed:
        _sense(scheme, scheme.sensed, inside)
    if scheme.sensed or linear_slopes(scheme.signal) is None:
        inside.guard_finite(BAD_SIGNAL, "mu", spare=True)


def _sense(scheme: Scheme, sensed: Sensed, inside: Inside) -> None:
    """The move held the fields at their old readings, so μ now gains the change of those.

    The weight grows at the old rate before it is deposited, and the trapezoid rule corrects that.
    """
    new = {row(name): row(fresh(name)) for name in sensed.layers}
    growth = row(GROWTH) if GROWTH in sensed.layers else sp.S.Zero
    weight = row("weight") * sp.exp(dt * growth)
    if scheme.exits and not scheme.interacting:
        weight = choose(sp.Lt(row("exit"), sp.S.Half, evaluate=False), weight, 0)
    signal = _here(scheme.signal, scheme).xreplace({s.t: NOW + dt})
    inside.loops += [loop(weight=weight), PAUSE, *readings(sensed)]
    inside.add(
        mu=row("mu") + decays(scheme.laws.states[0].rate)[1] * (signal.xreplace(new) - signal),
        weight=row("weight") * sp.exp(dt * (growth.xreplace(new) - growth) / 2),
        **{name: row(fresh(name)) for name in sensed.layers},
    )


def _arrive(scheme: Scheme, inside: Inside) -> Loop:
    """μ gains the whole change of the signal along the path."""
    if slopes := linear_slopes(scheme.signal):
        along = zip(scheme.axes, slopes, strict=False)
        gained = sum(slope * row(f"d{axis}") for axis, slope in along) + slopes[2] * dt
    else:
        after = _here(scheme.signal, scheme, sp.S.One).xreplace({s.t: NOW + dt})
        gained = after - _here(scheme.signal, scheme).xreplace({s.t: NOW})
    memory = row("mu") if scheme.sampled else inside.predicted(0)
    moved = {axis: POSITION[axis] + row(f"d{axis}") for axis in scheme.axes}
    return loop(mu=memory + decays(scheme.laws.states[0].rate)[1] * gained, **moved)


def _exit(scheme: Scheme, number: int) -> Loop:
    """Note the first exit reached, and when. Independent particles stop there."""
    before, after = (_here(scheme.exits[number], scheme, shift) for shift in (sp.S.Zero, sp.S.One))
    crossed, share = sp.Le(after, 0, evaluate=False), sp.S.One
    if not scheme.sampled:
        share = before / (before + call("abs", after) + SILENCE)
    if scheme.diffusing and not scheme.sampled:
        # A Brownian bridge may touch the boundary between two points that both lie inside.
        touch = sp.exp(-before * after / (s.Dt * dt), evaluate=False)
        crossed = sp.Lt(
            call("high_uniform", word(_FIRST_EXIT_SLOT + number)), touch, evaluate=False
        )
    hit = sp.And(crossed, sp.Lt(row("exit"), sp.S.Half, evaluate=False), evaluate=False)
    code = choose(hit, number + 1, row("exit"))
    stopped = {
        f"d{axis}": choose(sp.Lt(code, sp.S.Half, evaluate=False), row(f"d{axis}"), 0)
        for axis in ("" if scheme.interacting else scheme.axes)
    }
    return loop(exit=code, left_at=choose(hit, NOW + share * dt, row("left_at")), **stopped)


def _reflect(axis: str) -> Loop:
    lower, upper = constant(f"{axis}_lower"), constant(f"{axis}_upper")
    free = POSITION[axis] + row(f"d{axis}")
    overshoot = free - call("least", upper, call("most", lower, free))
    mirrored = (sp.S.Half if axis == "x" else 0) - row("turns")
    return loop(
        **{f"d{axis}": row(f"d{axis}") - 2 * overshoot},
        turns=choose(sp.Gt(call("abs", overshoot), 0, evaluate=False), mirrored, row("turns")),
    )


def _wrap(axis: str) -> Loop:
    lower, upper = constant(f"{axis}_lower"), constant(f"{axis}_upper")
    position, length = POSITION[axis], upper - lower
    jump = choose(position >= upper, length, 0) - choose(position < lower, length, 0)
    return loop(**{axis: position - jump, f"wound_{axis}": row(f"wound_{axis}") + jump})


def _dwell(scheme: Scheme) -> Loop:
    assert scheme.region is not None
    alive = call("least", dt, call("most", 0, row("left_at") - NOW))
    # A diffusing path strays from the middle of its chord, but its ends have the right law.
    shifts = (sp.S.Zero, sp.S.One) if scheme.diffusing and not scheme.sampled else (sp.S.Half,)
    inside = sum(choose(_here(scheme.region, scheme, shift), alive, 0) for shift in shifts)
    return loop(dwell=row("dwell") + inside / len(shifts))


def _estimate(scheme: Scheme, inside: Inside) -> None:
    """Sum cos θ·Δ(v/σ), times exp(log_scale). Its mean over time is the drift."""
    laws, scale = scheme.laws, sp.exp(constant("log_scale"))
    if scheme.sampled:
        run = scale * inside.value(row(average_row(len(laws.averages) - 1)))
    else:
        speed = laws.speed.expression
        speed = row("speed") if inside.varies(speed) else inside.value(speed)
        run = scale * speed / decay_rate(laws, scheme.dim)
        rates = {"root": laws.D_r.expression, "hazard": laws.tumble_rate.expression}
        names = [name for name, rate in rates.items() if rate != 0]
        if len(names) == 1 and log_form(rates[names[0]]) is not None:  # σ itself might overflow
            ratio = sp.exp(constant("log_scale") - row(f"log_{names[0]}"), evaluate=False)
            run = speed * ratio / decay_rate(laws, scheme.dim).xreplace({row(names[0]): sp.S.One})
    inside.add(tally=row("tally") + row("cos") * (run - row("run")), run=run)
