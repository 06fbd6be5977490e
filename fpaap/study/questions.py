"""The questions that can be put to a model. Each takes a method and returns a `Result`."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial, wraps
from inspect import unwrap
from typing import Any, ParamSpec

from fpaap.model.dynamics import Dynamics
from fpaap.model.errors import AccuracyWarning, InputError, choose
from fpaap.model.model import Model
from fpaap.model.result import Result
from fpaap.model.shapes import Band, Disc, Line
from fpaap.model.survey import Survey, survey
from fpaap.study.options import option, options_for
from fpaap.study.progress import shown
from fpaap.theory import prediction

METHODS = {
    "drift": ("theory", "pde", "spectral", "particles"),
    "passage": ("pde", "particles"),
    "density": ("pde", "particles"),
}
_PARTICLE_OPTIONS = ("particles", "seed", "step", "max_hours")
_Arguments = ParamSpec("_Arguments")


def question(answer: Callable[_Arguments, Result]) -> Callable[_Arguments, Result]:
    """Show progress, and raise the result's warnings as Python warnings."""

    @wraps(answer)
    def public(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> Result:
        result = quietly(answer, *arguments, **keywords)
        for text in result.warnings:
            warnings.warn(text, AccuracyWarning, stacklevel=2)
        return result

    return public


def quietly(asked: Callable[..., Result], /, *arguments: Any, **keywords: Any) -> Result:
    """Ask a question, leaving its warnings in the result."""
    with shown():
        return unwrap(asked)(*arguments, **keywords)


def _dynamics(model: Model) -> Dynamics:
    if not isinstance(model, Model):
        raise InputError(f"model should be a Model; got {model!r:.60}.")
    return Dynamics(model)


def _required(key: str, value: Any) -> Any:
    if value is None:
        raise InputError(f"{key} needs a value.")
    return option(key, value)


def _finite_time(time: float) -> float:
    if math.isinf(time := _required("time", time)):
        raise InputError("time should be finite here.")
    return time


@question
def drift(
    model: Model,
    method: str = "theory",
    *,
    rtol: float | None = None,
    seed: int = 0,
    step: float | None = None,
    max_hours: float | None = None,
) -> Result:
    """The steady velocity up a linear gradient in uniform noise, v_d = v0⟨cos θ⟩.

    "theory" is the weak-gradient form (v0/d)·G v0 m_c τ_M/(1 + (d − 1) D_base τ_M), with the gain
    G = β/Θ. "pde" (finite volumes, with the density) and "spectral" solve the Fokker–Planck
    equation with no closure. "particles" simulates. The last three work until their error is below
    `rtol` of the value. `seed`, `step` and `max_hours` (of processor time) concern particles.
    """
    dynamics, method = _dynamics(model), choose("method", method, METHODS["drift"])
    given = {"rtol": rtol, "seed": seed, "step": step, "max_hours": max_hours}
    options = options_for(tuple(given) if method == "particles" else ("rtol",), **given)
    if method == "theory":
        return prediction.drift(dynamics)
    if method == "particles":
        from fpaap.particles import drift as simulation

        return simulation.drift(dynamics, **options)
    if method == "pde":
        from fpaap.pde import drift as finite_volumes

        return finite_volumes.drift(dynamics, **options)
    from fpaap.pde import sampled, spectral

    return (sampled if model.agent.tau_s else spectral).drift(dynamics, **options)


def _position_problem(
    dynamics: Dynamics, land: Survey, rung: str | None, time: float, samples: int, *shapes: Any
) -> tuple[Any, list[str]]:
    from fpaap.pde.problem import Problem
    from fpaap.pde.refinement import choose_rung

    rung, notes = choose_rung(dynamics, land, rung)
    closure = partial(prediction.local_coefficients, dynamics)
    return Problem(dynamics, land, rung, closure, time, samples, *shapes), notes


@question
def passage(
    model: Model,
    target: Line | Disc,
    time: float,
    method: str = "pde",
    *,
    region: Band | Disc | None = None,
    samples: int = 20,
    rung: str | None = None,
    tolerance: float | None = None,
    level: int | None = None,
    particles: int | None = None,
    seed: int = 0,
    step: float | None = None,
    max_hours: float | None = None,
) -> Result:
    """The chance of reaching `target` by `time`; with `time=math.inf`, the splitting probability.

    The details give the shares `lost` to absorbing walls and `remaining`, the `mean_stay` before
    leaving or `time`, the `mean_arrival_time` of those that arrive, and the `time_in_region`.
    `data` holds the arrival and survival curves at `samples` equal intervals.

    "pde" solves the highest `rung` that applies ("full", "local" or "keller-segel") and refines to
    the absolute `tolerance`, unless `level` fixes the grid. "particles" follows that many agents.
    """
    dynamics, method = _dynamics(model), choose("method", method, METHODS["passage"])
    target, time, region = (
        _required("target", target),
        _required("time", time),
        option("region", region),
    )
    samples = _required("samples", samples)
    options = options_for(
        _PARTICLE_OPTIONS if method == "particles" else ("tolerance", "level"),
        tolerance=tolerance,
        level=level,
        particles=particles,
        seed=seed,
        step=step,
        max_hours=max_hours,
    )
    land = survey(dynamics, time, target, region)
    if method == "particles":
        from fpaap.particles import passage as simulation

        return simulation.passage(dynamics, land, target, time, region, samples, **options)
    from fpaap.pde import refinement

    problem, notes = _position_problem(dynamics, land, rung, time, samples, target, region)
    result = refinement.passage(problem, **options)
    return replace(result, warnings=(*notes, *result.warnings))


@question
def density(
    model: Model,
    time: float = math.inf,
    method: str = "pde",
    *,
    samples: int = 4,
    bins: int = 40,
    window: tuple[float, ...] | None = None,
    rung: str | None = None,
    tolerance: float | None = None,
    level: int | None = None,
    particles: int | None = None,
    seed: int = 0,
    step: float | None = None,
    max_hours: float | None = None,
) -> Result:
    """The density of positions at `samples` equal intervals up to `time`, or in the steady state.

    It is averaged over `bins` along x, and along y if anything depends on y, across `window`:
    (x_min, x_max) or (x_min, x_max, y_min, y_max). The value is the final mean x. Particles also
    give the mean squared displacement and the orientation correlation. `tolerance` bounds the
    share of agents that the grid misplaces; the other options are those of `passage`.

    `rung="heading"` solves the paper's equation ∂P/∂t = ∂θ²(D_base (1 − χ cos θ) P) instead, and
    its value is the drift.
    """
    dynamics, method = _dynamics(model), choose("method", method, METHODS["density"])
    time, samples, bins = (
        _required("time", time),
        _required("samples", samples),
        _required("bins", bins),
    )
    window = option("window", window)
    options = options_for(
        _PARTICLE_OPTIONS if method == "particles" else ("tolerance", "level"),
        tolerance=tolerance,
        level=level,
        particles=particles,
        seed=seed,
        step=step,
        max_hours=max_hours,
    )
    if method == "pde" and str(rung).lower() == "heading":
        from fpaap.pde import heading

        theory = prediction.drift(dynamics).details
        return heading.density(
            dynamics, theory["log_D_base"], theory["chi_eff"], time, samples, bins
        )
    land = survey(dynamics, time)
    if method == "particles":
        from fpaap.particles import density as simulation

        return simulation.density(dynamics, land, time, samples, bins, window, **options)
    from fpaap.pde import refinement

    problem, notes = _position_problem(dynamics, land, rung, time, samples)
    result = refinement.density(problem, bins, window, **options)
    return replace(result, warnings=(*notes, *result.warnings))


@question
def trajectories(
    model: Model,
    time: float,
    *,
    particles: int = 8,
    samples: int = 500,
    seed: int = 0,
    step: float | None = None,
    max_hours: float | None = None,
) -> Result:
    """x, y, θ, C, M, V and δ of independent agents, at `samples` equal intervals up to `time`.

    With averaged noise no single reading exists, so C and δ are their means, S and μ. The value
    is the final mean x.
    """
    from fpaap.particles import trajectories as simulation

    dynamics, time = _dynamics(model), _finite_time(time)
    sizes = _required("samples", samples), _required("particles", particles)
    options = options_for(_PARTICLE_OPTIONS, seed=seed, step=step, max_hours=max_hours)
    return simulation.trajectories(dynamics, survey(dynamics, time), time, *sizes, **options)


@question
def population(
    model: Model,
    time: float,
    *,
    particles: int = 200,
    diameter: float = 1.0,
    potential: str = "wca",
    strength: float | None = None,
    target: Line | Disc | None = None,
    region: Band | Disc | None = None,
    samples: int = 20,
    seed: int = 0,
    step: float | None = None,
    max_hours: float | None = None,
) -> Result:
    """Agents that repel as discs: dr/dt gains the pair forces, at unit mobility.

    "wca" is U = 4·strength·((σ/r)¹² − (σ/r)⁶) cut at its minimum, and "soft" is
    U = strength·(σ − r)²/2, with σ the `diameter`. `data` holds positions, the share that has
    touched `target` and the share in `region`. Agents swim on after arriving. Errors treat the
    agents as independent; where they crowd, compare several seeds.
    """
    from fpaap.particles import population as simulation
    from fpaap.particles.crowd import POTENTIALS, Repulsion

    dynamics, time = _dynamics(model), _finite_time(time)
    sizes = _required("samples", samples), _required("particles", particles)
    shapes = option("target", target), option("region", region)
    repulsion = Repulsion.of(
        model.agent,
        choose("potential", potential, POTENTIALS),
        _required("diameter", diameter),
        option("strength", strength),
    )
    options = options_for(_PARTICLE_OPTIONS, seed=seed, step=step, max_hours=max_hours)
    land = survey(dynamics, time, *shapes, stops=False)
    return simulation.population(dynamics, land, time, *sizes, repulsion, *shapes, **options)


QUESTIONS: dict[str, Callable[..., Result]] = {
    asked.__name__: asked for asked in (drift, passage, density, trajectories, population)
}
