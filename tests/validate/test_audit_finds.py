"""Models on which the audit found a crash, or an error that was too small."""

import math

import pytest
from support import model

import fpaap as fp
from fpaap.validate.exact import MILNE_LENGTH

NOISY_MEMORY = model(
    equations="dM/dt = delta/8.65 + 0.0537*xi; tumble_rate = 0.0314*(1 - 0.398*tanh(2.88*delta)); "
    "D_r = 0.00798",
    v0=29.1,
    m_c=-6.13e-5,
    W=0,
)
SATURATING = model(
    equations="dM/dt = tanh(2.59*delta)/0.756; tumble_rate = 0.452/(1 + exp(2.59*delta))",
    v0=2.73,
    m_c=0.587,
    W=0.154,
)


def test_a_memory_that_cannot_keep_up_draws_warnings():
    assert fp.drift(SATURATING, "pde", rtol=0.01).warnings
    assert any("not steady" in w for w in fp.drift(SATURATING, "particles", rtol=0.2).warnings)


@pytest.mark.parametrize("method", ["spectral", "pde"])
def test_a_memory_that_agents_outrun_warns(method):
    """Agents that head straight up outrun their memory, and never turn again."""
    equations = "dM/dt = tanh(1.92*delta)/7.87; tumble_rate = 0.39/(1 + exp(1.92*delta))"
    case = model(equations=equations, v0=0.156, m_c=0.839, W=0.505, Dt=0.00125, dim=3)
    assert any("no steady state" in w for w in fp.drift(case, method, rtol=0.003).warnings)


def test_a_volatility_within_one_cell_does_not_agree_by_luck():
    case = model(policy="logistic", v0=7.22, tau_M=0.868, kBT=1.62, beta=1.91, tau_L=1.44)
    case = case.replace(alpha=3.51, D0=62.9, E0=6.22, m_c=-0.213, W=1.19, Dt=6.84)
    grid, modes = fp.drift(case, "pde", rtol=0.01), fp.drift(case, "spectral", rtol=1e-5)
    assert abs(grid.value - modes.value) < 3 * (grid.error + modes.error)


def test_the_grid_converges_on_a_kink_between_its_nodes():
    policy = "2.31*(0.116 + exp(-0.603*abs(delta + 0.287)/Theta))"
    case = model(policy=policy, v0=2.52, tau_M=0.407, kBT=0.471, tau_L=0.143, alpha=1.18)
    case = case.replace(m_c=1.04, W=0, dim=3)
    grid, modes = fp.drift(case, "pde"), fp.drift(case, "spectral", rtol=1e-5)
    assert abs(grid.value - modes.value) < 3 * (grid.error + modes.error)


def test_the_means_of_particles_allow_for_unresolved_turning():
    case = model(D0=399, E0=5.39, kBT=1.49, v0=1.58, tau_M=1.8, m_c=-0.06, W=4.48, dim=3)
    found, exact = (fp.drift(case, method).details for method in ("particles", "spectral"))
    assert abs(found["mean_V"] - exact["mean_V"]) < 4 * found["mean_V_error"]


def test_the_position_equation_warns_of_a_kink_in_coloured_noise():
    found = fp.passage(model(agent="constant", policy="capped", tau_c=0.5), fp.Line(1), 2, level=3)
    assert any("few nodes" in text for text in found.warnings)


def test_every_number_of_the_grid_is_within_its_error():
    case = NOISY_MEMORY
    grid, modes = fp.drift(case, "pde", rtol=0.01), fp.drift(case, "spectral", rtol=1e-5)
    assert abs(grid.value - modes.value) < 3 * (grid.error + modes.error)
    for name in ("mean_mu", "heat_rate"):
        allowed = 3 * (grid.details[f"{name}_error"] + modes.details[f"{name}_error"])
        assert abs(grid.details[name] - modes.details[name]) < allowed


def test_a_kink_in_coloured_noise_does_not_agree_by_luck():
    equations = "dM/dt = delta/1.7; tumble_rate = 2.65*max(0.132, 1 - 1.31*delta); D_r = 0.757"
    case = model(equations=equations, v0=4.91, m_c=-0.0529, W=0.194, dim=3, tau_c=1.69)
    loose, tight = (fp.drift(case, "spectral", rtol=rtol) for rtol in (1e-3, 1e-4))
    assert abs(loose.value - tight.value) < 3 * (loose.error + tight.error)


def test_an_even_policy_has_no_drift_by_theory():
    case = model(agent="constant", policy="0.02 + 0.03*exp(-abs(delta))", W=0.266, tau_s=0.5)
    assert fp.drift(case).value == 0


