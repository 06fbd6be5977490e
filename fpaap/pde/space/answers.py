"""Passage and density from the position equations, with a goal for each number."""

import math

import numpy as np

from fpaap.core.errors import InputError
from fpaap.core.result import Result, labelled
from fpaap.core.work import check_memory
from fpaap.model.survey import window_edges
from fpaap.pde.refinement import Numbers, at_fronts, without_dips
from fpaap.pde.space.accuracy import DEFAULT_TOLERANCE, SECONDARY, refined
from fpaap.pde.space.position import History
from fpaap.pde.space.problem import Problem
from fpaap.pde.space.radial import Ray
from fpaap.pde.volumes import centres

# A mean over a smaller share of the agents than this is lost in round-off.
_FEW = 1e-9
_ARRIVAL, _SURVIVAL = "The arrival curve", "The survival curve"
_EARLIER = "The density at earlier times"


def passage(problem: Problem, tolerance: float | None = None, level: int | None = None) -> Result:
    tolerance = tolerance or DEFAULT_TOLERANCE

    def measure(history: History) -> dict[str, np.ndarray]:
        totals = {"mean_stay": history.stay, "lost": history.lost[-1]}
        # A coarse grid's wild ratio would linger in the errors of the finer ones.
        ratio = history.arrival_moment / max(history.arrived[-1], _FEW)
        totals["mean_arrival_time"] = min(max(ratio, 0), problem.time)
        if problem.region:
            totals["time_in_region"] = history.time_in_region
        survival = history.mass.reshape(len(history.mass), -1).sum(axis=1)
        curves = {"arrived": history.arrived, "survival": survival}
        return curves | {name: np.asarray(total) for name, total in totals.items()}

    def some_arrive(values: Numbers, errors: Numbers) -> bool:
        return values["arrived"][-1] >= max(errors["arrived"][-1], 1e-6)

    def judge(values: Numbers, errors: Numbers) -> dict[str, float]:
        shares = {
            "The chance of arrival": errors["arrived"][-1],
            "mean_stay": errors["mean_stay"] / abs(values["mean_stay"]),
            "lost": errors["lost"] / SECONDARY,
        }
        if math.isfinite(problem.time):
            shares[_ARRIVAL] = errors["arrived"].max() / SECONDARY
            shares[_SURVIVAL] = errors["survival"].max() / SECONDARY
        arrival = errors["mean_arrival_time"] / (abs(values["mean_arrival_time"]) or math.inf)
        shares["mean_arrival_time"] = arrival / SECONDARY * some_arrive(values, errors)
        if problem.region:
            # A region that is hardly visited is judged against the whole stay.
            scale = max(values["time_in_region"], abs(values["mean_stay"]) / 10)
            shares["time_in_region"] = errors["time_in_region"] / scale / SECONDARY
        return {name: share / tolerance for name, share in shares.items()}

    found, details, warnings = refined(problem, level, measure, judge, (_ARRIVAL, _SURVIVAL))
    values, errors = found.values, found.errors
    chance, error = values["arrived"][-1], errors["arrived"][-1]
    _check_probability(chance, error)
    if not some_arrive(values, errors):
        del values["mean_arrival_time"]
    arrays = labelled("time", problem.sample_times) if math.isfinite(problem.time) else {}
    for name, value in values.items():
        if not value.ndim:
            details |= {name: float(value), f"{name}_error": float(errors[name])}
        elif arrays:
            # The last point met a tighter goal, and is the result's own.
            doubts = np.append(at_fronts(errors[name], problem.fresh)[:-1], errors[name][-1])
            arrays |= {
                name: (("time",), np.clip(value, 0, 1)),
                f"{name}_error": (("time",), doubts),
            }
    return Result(
        quantity="chance of arrival",
        method="pde",
        value=np.clip(chance, 0, 1),
        error=max(error, -chance, chance - 1),
        warnings=tuple(warnings),
        _arrays=arrays,
        details=details | {"remaining": float(np.clip(values["survival"][-1], 0, 1))},
    )


def _check_probability(value: float, error: float) -> None:
    if not (-0.1 < value < 1.1 and error < 0.5):
        raise InputError(
            "method pde does not converge on this landscape: the rates change too sharply. Choose "
            "rung 'local', or use method particles."
        )


def _binned(history: History, edges: list[np.ndarray]) -> np.ndarray:
    """Masses in equal bins, from a monotone interpolation of the cumulative mass."""
    from scipy.interpolate import PchipInterpolator

    mass = history.mass
    for i, (axis, edge) in enumerate(zip(history.axes, edges, strict=True), start=1):
        running = np.insert(np.cumsum(mass, axis=i), 0, 0, axis=i)
        with np.errstate(over="ignore", divide="ignore"):  # slopes underflow far from the agents
            spline = PchipInterpolator(axis.faces, running, axis=i)
        mass = np.diff(spline(np.clip(edge, axis.faces[0], axis.faces[-1])), axis=i)
    return mass


