"""First passage from particles. Those that never arrive are counted, not dropped."""

import math
from functools import partial

import numpy as np

from fpaap.core.result import Result, labelled
from fpaap.core.work import Record, stop_if_asked
from fpaap.model.dynamics import Dynamics
from fpaap.model.shapes import Band, Disc, Line
from fpaap.model.survey import TARGET, Survey
from fpaap.particles import ensemble, stepping
from fpaap.particles.budget import announce
from fpaap.particles.compiler.layout import BLOCK, Swarm
from fpaap.particles.ensemble import Run, mean_and_error, moments, share_and_error
from fpaap.particles.spans import fastest_rate
from fpaap.particles.watch import doubled, watched

DEFAULT_PARTICLES = 65_536
_CHECK_EVERY = 200
# With no time limit, particles get this many crossing times; any still left are reported.
_PATIENCE = 200


def _until_gone(run: Run, swarm: Swarm) -> None:
    """Those that remain are packed into ever fewer blocks, so that no time goes on the others."""
    kernel, last = run.kernel, run.schedule.steps
    places, moving = np.arange(swarm.count), swarm
    for first in range(0, last, _CHECK_EVERY):
        stop_if_asked()
        kernel.advance(moving.blocks, first, min(_CHECK_EVERY, last - first))
        remain = np.flatnonzero(moving["exit"] == 0)
        if not remain.size:
            break
        if remain.size <= (len(moving.blocks) - 1) * BLOCK:
            swarm.unpack(places, moving)
            places, moving = places[remain], moving.packed(remain)
    swarm.unpack(places, moving)
    kernel.check(swarm)


def follow(times: np.ndarray, run: Run, task: tuple[int, int]) -> Record:
    kernel = run.kernel
    swarm = kernel.start(run.seed, *task)
    _until_gone(run, swarm)
    arrived, left_at = swarm["exit"] == 1, swarm["left_at"]
    by_then = times + 1e-9 * run.schedule.longest
    return {
        "fates": np.bincount(np.minimum(swarm["exit"], 2).astype(int), minlength=3),
        "arrived": np.searchsorted(np.sort(left_at[arrived]), by_then),
        "gone": np.searchsorted(np.sort(left_at), by_then),
        "mean_stay": moments(np.minimum(left_at, run.schedule.end)),
        "mean_arrival_time": moments(left_at[arrived]),
        **({"time_in_region": moments(swarm["dwell"])} if run.region else {}),
        **kernel.met(swarm),
    }


def _crossing_time(dynamics: Dynamics, survey: Survey) -> float:
    """Roughly how long agents take across the box, by swimming and diffusion together."""
    size = max(high - low for low, high in survey.box[: 1 + survey.planar])
    speed = stepping.top_speed(dynamics, survey)
    slowest = math.exp(max(survey.reach.log_decay[0], -200))
    swimming = (
        size / speed
        + size**2 * fastest_rate(survey) / speed**2
        + min(1 / slowest, 100 * size / speed)
    )
    return 1 / (1 / swimming + 2 * dynamics.agent.Dt / size**2)


def _step_beside_exit(dynamics: Dynamics, survey: Survey, particles: int) -> float:
    """Agents that start on an exit lose a share of about D·dt/8 to the opening kick, an error of
    first order. This step holds it to a third of the statistical error."""
    gaps = [
        abs(bound - side)
        for axis, extent in zip("xy", survey.extents, strict=True)
        for bound, kind in zip(extent[:2], extent[2:], strict=True)
        for side in dynamics.model.start.span(axis)
        if kind in ("absorbing", TARGET)
    ]
    step = 8 / 3 / math.sqrt(particles) / fastest_rate(survey)
    return max(step, min(gaps, default=math.inf) / (4 * stepping.top_speed(dynamics, survey)))


def passage(
    dynamics: Dynamics,
    survey: Survey,
    target: Line | Disc,
    time: float,
    region: Band | Disc | None,
    samples: int,
    particles: int | None = None,
    seed: int = 0,
    step: float | None = None,
    max_hours: float | None = None,
) -> Result:
    particles, adjustable = particles or DEFAULT_PARTICLES, not (step or dynamics.agent.tau_s)
    limit = _step_beside_exit(dynamics, survey, particles)
    expected = time if math.isfinite(time) else _crossing_time(dynamics, survey)
    horizon = time if math.isfinite(time) else _PATIENCE * expected
    schedule, warnings = stepping.choose_steps(
        dynamics, survey, particles, time, 2, step, (target, region), limit, horizon
    )
    times = np.linspace(0, time, samples + 1) if math.isfinite(time) else np.zeros(1)

    def cost(run: Run) -> float:
        return particles * (expected / horizon) * run.schedule.steps

    def simulate(run: Run) -> Record:
        announce(cost(run), max_hours, stepping.remedy(dynamics, survey))
        label = f"particles, {run.schedule.steps} steps"
        return ensemble.add_up(run.spread(label, partial(follow, times), particles))

    run = Run(dynamics.model, survey, schedule, seed, target, region)
    run, totals, notes = watched(run, simulate, particles, cost(run), step, max_hours)
    warnings, bias = warnings + notes, 0.0
    if adjustable:
        run, totals, bias, notes = doubled(run, totals, simulate, partial(_measures, particles))
        warnings += notes

    (remaining, chance, lost), (_, error, lost_error) = share_and_error(totals["fates"], particles)
    if remaining and math.isinf(time):
        warnings.append(f"{remaining:.2g} of the agents were still inside at t = {horizon:.3g}.")
    details = {"lost": lost, "lost_error": lost_error, "remaining": remaining}
    for name in ("mean_stay", "mean_arrival_time", "time_in_region"):
        if name in totals and totals[name][0] > 1:
            details[name], details[f"{name}_error"] = mean_and_error(totals[name])
    arrays = labelled("time", times)
    for name, hits in (("arrived", totals["arrived"]), ("survival", particles - totals["gone"])):
        share, spread = share_and_error(hits, particles)
        arrays |= {name: (("time",), share), f"{name}_error": (("time",), spread)}
    return Result(
        quantity="chance of arrival",
        method="particles",
        value=chance,
        error=math.hypot(run.with_tables(error, particles), bias),
        warnings=tuple(warnings),
        details=details | {"particles": particles, "step": run.schedule.longest, "seed": seed},
        _arrays=arrays if math.isfinite(time) else {},
    )


def _measures(particles: int, totals: Record) -> list[tuple[np.ndarray, np.ndarray]]:
    return [share_and_error(totals["fates"][1], particles), mean_and_error(totals["mean_stay"])]
