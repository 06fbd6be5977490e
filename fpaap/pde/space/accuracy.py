"""Refining a position problem, and saying where its error cannot be trusted."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from fpaap.core.errors import InputError
from fpaap.core.work import check_memory, current_work
from fpaap.model.shapes import Disc
from fpaap.pde.refinement import Judge, Ladder, Numbers, Refined, refine
from fpaap.pde.space.axis import EXITS
from fpaap.pde.space.cost import planned
from fpaap.pde.space.position import History, Solver, fitted
from fpaap.pde.space.problem import Levels, Problem
from fpaap.pde.space.readings import tilts
from fpaap.pde.space.solutions import Solutions, doubted

DEFAULT_TOLERANCE = 3e-3
# The goal of every number but the main ones, in tolerances.
SECONDARY = 3
LEVELS = (2, 3, 4, 6, 8, 12, 16, 24, 32)
# Cells are cheap on a line, and the front of an aimed start needs many.
_CELLS = (*LEVELS, 48, 64)
# Automatic refinement stops short of these bytes, or seconds for all of a question's grids. A grid
# that would take an hour is refused.
_BYTES, _SECONDS, _MOST_SECONDS = 1e9, 45, 3600
# The seconds for early times alone, on a line and in a plane, where a grid gains far less for them.
_SECONDS_FOR_CURVES = 15, 4
_QUICK_SECONDS = 0.2
# A start within this many runs of an exit grazes it. Tried from 0 to 0.06 runs, in a slab.
_GRAZING = 0.01
# After three readings a bin of an aimed start was off by six errors.
_FEWEST_READINGS = 6
_REMEDY = "Raise level, or use method particles."


def refined(
    problem: Problem,
    level: int | None,
    measure: Callable[[History], Numbers],
    judge: Judge,
    curves: tuple[str, ...],
) -> tuple[Refined, dict[str, Any], list[str]]:
    """The measures on the finest grid, its details, and warnings.

    Cells, headings and states are refined apart, each only as far as it needs: on the full rung
    the cost goes as the cube of the last two. A given `level` fixes all three.
    `curves` names the goals for early times, where a front can defeat any grid. They get less time.
    """
    if level is not None and not 3 <= level <= 512:
        raise InputError(f"level should be between 3 and 512; got {level}.")
    _check_cost(problem, Levels(*[level or LEVELS[1]] * 3))
    problem, cells = fitted(problem), _cells(problem)
    if level:
        ladders = [replace(cells, sizes=(max(2 * level // 3, 2), level), fewest=2)]
    else:
        headings, *states = problem.inner_shape(Levels(2, 2, 2))
        ladders = [
            cells,
            _headings(problem) if headings > 1 else Ladder(LEVELS[:1]),
            _states(problem) if max(states, default=1) > 1 else Ladder(LEVELS[:1]),
        ]
        if _shows_exit_layer(problem):
            ladders[:2] = [replace(each, order=1, fewest=each.fewest + 1) for each in ladders[:2]]

    def levels(*sizes: int) -> Levels:
        if level:
            return Levels(*sizes * 3)
        # Nodes go as the level's logarithm. States that are still unsettled at 12 have a jump or
        # a kink, and converge only as a power, so from there the nodes grow with the size.
        return Levels(sizes[0], sizes[1], max(sizes[2], round(2 ** (0.3 * sizes[2]))))

    solutions = Solutions(problem, measure)
    gaps = _model_errors(problem, measure) if problem.dynamics.agent.tau_s else None

    def eased(values: Numbers, errors: Numbers) -> dict[str, float]:
        """Refining is idle once the grid's error is small beside the model's."""
        floors, shares = judge(values, gaps) if gaps else {}, judge(*doubted(values, errors))
        return {name: share / max(floors.get(name, 0) / 3, 1) for name, share in shares.items()}

    def final(values: Numbers, errors: Numbers) -> dict[str, float]:
        return {name: n for name, n in eased(values, errors).items() if name not in curves}

    def climb(judge: Judge, seconds: float) -> Refined:
        return refine(
            ladders,
            lambda *sizes: solutions.at(levels(*sizes)),
            judge,
            lambda *sizes: solutions.fits(levels(*sizes), _BYTES, seconds),
            separable=True,
        )

    if not level and all(ladder.sizes[1:] for ladder in ladders):
        solutions.consider_adding(eased)
    found = climb(eased, _SECONDS_FOR_CURVES[problem.survey.planar])
    if set(found.missed) - set(curves) or not _tried(ladders, found):
        found = climb(final, _SECONDS)
    excess = eased(found.values, found.errors)
    found = Refined(found.sizes, *doubted(found.values, found.errors), excess)
    finest = levels(*found.sizes)
    shape = [axis.size for axis in problem.axes(finest.cells)]
    shape += problem.inner_shape(finest)
    details = {
        "rung": problem.rung,
        "level": finest.cells,
        "grid": " × ".join(str(n) for n in shape if n > 1),
    }
    warnings = found.warnings(_REMEDY)
    if not warnings and not _tried(ladders, found):
        warnings.append(f"Only the two coarsest grids fit, and may agree by accident. {_REMEDY}")
    if gaps:
        found = replace(found, errors={n: e + gaps[n] for n, e in found.errors.items()})
        if any(n > 1 for name, n in judge(found.values, gaps).items() if name not in curves):
            warnings.append(
                "With sampled noise the equation only approximates the map, by more than the "
                "tolerance. The error includes an estimate of that; method particles has none."
            )
    return found, details, warnings + _cautions(problem, level)


def affordable(problem: Problem) -> bool:
    """Whether the coarsest grids that can judge an error fit the budget."""
    plan = planned(problem, Levels(*[LEVELS[1]] * 3))
    return plan.bytes < _BYTES and 4 * plan.seconds < _SECONDS


def _distance_to_leave(problem: Problem) -> float:
    """From the start to the nearest exit, or across a disc that is the target."""
    start, extents = problem.dynamics.model.start, problem.survey.extents
    exits = [
        abs((extent.lower, extent.upper)[side] - place)
        for extent, place in zip(extents, (start.x, start.y), strict=True)
        for side in (0, 1)
        if extent[2 + side] in EXITS
    ]
    if isinstance(problem.target, Disc):
        exits.append(problem.target.radius)
    elif problem.ray and problem.target:
        exits.append(problem.target.x)
    return min(exits, default=math.inf)


def _model_errors(problem: Problem, measure: Callable[[History], Numbers]) -> Numbers:
    """How far each number moves under the tilts of sampled noise. A coarse grid shows that."""
    distance = max(_distance_to_leave(problem), problem.speed * problem.dynamics.agent.tau_s)
    changed = tilts(problem.dynamics, problem.survey, distance, problem.time)
    plain, *others = (
        measure(Solver(problem.with_(tilt=tilt), Levels(*[LEVELS[1]] * 3)).solve())
        for tilt in (problem.tilt, *changed)
    )
    return {name: sum(np.abs(other[name] - plain[name]) for other in others) for name in plain}


def _tried(ladders: list[Ladder], found: Refined) -> bool:
    """Whether every ladder was climbed as far as it must be."""
    pairs = zip(ladders, found.sizes, strict=True)
    return all(size >= ladder.sizes[: ladder.fewest][-1] for ladder, size in pairs)


def _check_cost(problem: Problem, levels: Levels) -> None:
    remedy = "Lower level or samples, choose a lower rung, or use method particles."
    *_, size, seconds = planned(problem, levels)
    check_memory(size, "This grid", remedy)
    if seconds > _MOST_SECONDS:
        raise InputError(
            f"This grid would take {seconds / 3600:.2g} hours; the limit is 1. {remedy}"
        )
    if seconds > 60:
        current_work().notice(f"This grid will take about {seconds / 60:.0f} minutes.")


def _cautions(problem: Problem, level: int | None) -> list[str]:
    """What converges too slowly or unevenly for the change between grids to measure."""
    survey, cautions = problem.survey, []
    for name in survey.curved:
        cautions.append(
            f"{name} has an oblique, curved or moving jump, which cells cannot follow, so the "
            "error may be too small. Smooth it with tanh, or use method particles."
        )
    if problem.rung == "full" and problem.dynamics.coloured and problem.dynamics.kinked_motion:
        cautions.append(
            "In coloured noise a rate that bends or jumps falls between the few nodes of the "
            "states, so the error may be too small. Smooth it, or use method particles."
        )
    # A random walk first lands this far beyond a line: −ζ(1/2)/√(2π) of its step.
    overshoot = 0.5826 * math.sqrt(2 * problem.dynamics.agent.Dt * problem.dynamics.agent.tau_s)
    if overshoot > DEFAULT_TOLERANCE * _distance_to_leave(problem):
        cautions.append(
            "With sampled noise an agent is seen to leave only at a reading, and Dt has then taken "
            f"it {overshoot:.2g} past the exit. The error leaves that out; use method particles."
        )
    readings = problem.time / problem.samples / (problem.dynamics.agent.tau_s or 1e-300)
    if readings < _FEWEST_READINGS:
        cautions.append(
            f"There are only {readings:.2g} readings between samples. The equation cannot follow "
            "single readings, so the error at early times may be too small. Use method particles."
        )
    if level and _grazes_an_exit(problem):
        cautions.append(
            "The agents start on or beside an exit, where one level cannot judge the grazing "
            "headings, so the error may be too small. Leave level out."
        )
    # In uniform noise there is no such layer, unless all agents turn that fast.
    fastest = survey.reach.log_decay[int(survey.noise_range[1] > survey.noise_range[0])]
    if fastest > math.log(1e4 * survey.reach.relaxation[0]) and not problem.dynamics.agent.tau_s:
        cautions.append(
            f"Turning rates reach 1e{fastest / math.log(10):.0f}. No grid "
            "resolves the layer where agents enter the noise, so the error may be too small. Real "
            "readings take time: consider tau_s > 0."
        )
    return cautions


def _cells(problem: Problem) -> Ladder:
    """The orders are those seen for discs on a torus, and for starts on the edge of a strip."""
    disc, start = isinstance(problem.target, Disc), problem.dynamics.model.start
    diffuses = problem.rung == "keller-segel" or problem.dynamics.agent.Dt
    on_a_jump = any(
        np.abs(np.subtract(start.span(name), jump)).max() < 1e-6 * np.ptp(side)
        for name, jumps, side in zip("xy", problem.survey.jumps, problem.survey.box, strict=False)
        for jump in jumps
    )
    if on_a_jump or (disc and diffuses):
        return Ladder(_CELLS, order=1, fastest=2, fewest=3)
    return Ladder(_CELLS, order=1.5 if disc else 2, fewest=3)


def _headings(problem: Problem) -> Ladder:
    if _grazes_an_exit(problem):
        return Ladder(LEVELS, order=1, fastest=1, fewest=4)
    # Seen from less than a run away, a disc falls between few headings differently each time.
    rays = isinstance(problem.target, Disc) and problem.target.radius < _longest_run(problem)
    # So does a single heading.
    aimed = not isinstance(problem.dynamics.model.start.heading, str)
    return Ladder(LEVELS, order=2, fewest=2 + (rays or aimed or bool(problem.ray)))


def _states(problem: Problem) -> Ladder:
    _, *counts = problem.inner_shape(Levels(*[LEVELS[1]] * 3))
    if problem.resolved(tuple(counts)).holds_jump:  # answers swing as the nodes pass it
        return Ladder(LEVELS, order=1, fastest=1, fewest=4)
    return Ladder(LEVELS, order=2, fewest=3)


def _shows_exit_layer(problem: Problem) -> bool:
    """The density is singular at an exit, which adds a small error of nearly first order.

    It leads only once the rest is below about 1e-4, as on the first grids of quick problems.
    """
    exits = problem.rung != "keller-segel" and math.isfinite(_distance_to_leave(problem))
    return exits and planned(problem, Levels(8, 6, 4)).seconds < _QUICK_SECONDS


def _longest_run(problem: Problem) -> float:
    return problem.speed * math.exp(min(-problem.survey.reach.log_decay[0], 100))


def _grazes_an_exit(problem: Problem) -> bool:
    """Whether the start is so near an exit that the fate of grazing agents is hard to resolve.

    At a distance d it turns on angles of (d/run)^(1/3), and the coarsest headings are 0.4 apart.
    """
    start, survey = problem.dynamics.model.start, problem.survey
    if problem.rung == "keller-segel":
        return False
    near = _GRAZING * _longest_run(problem)
    for name, extent in zip("xy", survey.extents, strict=True):
        for side in (0, 1):
            apart = np.abs(np.subtract(start.span(name), extent[side])).max()
            entering = (name, side, start.heading) == ("x", 0, "cosine")
            if extent[2 + side] in EXITS and apart < near and not entering:
                return True
    return False
