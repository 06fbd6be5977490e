import math

import pytest
from support import model

import fpaap as fp
from fpaap.pde.refinement import Ladder, refine

SIZES = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)


def within(goal):
    return lambda _, errors: {name: error / goal for name, error in errors.items()}


def test_every_number_is_judged_and_warns_for_itself():
    found = refine([Ladder(SIZES, 2)], lambda n: {"easy": 1.0, "hard": 1 / n**2}, within(1e-6))
    assert found.sizes == (64,)
    assert [text.split()[0] for text in found.warnings("")] == ["hard"]


@pytest.mark.parametrize("order", [2, None])
def test_one_lucky_agreement_is_not_convergence(order):
    def measure(n):
        return {"value": 1 / (6 if n == 8 else n) ** 2}

    found = refine([Ladder(SIZES, order)], measure, within(1e-3))
    assert found.values["value"] <= found.errors["value"] <= 1e-3


def test_slow_convergence_of_polynomials_is_not_understated():
    found = refine([Ladder(SIZES)], lambda n: {"value": 1 / n}, within(0.05))
    assert found.values["value"] <= 1.5 * found.errors["value"]


def test_only_the_axis_that_needs_it_is_refined():
    found = refine(
        [Ladder(SIZES), Ladder(SIZES), Ladder([1])],
        lambda a, b, _: {"value": math.exp(-a) + 1e-12 / b},
        within(1e-6),
    )
    assert found.sizes == (24, 3, 1) and not found.missed


def test_sizes_that_lose_their_digits_are_passed_over():
    values = dict(zip((2, 4, 6, 8, 10), (1.1, 1.001, 1.0, 1.0, 7.0), strict=True))
    found = refine(
        [Ladder(tuple(values))],
        lambda size: {"value": values[size]},
        lambda _, errors: {"value": errors["value"] / 1e-12},
    )
    assert found.sizes == (8,) and found.missed and found.errors["value"] < 1e-3


def test_a_memory_that_rests_by_feedback_alone_converges():
    case = model(equations="dM/dt = q; dq/dt = delta - 1.5*q; D_r = exp(-delta)", m_c=0.3, W=0.3)
    modes, grid = fp.drift(case, "spectral"), fp.drift(case, "pde", rtol=0.01)
    assert not modes.warnings and abs(modes.value - grid.value) < 3 * grid.error