def test_the_position_equation_warns_of_single_readings():
    found = fp.density(model(agent="constant", tau_s=0.5), 6, level=3)
    assert any("3 readings between samples" in text for text in found.warnings)


@pytest.mark.parametrize(
    ("settings", "rtol"),
    [
        (
            {
                "equations": "dM/dt = delta/0.873; "
                "D_r = 0.289*(0.13 + exp(-1.2*abs(delta - 0.86)/3.81))",
                "v0": 0.287,
                "m_c": 31.1,
                "W": 0.534,
            },
            1e-5,
        ),
        (
            {
                "equations": "dM/dt = delta/2.34; dq/dt = (delta - q)/1.08; D_r = 2*exp(-0.5*q)",
                "v0": 7.6,
                "m_c": 0.00164,
                "Dt": 92.2,
            },
            1e-3,
        ),
        (
            {
                "equations": "dM/dt = delta/1.87; tumble_rate = 0.664*exp(-0.84*delta); "
                "persistence = -0.518; D_r = 0.45",
                "v0": 0.426,
                "m_c": 4.08,
                "W": 0.114,
            },
            1e-4,
        ),
        (
            {
                "equations": "dM/dt = tanh(1.36*delta)/(1.36*1.46); "
                "tumble_rate = 25/(1 + exp(1.36*delta)); D_r = 0.453",
                "v0": 13.8,
                "m_c": -0.00114,
                "W": 0.0579,
                "Dt": 13.9,
            },
            1e-3,
        ),
    ],
    ids=["a smoothed kink", "a shaken filter", "a smooth tumbler", "a shaken nonlinear memory"],
)
def test_two_small_bases_do_not_agree_by_luck(settings, rtol):
    loose, tight = (fp.drift(model(**settings), "spectral", rtol=r) for r in (rtol, 1e-7))
    assert abs(loose.value - tight.value) < 3 * (loose.error + tight.error)


def test_the_position_equation_warns_of_steps_past_an_exit():
    found = fp.passage(model(agent="constant", tau_s=0.01, Dt=0.5), fp.Line(1), 2, level=3)
    assert any("past the exit" in text for text in found.warnings)


@pytest.mark.parametrize("edge", [0.17, 0.214, 0.25])
@pytest.mark.parametrize("ask", [fp.drift, fp.diffusivity])
def test_theory_counts_a_jump_that_only_the_tails_reach(ask, edge):
    case = model(agent="constant", policy="0.217 if delta < edge else 0.038", edge=edge)
    case = case.replace(v0=20.7, tau_M=0.48, m_c=-0.00436, W=0, Dt=141, dim=3)
    theory, modes = ask(case), ask(case, "spectral", rtol=1e-3)
    assert abs(theory.value - modes.value) < theory.error + modes.error
    assert abs(modes.details["mean_mu"]) < theory.details["mean_mu_error"]
    assert theory.warnings or ask is fp.diffusivity


def test_an_average_that_symmetry_cancels_draws_no_warning():
    slab = model(agent="constant", policy="1 - tanh(delta)/2", W="1 + sin(x)/2", m_c=0, x_min=0)
    slab = slab.replace(x_walls="absorbing", start_heading="cosine")
    found = fp.passage(slab, fp.Line(1), 20, "particles", particles=4096)
    assert not found.warnings and found.error < 0.01


def test_a_kink_does_not_converge_where_its_error_turns():
    case = model(agent="constant", policy="0.222*(0.12 + exp(-1.74*abs(delta)/4.47))", W=0)
    case = case.replace(v0=2.53, tau_M=0.499, m_c=-3.63)
    loose, tight = (fp.diffusivity(case, "spectral", rtol=rtol) for rtol in (1e-5, 1e-7))
    assert abs(loose.value - tight.value) < 3 * (loose.error + tight.error)


@pytest.mark.parametrize(("heading", "behind", "ahead"), [(0.903, 3.25, 2.95), (1.34, 2.84, 2.5)])
def test_the_error_of_a_splitting_chance_sees_the_layer_at_the_exits(heading, behind, ahead):
    slab = model(agent="constant", policy="1", m_c=0, x_min=-behind, x_walls="absorbing")
    found = fp.passage(slab.replace(start_heading=heading), fp.Line(ahead), math.inf)
    exact = (behind + math.cos(heading) + MILNE_LENGTH) / (behind + ahead + 2 * MILNE_LENGTH)
    assert abs(found.value - exact) < 1.5 * found.error