def _starting(problem: Problem, edges: list[np.ndarray]) -> np.ndarray:
    """The start's exact share in each bin. A point on the edge between two is shared."""
    shares = []
    for name, edge in zip("xy", edges, strict=False):
        low, high = (problem.ray or problem.dynamics.model).start.span(name)
        if high > low:
            shares.append(np.diff(np.clip(edge, low, high)) / (high - low))
        else:
            slack = 1e-9 * (edge[1] - edge[0])
            holds = (edge[:-1] - slack <= low) & (low <= edge[1:] + slack)
            shares.append(holds / max(holds.sum(), 1))
    return np.outer(*shares) if shares[1:] else shares[0]


def _occupied(history: History, ray: Ray | None) -> list[tuple[float, float]]:
    bounds = []
    for i, axis in enumerate(history.axes, start=1):
        line = np.moveaxis(history.mass, i, 1).reshape(len(history.mass), axis.size, -1).sum(axis=2)
        held = np.flatnonzero(np.abs(line).max(axis=0) > 1e-3)
        bounds.append((axis.faces[held[0]], axis.faces[held[-1] + 1]))
    if ray:
        return [(middle - bounds[0][1], middle + bounds[0][1]) for middle in (ray.x, ray.y)]
    return bounds


def density(
    problem: Problem,
    bins: int,
    window: tuple[float, ...] | None,
    tolerance: float | None = None,
    level: int | None = None,
) -> Result:
    ray = problem.ray
    survey = ray.plane if ray else problem.survey
    tolerance, names = tolerance or DEFAULT_TOLERANCE, "xy"[: 1 + survey.planar]
    check_memory(
        80.0 * problem.samples * bins ** len(names), "The density", "Lower bins or samples."
    )
    edges: list[np.ndarray] = []

    def measure(history: History) -> dict[str, np.ndarray]:
        edges[:] = edges or window_edges(survey, bins, window, lambda: _occupied(history, ray))
        along_x = history.mass.reshape(len(history.mass), history.axes[0].size, -1).sum(axis=2)
        mass = along_x.sum(axis=1)
        x, counted = centres(history.axes[0].faces), np.maximum(mass, _FEW)
        mean = along_x @ x / counted
        # A mean is judged against how far the agents have gone from where they started.
        moved = np.abs(along_x) @ np.abs(x - problem.dynamics.model.start.x) / counted
        if ray:
            rings = ray.rings(edges, history.axes[0].faces[-1])
            binned = ray.spread(_binned(history, [rings]), rings, edges)
            mean, moved = np.full_like(mean, ray.x), 2 / np.pi * moved
        else:
            binned = _binned(history, edges)
        if math.isfinite(problem.time):
            binned[0] = _starting(problem, edges)
        return {"density": binned, "mass": mass, "mean_x": mean, "moved": moved}

    def judge(values: Numbers, errors: Numbers) -> dict[str, float]:
        # The share of the agents that is misplaced is half the L1 error.
        misplaced = errors["density"][-1].sum() / 2
        mean = errors["mean_x"] * (values["mass"] > _FEW) / values["moved"].max()
        shares = {"The density": misplaced, "mean_x": max(mean[-1], mean.max() / SECONDARY)}
        shares["mass"] = errors["mass"].max() / SECONDARY
        if math.isfinite(problem.time):
            shares[_EARLIER] = errors["density"].max() / SECONDARY  # as a share in one bin
        return {name: share / tolerance for name, share in shares.items()}

    found, details, warnings = refined(problem, level, measure, judge, (_EARLIER,))
    values, errors = found.values, dict(found.errors)
    # A dip below zero beside a front is wrong by that much at least, however well grids agree.
    dips = -values["density"]
    _check_probability(values["mass"][-1], np.maximum(errors["density"], dips)[-1].sum() / 2)
    # The margins are for single bins. Their sum would overstate the share that is misplaced.
    errors["density"] = np.maximum(without_dips(at_fronts(errors["density"], problem.fresh)), dips)
    if values["mass"][-1] < _FEW:
        warnings.append("The walls absorbed the agents, so their mean position has no meaning.")
    details |= {
        "mass": values["mass"][-1],
        "outside_window": max(values["mass"][-1] - values["density"][-1].sum(), 0.0),
    }
    cell, steady = math.prod(edge[1] - edge[0] for edge in edges), math.isinf(problem.time)
    arrays = {} if steady else labelled("time", problem.sample_times)
    for name, edge in zip(names, edges, strict=True):
        arrays |= labelled(name, centres(edge))
    for suffix, source in (("", values), ("_error", errors)):
        scaled = source["density"] / cell
        arrays[f"density{suffix}"] = (
            (tuple(names), scaled[0]) if steady else (("time", *names), scaled)
        )
        for name in () if steady else ("mass", "mean_x"):
            arrays[name + suffix] = (("time",), source[name])
    return Result(
        quantity="mean x",
        method="pde",
        value=values["mean_x"][-1],
        error=errors["mean_x"][-1],
        warnings=tuple(warnings),
        details=details,
        _arrays=arrays,
    )
