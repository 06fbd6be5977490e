"""Particles in landscapes, against exact results and against the position equations."""

import math

import numpy as np
import pytest
from support import BARRIER, CROSSINGS, PLAIN, assert_agree, model

import fpaap as fp
from fpaap.validate.checks import PASS, Solvers
from fpaap.validate.exact import characteristic, passage, radial_moment


def assert_densities_agree(solved, simulated):
    """In every bin: 4.5 standard errors allows for some hundred bins."""
    a, b = (result.data.isel(time=-1) for result in (solved, simulated))
    allowed = 4.5 * b.density_error + 2 * a.density_error
    assert (abs(a.density - b.density) <= allowed).all()
    assert allowed.sum() < 0.25 * a.density.sum()


@pytest.mark.parametrize(("settings", "expected"), CROSSINGS)
def test_barrier_reference(settings, expected):
    found = fp.passage(BARRIER.replace(**settings), fp.Line(10), 100, "particles")
    assert abs(found.value - expected) < 4 * np.hypot(0.002, found.error)
    assert found.value + found.details["remaining"] == 1
    assert found.data["arrived"][-1] == found.value == pytest.approx(1 - found.data["survival"][-1])


def test_the_exact_values_that_validation_computes():
    assert radial_moment(2, 1) == pytest.approx(2 / math.e, abs=1e-10)
    assert radial_moment(4, 1) == pytest.approx(0.5727648822, abs=1e-10)
    assert [characteristic(k, 1).real for k in (1, 5)] == pytest.approx(
        [0.8248123969, -0.3072966959], abs=1e-10
    )


def test_splitting_probability_and_mean_stay_by_both_methods():
    assert [check.status for check in passage(Solvers(1), False)] == [PASS] * 4


def test_packing_those_that_remain_changes_no_number(monkeypatch):
    slab = PLAIN.replace(x_min=-3, x_walls="absorbing")
    ask = {"method": "particles", "particles": 1000, "seed": 1}
    packed = fp.passage(slab, fp.Line(3), 40, **ask)
    monkeypatch.setattr("fpaap.particles.passage._CHECK_EVERY", 10**6)
    assert fp.passage(slab, fp.Line(3), 40, **ask).as_dict() == packed.as_dict()


def test_displacement_and_correlation_across_periodic_edges():
    ring = PLAIN.replace(
        Dt=0.1, x_min=-1, x_max=1, y_min=-1, y_max=1, x_walls="periodic", y_walls="periodic"
    )
    data = fp.density(ring, 4, "particles").data.isel(time=slice(1, None))
    t = data.time
    assert (abs(data.msd - 2 * (t - 1 + np.exp(-t)) - 0.4 * t) < 4 * data.msd_error).all()
    assert (
        abs(data.orientation_correlation - np.exp(-t)) < 4 * data.orientation_correlation_error
    ).all()


def test_reflection_is_specular():
    straight = PLAIN.replace(D0=1e-20, start_heading=math.pi / 4, x_max=1, y_max=2)
    end = fp.trajectories(straight, 3 * math.sqrt(2), particles=2).data.isel(time=-1, particle=0)
    assert [end.x, end.y, end.theta] == pytest.approx([-1, 1, -3 * math.pi / 4], abs=1e-8)


def test_a_rate_that_depends_on_position_alone_gathers_nothing():
    case = model(
        agent="constant", m_c=0, W=fp.Strip(3, 1, 1, 2), x_min=0, x_max=4, start_x=2, start_width=4
    )
    data = fp.density(case, 20, "particles", bins=8).data.isel(time=-1)
    assert (abs(data.density - 1 / 4) < 4 * data.density_error).all()


@pytest.mark.parametrize(
    "settings",
    [
        {"W": fp.Strip(3, 1, 3.5, 6.5, edge=0.5)},
        {"W": fp.Strip(3, 0.3, 3.5, 6.5), "x_walls": "periodic"},
        {"W": fp.Step(1, 4, time=7.3), "x_walls": "reflecting,absorbing", "Dt": 0.2},
        {"W": fp.Strip(4, 1, 3.5, 6.5, edge=0.5), "policy": "logistic"},
        {"signal": "3*exp(-abs(x - 6)/4)", "Dt": 0.1},
    ],
    ids=["smooth", "sharp ring", "step in time", "logistic", "line source"],
)
def test_densities_agree_along_a_line(settings):
    case = model(**{"m_c": 0.5, "x_min": 0, "x_max": 10, "start_x": 2, **settings})
    assert_densities_agree(
        *(fp.density(case, 20, method, bins=20) for method in ("pde", "particles"))
    )


