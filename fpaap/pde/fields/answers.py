"""The density of agents with their fields, refined until every number meets its goal."""

import math
from functools import reduce

import numpy as np

from fpaap.core.errors import InputError, choose
from fpaap.core.result import Result
from fpaap.core.work import check_memory, current_work
from fpaap.model.habitat import Habitat
from fpaap.pde.fields import kinetic, spacing
from fpaap.pde.fields.equation import Equation
from fpaap.pde.fields.keller_segel import Closure, KellerSegel
from fpaap.pde.fields.march import MOST_SECONDS, REMEDY, STEP_WORK, Collapse, March, Run
from fpaap.pde.fields.plan import Met, Plan, planned
from fpaap.pde.refinement import Ladder, Numbers, Refined, at_fronts, refine, without_dips
from fpaap.pde.space.accuracy import DEFAULT_TOLERANCE, SECONDARY

RUNGS = ("keller-segel", "full")
LEVELS = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128)
_HEADINGS = (4, 6, 8, 12, 16, 24, 32, 48)
_NODES = (3, 4, 6, 8, 11, 15, 20, 27)
# In nominal seconds: refinement stops short of a longer run, and rung "full" is the default only
# if a middling one is shorter than the second.
_COMFORTABLE, _AFFORDABLE = 30.0, 5.0
_MOST_NODES, _MOST_PLANS = 600, 12
_CLOSED = (
    "Rung 'keller-segel' assumes fields that change little over a run, and a weak gradient; the "
    "error leaves that out."
)
Sizes = tuple[int, ...]


class _Replan(Exception):
    pass


def density(
    habitat: Habitat,
    closure: Closure,
    samples: int,
    bins: int,
    window: tuple[float, ...] | None,
    rung: str | None,
    tolerance: float | None = None,
    level: int | None = None,
) -> Result:
    if level is not None and not 3 <= level <= 512:
        raise InputError(f"level should be between 3 and 512; got {level}.")
    size = 200.0 * (samples + 1) * bins ** len(habitat.axes) * (1 + len(habitat.names))
    check_memory(size, "The density", "Lower bins or samples.")
    if samples * STEP_WORK * 10 > MOST_SECONDS:
        raise InputError("samples: so many would take over an hour. Ask for fewer.")
    edges = habitat.bin_edges(bins, window)
    solver = _Solver(habitat, closure, samples, edges, tolerance or DEFAULT_TOLERANCE, level)
    notes = solver.choose(rung and choose("rung", rung, RUNGS))
    found = solver.solve()
    run, values, errors = solver.runs[found.sizes], found.values, found.errors
    fresh, plan = np.zeros(1), solver.plan
    if plan and plan.run:
        fresh = np.exp(-np.linspace(0, habitat.time, samples + 1) * plan.speed / plan.run)
    errors["density"] = at_fronts(errors["density"], fresh)
    errors |= {name: without_dips(errors[name]) for name in ("density", *habitat.names)}
    assert isinstance(run, Run)
    # The start is known exactly, where the grid blurs a point.
    values["density"][0], errors["density"][0] = _starting(habitat, edges), 0
    values["mean_x"][0], errors["mean_x"][0] = habitat.dynamics.model.start.x, 0
    if values["mass"][-1] < 1e-9 * habitat.amount:
        notes.append("Hardly any agents are left, so their mean position has little meaning.")
    arrays, details = habitat.report(edges, values, errors)
    grid = " × ".join(str(n) for n in (*run.cells, *found.sizes[1:]) if n > 1)
    name = RUNGS[solver.plan is not None]
    return Result(
        quantity="mean x",
        method="pde",
        value=values["mean_x"][-1],
        error=errors["mean_x"][-1],
        warnings=(*notes, *found.warnings("Raise level, or use method particles.")),
        details={"rung": name, "level": found.sizes[0], "grid": grid, "steps": run.steps} | details,
        _arrays=arrays,
    )


def _starting(habitat: Habitat, edges: list[np.ndarray]) -> np.ndarray:
    lines = []
    for edge, span, extent in zip(edges, habitat.spans, habitat.extents, strict=True):
        blur, walls = 1e-6 * (edge[1] - edge[0]), np.array(extent[:2])
        inside = spacing.starting_masses(np.clip(edge, *walls), span, blur) / np.diff(edge)
        lines.append(inside / spacing.starting_masses(walls, span, blur))
    return habitat.amount * reduce(np.multiply.outer, lines)


