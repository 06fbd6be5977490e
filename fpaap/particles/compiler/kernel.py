"""A compiled scheme with its numbers: it starts particles and advances them."""

import copy
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from fpaap.core.errors import InputError
from fpaap.core.work import Record, stop_if_asked
from fpaap.model import symbols as s
from fpaap.model.bounds import TAIL, Box
from fpaap.model.dynamics import Dynamics
from fpaap.model.numeric import evaluate_all
from fpaap.model.shapes import Band, Disc, Line
from fpaap.model.survey import TARGET, Survey
from fpaap.model.system import SILENCE
from fpaap.particles.compiler.codegen import call, constant, generate, row
from fpaap.particles.compiler.laws import laws_of, state_row
from fpaap.particles.compiler.layout import BLOCK, Swarm
from fpaap.particles.compiler.schedule import Schedule
from fpaap.particles.compiler.scheme import Scheme, step_of
from fpaap.particles.compiler.sensing import GROWTH, Sensed, field_row
from fpaap.particles.compiler.states import BAD_NOISE, BAD_SIGNAL, fault
from fpaap.particles.compiler.streams import particle_keys, starting_uniform
from fpaap.particles.compiler.tables import Bounds, tabulate

NEVER = 1e300
MET = "strain", "extremes"
_NO_TABLE = np.zeros(1)
# Particle-steps between chances to stop: 0.03 s at the nominal speed.
_PIECE = 2**22
# An epoch's ends are sensed this share of a step inside it, clear of a jump's round-off.
_MARGIN = 1e-4
# A step this much shorter than usual moves nothing.
_INSTANT = 1e-30
_REST_LEVELS = 65


def open_scheme(dynamics: Dynamics) -> Scheme:
    """The model's scheme with no walls or targets."""
    agent = dynamics.agent
    return Scheme(
        laws=laws_of(dynamics),
        signal=dynamics.signal,
        noise=sp.S.Zero if dynamics.silent and agent.tau_s else dynamics.noise,
        sampled=agent.tau_s > 0,
        diffusing=agent.Dt > 0,
        dim=dynamics.dim,
    )


def table_bounds(box: Box, noise: tuple[float, float]) -> Bounds:
    return (*zip(box.low, box.high, strict=True), noise)