def test_densities_agree_around_a_point_source():
    # A short memory and fixed gain make the local closure good.
    case = model(
        agent="constant",
        tau_M=0.1,
        W=2.5,
        signal=fp.PointSource(40, 4, x=1, y=0.5),
        x_min=-3,
        x_max=3,
        y_min=-3,
        y_max=3,
        start_width=6,
        start_height=6,
    )
    solved = fp.density(case, 6, bins=6, level=4)
    assert_densities_agree(solved, fp.density(case, 6, "particles", bins=6))
    assert solved.density[-1].max() > 2 * solved.density[-1].min()


def test_a_disc_target_and_a_region():
    case = PLAIN.replace(
        x_min=-3, x_max=3, y_min=-2, y_max=2, start_x=-2, y_walls="absorbing,reflecting"
    )
    ask = {"target": fp.Disc(1, 0, 1), "time": math.inf, "region": fp.Band(-3, -1)}
    solved, simulated = (
        fp.passage(case, **ask, level=6),
        fp.passage(case, **ask, method="particles"),
    )
    assert_agree(solved, simulated)
    for name in ("lost", "mean_stay", "mean_arrival_time", "time_in_region"):
        allowed = 3 * solved.details[f"{name}_error"] + 4 * simulated.details[f"{name}_error"]
        assert (
            abs(solved.details[name] - simulated.details[name])
            < allowed
            < 0.2 * solved.details[name]
        )


@pytest.mark.parametrize("settings", [{"m_c": 3}, {"signal": "5*sin(x)", "W": 0.5}])
def test_the_grids_error_sees_memory_and_volatility_at_strong_gradients(settings):
    ask = model(**settings), fp.Line(6), 20
    assert_agree(fp.passage(*ask), fp.passage(*ask, "particles", particles=400_000))


def test_a_target_on_the_left_mirrors_one_on_the_right():
    right = fp.passage(model(m_c=1), fp.Line(3), 10)
    assert fp.passage(model(m_c=-1), fp.Line(-3), 10).value == pytest.approx(right.value, abs=1e-6)
    assert_agree(fp.passage(model(m_c=-1), fp.Line(-3), 10, "particles"), right)


def test_shapes_wrap_around_periodic_edges():
    torus = PLAIN.replace(
        x_min=0, x_max=10, y_min=0, y_max=10, x_walls="periodic", y_walls="periodic"
    )

    def shifted(by):
        case = torus.replace(start_x=(by + 5) % 10, start_y=(by + 5) % 10)
        shapes = {"target": fp.Disc(by, by, 2), "region": fp.Band(by - 3, by + 1)}
        return fp.passage(case, time=20, method="particles", particles=8192, **shapes)

    corner, centre = shifted(0), shifted(5)
    for found in (corner, centre):
        assert abs(found.value - 0.374) < 4 * found.error
    # One seed gives both the same paths.
    assert corner.details["time_in_region"] == pytest.approx(centre.details["time_in_region"])


def test_a_stiff_barrier_says_what_to_use_instead():
    with pytest.raises(fp.InputError, match=r"stiff.*tau_s"):
        fp.passage(model(W=fp.Strip(10, 1, 3, 6)), fp.Line(10), 100, "particles")


def test_no_arrivals_still_have_an_error():
    found = fp.passage(fp.Model(), fp.Line(50), 1, "particles", particles=1000)
    assert found.value == 0 < found.error and found.details["remaining"] == 1
    assert "mean_arrival_time" not in found.details


def test_trajectories_follow_the_filters():
    path = fp.trajectories(model(tau_s=0.1), 5, particles=3, samples=50).data
    np.testing.assert_allclose(path.C - path.M, path.delta, atol=1e-12)
    np.testing.assert_allclose(path.M.diff("time"), 0.1 * path.delta[:, :-1], atol=1e-12)
    np.testing.assert_allclose(
        path.V.diff("time"), 0.02 * (0.6 * abs(path.delta) - path.V)[:, :-1], atol=1e-12
    )
    np.testing.assert_allclose(path.x.diff("time"), 0.1 * np.cos(path.theta)[:, :-1], atol=1e-12)