class _Solver:
    """`plan` is None on rung "keller-segel". `runs` keeps each run under its sizes."""

    def __init__(
        self,
        habitat: Habitat,
        closure: Closure,
        samples: int,
        edges: list[np.ndarray],
        tolerance: float,
        level: int | None,
    ) -> None:
        self.habitat, self.closure, self.samples, self.edges = habitat, closure, samples, edges
        self.tolerance, self.level = tolerance, level
        self.plan: Plan | None = None
        self.runs: dict[Sizes, Run | Collapse] = {}

    def choose(self, rung: str | None) -> list[str]:
        """Settle the rung, and give the warnings that go with it."""
        habitat, obstacle = self.habitat, ""
        if habitat.planar:
            obstacle = "is for problems in x alone"
        elif habitat.dynamics.agent.tau_s:
            obstacle = "is for tau_s = 0"
        elif rung != "keller-segel":
            self.plan = self._first_plan()
            obstacle = self._too_costly(_AFFORDABLE if rung is None else MOST_SECONDS / 10)
            if not obstacle:
                return []
        if rung == "full":
            raise InputError(f"rung: 'full' {obstacle}. Use 'keller-segel', or method particles.")
        self.plan = None
        sampled = habitat.dynamics.agent.tau_s or habitat.dynamics.coloured
        return [_CLOSED] + ["Its coefficients are the leading order in tau_s or tau_c."] * bool(
            sampled
        )

    def _first_plan(self) -> Plan:
        """From the start's noise, and a gradient too slight to matter, which wakes every state."""
        habitat, met = self.habitat, Met()
        extent, (low, high) = habitat.extents[0], habitat.spans[0]
        x = np.clip(low + (high - low) * (np.arange(64) + 0.5) / 64, *extent[:2])
        noise = habitat.noise(habitat.variables(habitat.starts([x]), [x], 0.0))
        met.add(1.0, np.ones(64), np.full(64, 1e-6 / extent.length), np.zeros(64), noise)
        return planned(habitat, met, 0.0)

    def _too_costly(self, limit: float) -> str:
        """Why a middling run on rung "full" is out of reach, if it is."""
        assert self.plan
        plan, habitat, level = self.plan, self.habitat, 6
        states = habitat.dynamics.process.size
        if _NODES[2] ** states > _MOST_NODES:
            return f"holds three internal variables, and this agent has {states}"
        length = habitat.extents[0].length
        steps = habitat.time * plan.speed * level / (kinetic.COURANT * plan.finest)
        work = kinetic.cell_work(
            8, _NODES[2] ** states, bool(habitat.dynamics.noise.has(*habitat.medium.fields))
        )
        seconds = steps * (STEP_WORK + work * level * min(length / plan.finest, 40))
        return "would take hours, since runs are so short" if seconds > limit else ""

    def _ladders(self, lowest: int) -> list[Ladder]:
        if level := self.level:
            ladders = [Ladder([max(2 * level // 3, 2), level], 2)]
        else:
            ladders = [Ladder([n for n in LEVELS if n >= lowest], 2, fewest=3)]
        if self.plan:
            ladders.append(Ladder(_HEADINGS, 2))
            ladders += [Ladder(_NODES if z.scale else [1]) for z in self.plan.coordinates]
        return ladders

    def _equation(self, sizes: Sizes) -> Equation:
        if self.plan:
            return kinetic.Kinetic(self.habitat, self.plan, *sizes)
        return KellerSegel(self.habitat, self.closure, sizes[0])

    def _cost(self, sizes: Sizes) -> tuple[float, float]:
        """Bytes and nominal seconds, scaled from the last run."""
        known, run = list(self.runs.items())[-1]
        ratio, inner = sizes[0] / known[0], math.prod(sizes[1:]) / math.prod(known[1:])
        cells = math.prod(run.cells) * ratio ** len(run.cells)
        overhead = min(run.steps * STEP_WORK, run.seconds)
        seconds = ratio * (overhead + (run.seconds - overhead) * inner * ratio ** len(run.cells))
        each = 600 * (1 + len(self.habitat.names)) ** 2 + 200 * math.prod(sizes[1:])
        return cells * (each + 32 * math.prod(sizes[2:]) ** 2), seconds

    def _fits(self, *sizes: int) -> bool:
        size, seconds = self._cost(sizes)
        return size < 1e9 and seconds < _COMFORTABLE and math.prod(sizes[2:]) <= _MOST_NODES

    def _run(self, *sizes: int) -> Run | Collapse:
        if sizes in self.runs:
            return self.runs[sizes]
        if self.level and not self.runs and sizes[0] > 2:
            self._run(2, *sizes[1:])  # a quick one, to learn the cost
        if self.runs:
            size, seconds = self._cost((self.level or sizes[0], *sizes[1:]))
            check_memory(size, "This grid", REMEDY)
            if seconds > MOST_SECONDS:
                raise InputError(
                    f"This grid would take {seconds / 3600:.2g} hours; the limit is 1. {REMEDY}"
                )
            if seconds > 2 * _COMFORTABLE:
                current_work().notice(f"This grid will take about {seconds / 60:.0f} minutes.")
        equation = self._equation(sizes)
        run = March(equation, sizes[0], self.samples).run(self.edges)
        # The drive that a plan cuts off is an error that no ladder sees, so it is kept negligible.
        met = equation.met if isinstance(equation, kinetic.Kinetic) else None
        if self.plan and met and not self.plan.holds(met, self.tolerance / 10):
            self.plan = planned(self.habitat, met, self.tolerance / 30, self.plan)
            raise _Replan
        self.runs[sizes] = run
        return run

    def solve(self) -> Refined:
        for _ in range(_MOST_PLANS):
            try:
                if self.plan:  # the cheapest run finds most of the range
                    self._run(2, *(ladder.sizes[0] for ladder in self._ladders(2)[1:]))
                return self._refined()
            except _Replan:
                self.runs.clear()
        raise InputError(
            "rung 'full': the gradients keep steepening, as they do before a collapse. Ask for an "
            "earlier time, or use method particles."
        )

    def _refined(self) -> Refined:
        """A collapse counts only if finer grids agree on it. Else they alone give the answer."""

        def numbers(*sizes: int) -> Numbers:
            if isinstance(run := self._run(*sizes), Collapse):
                raise _Collapsed
            return run.numbers

        def end(*sizes: int) -> Numbers:
            run = self._run(*sizes)
            return {"time": run.time if isinstance(run, Collapse) else self.habitat.time}

        lowest = LEVELS[0]
        while True:
            ladders = self._ladders(lowest)
            try:
                return refine(ladders, numbers, self._judge, self._fits, len(ladders) > 1, 2)
            except _Collapsed:
                found = refine(ladders, end, self._judge_end, self._fits)
            ended = [sizes for sizes, run in self.runs.items() if isinstance(run, Collapse)]
            lowest = max(ended)[0] + 1
            if found.sizes in ended or self.level or lowest > LEVELS[-3]:
                last = self.runs[max(ended)]
                assert isinstance(last, Collapse)
                raise InputError(
                    f"{last.what} at t = {last.time:.4g} ± {found.errors['time']:.1g}, so there is "
                    f"no density at t = {self.habitat.time:g}. Ask for a time before this collapse."
                )

    def _judge_end(self, values: Numbers, errors: Numbers) -> dict[str, float]:
        return {"time": errors["time"] / values["time"] / (SECONDARY * self.tolerance)}

    def _judge(self, values: Numbers, errors: Numbers) -> dict[str, float]:
        """The last sample has the tolerance, and earlier ones a looser goal."""
        cell = math.prod(edge[1] - edge[0] for edge in self.edges)

        def share(error: np.ndarray, scale: np.ndarray) -> float:
            shares = error.reshape(len(error), -1).sum(axis=1)[1:] / (scale + 1e-300)[1:]
            return max(shares[-1], shares.max() / SECONDARY) / self.tolerance

        def floored(totals: np.ndarray) -> np.ndarray:
            """What has dwindled is judged against a part of what it was."""
            return np.maximum(totals, np.maximum.accumulate(totals) / 10)

        mass, left = floored(values["mass"]), values["mass"] > 1e-9 * self.habitat.amount
        # The share of the agents that is misplaced is half the L1 error.
        excess = {"The density": share(errors["density"] * cell / 2, mass)}
        excess["mass"] = share(errors["mass"], mass)
        excess["mean_x"] = share(errors["mean_x"] * left, values["#moved"].max() + 0 * mass)
        for name in self.habitat.names:
            total = floored(values[f"total_{name}"])
            excess[f"The field {name}"] = share(errors[name] * cell / 2, total)
            excess[f"total_{name}"] = share(errors[f"total_{name}"], total)
        return excess


class _Collapsed(Exception):
    pass
