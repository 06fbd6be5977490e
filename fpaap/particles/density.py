"""Densities, mean squared displacement and orientation correlation from particles."""

import math
from functools import partial

import numpy as np

from fpaap.core.errors import InputError
from fpaap.core.result import Result, labelled
from fpaap.core.work import Record, check_memory
from fpaap.model.dynamics import Dynamics
from fpaap.model.survey import Survey, window_edges
from fpaap.particles import ensemble, scales, stepping
from fpaap.particles.budget import announce
from fpaap.particles.compiler.layout import Swarm
from fpaap.particles.ensemble import Run, mean_and_error, moments, share_and_error
from fpaap.particles.watch import doubled, watched

DEFAULT_PARTICLES = 65_536
_CURVES = ("mean_x", "msd", "orientation_correlation")


def unwrapped(swarm: Swarm) -> np.ndarray:
    """Positions [axis, particle], with the turns around a periodic domain added back."""
    return np.array([swarm[axis] + swarm.get(f"wound_{axis}", 0.0) for axis in "xy"])


def observe(samples: int, edges: list[np.ndarray], run: Run, task: tuple[int, int]) -> Record:
    kernel, steps = run.kernel, run.schedule.sample_steps(samples)
    swarm = kernel.start(run.seed, *task)
    origin, heading = unwrapped(swarm), swarm["turns"]
    frames = []
    for first, last in zip([0, *steps], steps, strict=False):
        kernel.run(swarm, first, last - first)
        alive = swarm.get("exit", 0.0) == 0
        points = np.column_stack([swarm[axis][alive] for axis in "xy"[: len(edges)]])
        squared = ((unwrapped(swarm) - origin) ** 2).sum(axis=0)
        alignment = np.cos(2 * np.pi * (swarm["turns"] - heading))
        if last and not kernel.scheme.sampled:
            # The splitting's closing half turn, averaged exactly.
            alignment *= np.exp(-kernel.decay_rate(swarm) * run.schedule.step(last - 1) / 2)
        curves = zip(_CURVES, (swarm["x"], squared, alignment), strict=True)
        frames.append(
            {"counts": ensemble.histogram(points, edges)}
            | {name: moments(values[alive]) for name, values in curves}
        )
    stacked = {name: np.array([frame[name] for frame in frames]) for name in frames[0]}
    return stacked | kernel.met(swarm)


def _occupied(run: Run, samples: int) -> list[tuple[float, float]]:
    """Bounds a little wider than a few particles ever roam."""
    swarm, steps = run.kernel.start(run.seed, 0, 512), run.schedule.sample_steps(samples)
    seen = []
    for first, last in zip([0, *steps], steps, strict=False):
        run.kernel.run(swarm, first, last - first)
        seen.append([[swarm[axis].min(), swarm[axis].max()] for axis in "xy"])
    low, high = np.min(seen, axis=(0, 2)), np.max(seen, axis=(0, 2))
    return list(zip(low - (high - low) / 4, high + (high - low) / 4, strict=True))


def _measures(totals: Record) -> list[tuple[np.ndarray, np.ndarray]]:
    return [mean_and_error(totals[name][-1]) for name in ("mean_x", "msd")]


def density(
    dynamics: Dynamics,
    survey: Survey,
    time: float,
    samples: int,
    bins: int,
    window: tuple[float, ...] | None,
    particles: int | None = None,
    seed: int = 0,
    step: float | None = None,
    max_hours: float | None = None,
) -> Result:
    if math.isinf(time):
        raise InputError("time: particles need a finite time. Give a long one, or use method pde.")
    particles, axes = particles or DEFAULT_PARTICLES, "xy"[: 1 + survey.planar]
    schedule, warnings = stepping.choose_steps(dynamics, survey, particles, time, samples, step)
    cost = particles * float(schedule.steps)
    announce(cost, max_hours, stepping.remedy(dynamics, survey))
    check_memory(80.0 * samples * bins ** len(axes), "The histograms", "Lower bins or samples.")
    run = Run(dynamics.model, survey, schedule, seed)
    edges = window_edges(survey, bins, window, lambda: _occupied(run, samples))

    def simulate(run: Run) -> Record:
        label = f"particles, {run.schedule.steps} steps"
        return ensemble.add_up(run.spread(label, partial(observe, samples, edges), particles))

    run, totals, notes = watched(run, simulate, particles, cost, step, max_hours)
    warnings, bias = warnings + notes, 0.0
    if not (step or dynamics.agent.tau_s or scales.foreseeable(dynamics)):
        run, totals, bias, notes = doubled(run, totals, simulate, _measures)
        warnings += notes
    schedule = run.schedule

    cell = math.prod(edge[1] - edge[0] for edge in edges)
    arrays = labelled("time", schedule.times(schedule.sample_steps(samples)))
    for axis, edge in zip(axes, edges, strict=True):
        arrays |= labelled(axis, (edge[1:] + edge[:-1]) / 2)
    share, error = share_and_error(totals["counts"], particles)
    dims = ("time", *axes)
    arrays |= {"density": (dims, share / cell), "density_error": (dims, error / cell)}
    curves = {name: mean_and_error(totals[name]) for name in _CURVES}
    curves["mass"] = share_and_error(totals["msd"][:, 0], particles)
    for name, (mean, error) in curves.items():
        arrays |= {name: (("time",), mean), f"{name}_error": (("time",), error)}
    mass = curves["mass"][0][-1]
    if mass * particles < 2:
        warnings.append("The walls absorbed the agents; averages over none are given as 0.")
    details = {"mass": mass, "outside_window": max(mass - share[-1].sum(), 0.0)}
    return Result(
        quantity="mean x",
        method="particles",
        value=curves["mean_x"][0][-1],
        error=math.hypot(run.with_tables(curves["mean_x"][1][-1], particles), bias),
        warnings=tuple(warnings),
        _arrays=arrays,
        details=details | {"particles": particles, "step": schedule.longest, "seed": seed},
    )