def test_a_bin_where_two_grids_cross_keeps_an_error():
    hill = "(1 + exp(-((x - 1420)/166)**2))"
    case = model(agent="constant", v0=29.3, tau_M=8.73, kBT=0.724, beta=1.6, V=0.2, D0=0.293)
    case = case.replace(E0=1.14, signal=f"0.3*{hill}/({hill} + 1.99)", W=0.117, x_min=0)
    case = case.replace(x_max=1580, x_walls="absorbing,reflecting", start_x=711, start_width=615)
    loose, tight = (
        fp.density(case, 35.4, samples=4, bins=11, rung="keller-segel", tolerance=tolerance).data
        for tolerance in (0.01, 1e-4)
    )
    allowed = 3 * (loose["density_error"] + tight["density_error"])
    assert (abs(loose["density"] - tight["density"]) <= allowed).all()


def test_both_methods_share_a_start_on_the_edge_between_two_bins():
    ask = {"time": 1, "samples": 1, "bins": 4, "window": (-2, 2)}
    for options in ({"level": 3}, {"method": "particles", "particles": 256}):
        start = fp.density(model(agent="constant"), **ask, **options).data["density"][0]
        assert start.values.tolist() == [0, 0.5, 0.5, 0]


def test_particles_count_the_round_off_of_a_faint_response():
    case = model(agent="constant", policy="0.413 if delta < -0.82 else 0.326", v0=7.94, W=0.0983)
    case = case.replace(tau_M=0.453, m_c=0.0124)
    found, theory = fp.drift(case, "particles", rtol=0.02), fp.drift(case)
    assert any("round-off" in text for text in found.warnings)
    assert abs(found.value - theory.value) < 3 * found.error


def test_a_rare_escape_from_a_saturating_memory_warns():
    equations = "dM/dt = tanh(0.386*delta)/(0.386*7.67); tumble_rate = 2.22/(1 + exp(0.386*delta))"
    case = model(equations=equations, v0=8.24, m_c=-0.0575, W=0.248)
    for method in ("pde", "spectral"):
        assert any("run away" in text for text in fp.drift(case, method, rtol=0.01).warnings)


def test_theory_sees_that_a_response_below_round_off_is_not_linear():
    case = model(agent="constant", policy="0.153 if delta < -0.401 else 0.0506", v0=0.271)
    case = case.replace(tau_M=0.558, m_c=-0.121, W=0.0522)
    found = fp.drift(case, "particles", rtol=0.04)
    theory = fp.drift(case)
    assert theory.warnings and abs(found.value - theory.value) < theory.error


def test_the_error_of_theory_follows_a_third_order_below_round_off():
    case = model(agent="constant", policy="1 - tanh(delta)/2", W=0)
    seen, faint = (fp.drift(case.replace(m_c=m_c)) for m_c in (1e-2, 1e-5))
    third_order = abs(seen.details["next_terms"]) * 1e-9
    assert third_order < faint.error < 30 * third_order


@pytest.mark.parametrize(
    ("ask", "settings"),
    [
        (
            fp.diffusivity,
            {"agent": "constant", "policy": "6.6*(0.155 + exp(-0.255*abs(delta)))", "v0": 21.9}
            | {"tau_M": 2.47, "m_c": -0.00715, "dim": 3},
        ),
        (
            fp.diffusivity,
            {"agent": "constant", "policy": "0.05 if delta < -0.25 else 0.0215", "v0": 1.19}
            | {"tau_M": 7.14, "m_c": -0.0176, "Dt": 3.03},
        ),
        (
            fp.drift,
            {"policy": "0.73*(1 - 0.278*tanh(0.388*delta/Theta))", "v0": 2.58, "tau_M": 1.52}
            | {"kBT": 1.88, "tau_L": 1.04, "alpha": 0.592, "m_c": -0.845},
        ),
    ],
    ids=["an error that turns", "a jump between nodes", "a kink in a second state"],
)
def test_extrapolated_grids_do_not_agree_by_luck(ask, settings):
    case = model(W=0, **settings)
    cells, modes = ask(case, "pde"), ask(case, "spectral", rtol=1e-6)
    assert abs(cells.value - modes.value) < 2 * (cells.error + modes.error)


@pytest.mark.parametrize(
    ("lines", "m_c", "cause"),
    [
        ("dM/dt = tanh(q); D_r = 0.3 - tanh(q)/5", 1.2, "the answer moves with where it is cut"),
        ("dM/dt = q; D_r = sqrt(1 - q)", 0.45, "a wider one cannot be solved"),
    ],
)
def test_a_range_that_feedback_leaves_open_is_held_against_a_wider_one(lines, m_c, cause):
    case = model(equations=f"dq/dt = delta - q; {lines}", W=0)
    assert any(cause in text for text in fp.drift(case.replace(m_c=m_c), "pde", rtol=0.03).warnings)
    assert not fp.drift(case.replace(m_c=m_c / 10), "pde", rtol=0.03).warnings