class Kernel:
    """`bounds` are the ranges of the states and W, for a scheme that has averages to tabulate."""

    def __init__(
        self,
        dynamics: Dynamics,
        scheme: Scheme,
        steps: Schedule | float,
        numbers: dict[str, float] | None = None,
        bounds: Bounds = (),
    ) -> None:
        self.dynamics, self.scheme = dynamics, scheme
        self.schedule = steps if isinstance(steps, Schedule) else Schedule.even(steps)
        loops, self._faults = step_of(scheme)
        self.program, self.tables = generate(loops), None
        self.states = [state_row(i) for i in range(len(scheme.laws.states))]
        own = dict(numbers or {})
        if averages := scheme.laws.averages:
            self.tables = tabulate(dynamics.model, averages, bounds, scheme.varying_noise)
            own |= self.tables.numbers
        self._table = self.tables.values if self.tables else _NO_TABLE
        own["grid_start"] = len(self._table)
        self._rests: dict[tuple[float, float], Any] = {}
        self._values = dynamics.numbers | {f"#{name}": value for name, value in own.items()}
        epochs = list(zip(self.schedule.firsts, self.schedule.epochs, strict=True))
        self._constants = [
            self._constants_for(first, start, step, start + (steps - _MARGIN) * step)
            for first, (start, step, steps) in epochs
        ]
        self._instants = [
            self._constants_for(first, start + _MARGIN * step, _INSTANT * step, NEVER)
            for first, (start, step, _) in epochs
        ]
        self._ends = [*self.schedule.firsts[1:], math.inf]
        self._advance, self._parts = self.program.advance, self.program.parts
        self._change: Callable[[float, float], None] | None = None

    def coupled(
        self, size: int, change: Callable[[float, float], None]
    ) -> tuple["Kernel", np.ndarray]:
        """A copy with a grid of its own, and that grid. Once the particles have moved, and before
        they read it, `change(t, step)` takes it to the end of the step."""
        twin = copy.copy(self)
        twin._table, twin._change = np.append(self._table, np.zeros(size)), change
        return twin, twin._table[len(self._table) :]

    def _constants_for(self, first: int, start: float, step: float, last: float) -> np.ndarray:
        clock = {"#first": first, "#t0": start, "#dt": step, "#t_last": last}
        return evaluate_all(self.program.constants, self._values | clock)

    def start(
        self,
        seed: int,
        first: int,
        count: int,
        place: np.ndarray | None = None,
        state: tuple[float, ...] | None = None,
        given: Mapping[str, np.ndarray] = {},
    ) -> Swarm:
        """Particles `first` onwards as the model starts them, or at `place`, or in `state`.

        `given` holds further rows, and the noise W where only a grid knows it.
        """
        dynamics, start = self.dynamics, self.dynamics.model.start
        keys = particle_keys(seed, first, count)
        if place is None:
            x = start.x + start.width * (starting_uniform(keys, 0) - 0.5)
            y = start.y + start.height * (starting_uniform(keys, 1) - 0.5)
        else:
            x, y = place.T
        share = 2 * starting_uniform(keys, 2) - 1
        angle = {"uniform": np.pi * share, "cosine": np.arcsin(share)}.get(
            start.heading, start.heading
        )
        own = list(state or self._resting(given["W"] if given else dynamics.noise_at(x, y, 0.0)))
        if dynamics.coloured:
            radius = np.sqrt(-2 * np.log(starting_uniform(keys, 3)))
            own.append(radius * np.cos(2 * np.pi * starting_uniform(keys, 4)))
        rows = {
            "key": keys,
            "x": x,
            "y": y,
            "turns": angle / (2 * np.pi) % 1,
            "sin": np.sin(angle),
            "cos": np.cos(angle) if dynamics.dim == 2 else share,
            "left_at": NEVER,
            "allowance": -np.log(starting_uniform(keys, 5)),
            **dict(zip(self.states, own, strict=True)),
            **given,
        }
        for axis in range(len(own) + 1):
            rows |= {f"least{axis}": NEVER, f"most{axis}": -NEVER}
        swarm = Swarm(self.program.rows, count)
        for name in rows.keys() & set(swarm.rows):
            swarm[name] = rows[name]
        if not self.scheme.sampled:
            self._reopen(swarm.blocks, 0)
        return swarm

    def _resting(self, noise: np.ndarray) -> np.ndarray:
        """The starting state in each particle's noise. A search for rest is slow, so it is made
        once, on levels that the tasks of a run share."""
        dynamics, low, high = self.dynamics, float(noise.min()), float(noise.max())
        if high - low < SILENCE:  # the far tail of a bump may all but underflow
            if (low, low) not in self._rests:
                self._rests[low, low] = dynamics.starting_state(low)
            return self._rests[low, low]
        if dynamics.system.size == 1:
            return np.zeros(1)
        if dynamics.system.forms.cascade and not self.tables:
            return dynamics.starting_state(noise)
        from scipy.interpolate import CubicSpline

        grain = 2.0 ** math.ceil(math.log2(high)) / 16
        span = grain * math.floor(low / grain), grain * math.ceil(high / grain)
        if span not in self._rests:
            levels = np.linspace(*span, _REST_LEVELS)
            self._rests[span] = CubicSpline(levels, dynamics.starting_state(levels), axis=1)
        return self._rests[span](noise)

    def advance(self, blocks: np.ndarray, first: int, steps: int) -> None:
        """Take the steps numbered from `first`, in place."""
        while steps > 0:
            index = self.schedule.index(first)
            if index and first == self.schedule.firsts[index]:
                self._reopen(blocks, index)
            taken = int(min(steps, self._ends[index] - first))
            if self._change:
                self._advance_coupled(blocks, index, first, taken)
            else:
                self._advance(blocks, self._constants[index], self._table, first, taken)
            first, steps = first + taken, steps - taken

    def _advance_coupled(self, blocks: np.ndarray, index: int, first: int, steps: int) -> None:
        assert self._change
        (move, read), (start, step, _) = self._parts, self.schedule.epochs[index]
        for number in range(first, first + steps):
            stop_if_asked()
            move(blocks, self._constants[index], self._table, number, 1)
            self._change(start + (number - self.schedule.firsts[index]) * step, step)
            read(blocks, self._constants[index], self._table, number, 1)

    def _reopen(self, blocks: np.ndarray, index: int) -> None:
        """Cross into an epoch. Its first turn is half a step's worth from each side of the edge.

        A copy takes a step of no length, and so senses the new side with the kernel's own code.
        """
        stop_if_asked()
        sensed, first = blocks.copy(), self.schedule.firsts[index]
        self._advance(sensed, self._instants[index], self._table, first, 1)
        rows = self.program.rows
        old, new = (
            dict(zip(rows, array.reshape(len(blocks), -1, BLOCK).swapaxes(0, 1), strict=True))
            for array in (blocks, sensed)
        )
        ratio = self.schedule.step(first - 1) / self.schedule.step(first) if index else 0.0
        if "root" in old:
            old["root"][:] = np.hypot(old["root"] * math.sqrt(ratio), new["root"]) / math.sqrt(2)
        if "hazard" in old:
            before = np.minimum(old["hazard"], 1e200) * ratio / 2
            old["hazard"][:] = total = before + np.minimum(new["hazard"], 1e200) / 2
            if "persistence" in old:
                gap = old["persistence"] - new["persistence"]
                old["persistence"][:] = new["persistence"] + gap * before / (total + (total == 0))
        for name in (name for name in rows if name.startswith("last_") or name == "fault"):
            old[name][:] = new[name]

    def run(self, swarm: Swarm, first: int, steps: int) -> None:
        """Advance and check, in pieces short enough that an interrupt gets through."""
        piece = max(_PIECE // (len(swarm.blocks) * BLOCK), 1)
        for done in range(0, steps, piece):
            stop_if_asked()
            self.advance(swarm.blocks, first + done, min(piece, steps - done))
        self.check(swarm)

    def met(self, swarm: Swarm) -> Record:
        """After a whole run: the strain with the time that it built up over, and `extremes`."""
        stays = swarm.get("left_at", NEVER) if not self.scheme.interacting else NEVER
        duration = np.minimum(stays, np.full(swarm.count, self.schedule.end)).sum()
        strain = swarm.get("strain", 0.0).sum()
        return {"strain": np.array([strain, duration]), "extremes": self.extremes(swarm)}

    def extremes(self, swarm: Swarm) -> np.ndarray:
        """(−least, most) of each state and of W, as far as tables were asked for them."""
        found = np.full((len(self.states) + 1, 2), -NEVER)
        for axis in (axis for axis in range(len(found)) if f"least{axis}" in swarm):
            found[axis] = -swarm[f"least{axis}"].min(), swarm[f"most{axis}"].max()
        return found

    def decay_rate(self, swarm: Swarm) -> np.ndarray:
        """σ in the plane, where the last step ended."""
        root, hazard = (np.minimum(swarm.get(name, 0.0), 1e100) for name in ("root", "hazard"))
        return root**2 + hazard * (1 - swarm.get("persistence", 0.0))

    def check(self, swarm: Swarm) -> None:
        if "fault" in swarm and (faults := swarm["fault"]).any():
            raise InputError(self._faults[int(faults[faults > 0][0]) - 1])
        if "W" in swarm and not np.all(swarm["W"] > -1e-12):
            raise InputError(BAD_NOISE)
        laws = self.scheme.laws
        messages = {name: fault(z.label) for name, z in zip(self.states, laws.states, strict=True)}
        messages |= {"mu": BAD_SIGNAL, "cos": fault(laws.D_r.label), "x": fault(laws.speed.label)}
        for name, message in messages.items():
            if not np.isfinite(swarm.lanes(name)).all():
                raise InputError(message)


def spatial_kernel(
    dynamics: Dynamics,
    survey: Survey,
    schedule: Schedule,
    target: Line | Disc | None = None,
    region: Band | Disc | None = None,
    interacting: bool = False,
    bounds: Bounds | None = None,
    grid: tuple[str, dict[str, float]] | None = None,
) -> Kernel:
    """The kernel for a landscape with its walls. The target, if any, is exit number 1.

    `bounds` are those of the tables, where the survey's have proved too narrow. `grid` holds the
    axes and the constants of the fields' grid.
    """
    domain, step = dynamics.model.environment.domain, schedule.longest
    periods = survey.periods
    numbers: dict[str, float] = {}
    exits: list[Any] = []
    mirrors, rings = "", ""
    if isinstance(target, Disc):
        exits.append(_distance_to(target, "target", periods, numbers))
    stride = survey.reach.top_speed * step + TAIL * math.sqrt(2 * dynamics.agent.Dt * step)
    for axis, extent in zip("xy", survey.extents, strict=True):
        if stride > extent.length:
            raise InputError(
                f"{axis}_max: the walls are closer than one step; lower tau_s or step."
            )
        # A population swims on past its target, so the wall behind a line target still stands.
        walls = domain.extent(axis) if interacting else extent
        mirrors += axis * ("reflecting" in walls[2:])
        rings += axis * extent.periodic
        for side, inward in (("lower", 1), ("upper", -1)):
            solid = getattr(walls, f"{side}_kind") in ("reflecting", "periodic")
            numbers[f"{axis}_{side}"] = getattr(walls, side) if solid else -inward * NEVER
            if (kind := getattr(extent, f"{side}_kind")) in (TARGET, "absorbing"):
                numbers[f"{axis}_{side}_exit"] = getattr(extent, side)
                distance = inward * (s.symbol(axis) - constant(f"{axis}_{side}_exit"))
                exits.insert(0 if kind == TARGET else len(exits), distance)
    inside = None
    if isinstance(region, Disc):
        inside = _distance_to(region, "region", periods, numbers) <= 0
    elif region is not None and periods[0]:
        middle, half = (region.left + region.right) / 2, (region.right - region.left) / 2
        numbers |= {"region_x": middle, "region_radius": half}
        inside = call("abs", _gap("x", "region", periods[0])) <= constant("region_radius")
    elif region is not None:
        numbers |= {"left": region.left, "right": region.right}
        inside = sp.And(s.x >= constant("left"), s.x <= constant("right"))
    scheme = replace(
        open_scheme(dynamics),
        reflecting=mirrors,
        periodic=rings,
        exits=tuple(exits),
        region=inside,
        interacting=interacting,
        # Coloured noise has brief rates far beyond any step, and they only randomise a heading.
        watched=not (dynamics.agent.tau_s or dynamics.coloured),
    )
    if grid:
        scheme, numbers = _sensing(scheme, dynamics, grid[0]), numbers | grid[1]
    box = survey.reach.states
    if interacting:  # pushed agents can outrun their own speed
        box = box.reaching(0, 2 * box.low[0], 2 * box.high[0], box.spread[0])
    planned = bounds or table_bounds(box, survey.noise_range)
    return Kernel(dynamics, scheme, schedule, numbers, planned)


def _sensing(scheme: Scheme, dynamics: Dynamics, axes: str) -> Scheme:
    """The scheme with a row for each field that it uses, and for growth."""
    medium = dynamics.medium
    assert medium
    felt = sp.Tuple(scheme.signal, scheme.noise)
    used = {field: field_row(i) for i, field in enumerate(medium.fields) if felt.has(field)}
    signal, noise = felt.xreplace({field: row(name) for field, name in used.items()})
    layers = (*used.values(), *[GROWTH] * (medium.growth.expression != 0))
    return replace(scheme, signal=signal, noise=noise, sensed=Sensed(layers, axes))


def _gap(axis: str, name: str, period: float) -> sp.Expr:
    """From the nearest image of a shape's centre to the particle, along one axis."""
    gap = s.symbol(axis) - constant(f"{name}_{axis}")
    length = constant(f"{axis}_upper") - constant(f"{axis}_lower")
    return length * call("wrap_turns", gap / length) if period else gap


def _distance_to(
    disc: Disc, name: str, periods: tuple[float, float], numbers: dict[str, float]
) -> sp.Expr:
    numbers |= {f"{name}_{key}": value for key, value in vars(disc).items()}
    across, up = (_gap(axis, name, period) for axis, period in zip("xy", periods, strict=True))
    return sp.sqrt(across**2 + up**2) - constant(f"{name}_radius")