@pytest.mark.parametrize("method", ["pde", "particles"])
@pytest.mark.parametrize("field", [{}, {"field": "dc/dt = rho"}], ids=["alone", "with a field"])
def test_a_wall_folds_the_density_of_diffusing_swimmers(method, field):
    free = model(agent="constant", policy="0.1", m_c=0, Dt=0.5, start_heading=0.5, start_width=0.2)
    ask = {"time": 1, "samples": 1}
    whole = fp.density(free, **ask, bins=24, window=(-6.5, 5.5), tolerance=3e-4).data.isel(time=-1)
    walled = free.replace(x_min=-6.5, x_max=0.5, **field)
    found = fp.density(walled, **ask, method=method, bins=14, window=(-6.5, 0.5)).data.isel(time=-1)
    exact, doubt = (whole[name].values for name in ("density", "density_error"))
    exact, doubt = (values[4:14] + values[:13:-1] for values in (exact, doubt))
    gap = abs(found["density"].values[4:] - exact)
    assert (gap < 4 * (found["density_error"].values[4:] + doubt)).all()


def test_the_error_covers_bins_that_a_front_cannot_have_reached():
    lines = "dM/dt = delta/4.46; tumble_rate = 0.193*exp(-2.63*delta); persistence = -0.425"
    ring = model(equations=lines, v0=7.17, W="0.187 + 0.523*max(0, 1 - abs(x - 7.29)/1.26)")
    ring = ring.replace(m_c=0, x_min=-54, x_max=80.9, x_walls="periodic")
    early = fp.density(ring, 23.8, samples=4, bins=11).data.isel(time=1, x=slice(8, None))
    assert (abs(early["density"]) < 3 * early["density_error"]).all()


def test_a_jump_between_few_nodes_does_not_seem_converged():
    case = model(agent="constant", policy="0.0497 if delta < 0.256 else 0.008", v0=1.2, tau_M=7.73)
    case = case.replace(W="0.31*sin(0.17*t)**2", m_c=0.0241, Dt=3.42, x_min=-7.36, x_max=35.2)
    case = case.replace(start_width=2.5, start_heading=1.05)
    cells = fp.density(case, 171, samples=4, bins=11, tolerance=0.01)
    swum = fp.density(case, 171, "particles", samples=4, bins=11, particles=200_000)
    assert abs(cells.value - swum.value) < cells.error + 3 * swum.error


def test_diffusing_particles_count_their_time_in_a_band_beside_an_exit():
    case = model(agent="constant", policy="0.1", v0=12.6, tau_M=8.72, m_c=0, Dt=584, x_min=-16.3)
    ask = {"target": fp.Line(106), "time": 12, "samples": 1, "region": fp.Band(-10.6, 57.1)}
    cells, swum = (
        fp.passage(case.replace(x_walls="absorbing"), **ask, **options).details
        for options in ({}, {"method": "particles", "particles": 100_000, "step": 0.1})
    )
    # The share of the stay scatters less than the time itself, so this is a safe bound.
    shares = [found["time_in_region"] / found["mean_stay"] for found in (cells, swum)]
    assert abs(shares[0] - shares[1]) < 3 * swum["time_in_region_error"] / swum["mean_stay"]


@pytest.mark.parametrize("place", [19, 27.3, 30])
@pytest.mark.parametrize("bump", ["W", "signal"])
def test_the_far_tail_of_a_bump_is_as_good_as_none(bump, place):
    flat = model(policy="capped", W=0, m_c=0, start_width=0.5, x_min=-0.4, x_max=0.6)
    far = flat.replace(**{bump: "exp(-(x - place)**2)"}, place=place)
    none = fp.passage(flat, fp.Line(0.5), 1, samples=2, level=4)
    for options in ({"level": 4}, {"method": "particles", "particles": 2000}):
        found = fp.passage(far, fp.Line(0.5), 1, samples=2, **options)
        assert abs(found.value - none.value) < 4 * found.error + none.error


def test_the_margins_of_single_bins_do_not_refuse_a_coarse_density():
    straight = model(agent="constant", policy="0.02", W=0, start_heading=0.0)
    found = fp.density(straight, 2, level=6, samples=2)
    assert any("not converged" in text for text in found.warnings)
    assert abs(found.value + math.expm1(-0.02 * 2) / 0.02) < 3 * found.error
