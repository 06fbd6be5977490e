"""The steady problem of the sampled map, exactly, from its one-step operator.

In one reading an agent swims with its old heading, its states take one Euler step, and heading mode
k keeps the share q_k of that reading. On f = Y_k(θ)·p(z) the operator is therefore

    (P f)(θ, z) = Y_k(θ)·E[q_k·p(z′)],    z′ = z + h·flow + √h·kick·ξ + (g Δx along μ)

It is collocated at Gauss nodes in cos θ and in the states. With P₁ = E[Δx ·], the mean step is
π P₁ 1, and the variance grows by ⟨Δx²⟩ − ⟨Δx⟩² + 2 π P₁ (1 − P)⁻¹ (P₁ 1 − ⟨Δx⟩) a step.
"""

import math
from functools import partial
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev, hermite_e, legendre
from scipy.linalg import lapack

from fpaap.core.result import Result
from fpaap.core.work import stop_if_asked
from fpaap.model.dynamics import Dynamics
from fpaap.model.quadrature import gaussian_rule
from fpaap.model.terms import Term
from fpaap.pde.drift import spectral
from fpaap.pde.drift.ranges import checked
from fpaap.pde.drift.steady import Steady, means
from fpaap.pde.refinement import refine
from fpaap.pde.states import StateGrid

DEFAULT_RTOL = 1e-6
MAX_UNKNOWNS = 4200
_MAX_NODES = 450
_QUADRATURE_TOLERANCE = 1e-10


class _Step:
    """One reading from each node of the states, as arrays [node, reading]."""

    def __init__(self, problem: Steady, sizes: tuple[int, ...]) -> None:
        self.problem, self.system = problem, problem.system
        self.grid, self.interval = (
            StateGrid(self.system, problem.axes, sizes),
            problem.dynamics.agent.tau_s,
        )
        z, self.weights = self._rule()
        self._at = self._reader(np.arange(self.grid.size)[:, None], z)
        self.motion = [self._at(term) for term in self.system.forms.motion]

    def _reader(self, nodes: np.ndarray, z: np.ndarray) -> Any:
        def read(term: Term, free: int | None = None) -> np.ndarray:
            state = [values[nodes] for values in self.grid.held(self.grid.state, free)]
            delta = state[0] + self.problem.noise * z
            return self.system.reading(term, state, delta) + 0 * delta

        return read

    def _rule(self) -> tuple[np.ndarray, np.ndarray]:
        """Readings that resolve every term: each is scaled to one, and their sum is integrated."""
        forms, count = self.system.forms, self.grid.size
        if not self.problem.noise:
            return np.zeros((count, 1)), np.ones((count, 1))

        def parts(nodes: np.ndarray, z: np.ndarray) -> np.ndarray:
            at = self._reader(nodes, z)
            turning = [at(term) for term in forms.motion[:3]]
            losses = [self.system.mode_loss(mode, self.interval, *turning) for mode in (1, 5)]
            return np.array(
                [*losses, *map(at, (forms.speed, *forms.flows, *filter(None, forms.kicks)))]
            )

        z = np.linspace(-9, 9, 73)
        scales = np.abs(parts(np.arange(count)[:, None], z)) @ np.exp(-z * z / 2) / 10
        # Unequal shares keep one term's kink from cancelling another's.
        shares = np.sqrt(np.arange(2, len(scales) + 2))[:, None] / np.where(
            scales > 0, scales, np.inf
        )
        return gaussian_rule(
            lambda nodes, z: 1 + (parts(nodes, z) * shares[:, nodes]).sum(axis=0),
            count,
            (forms.tumble_rate or forms.D_r).label,
            _QUADRATURE_TOLERANCE,
        )

    def polynomials(self, i: int, shift: Any = 0.0) -> np.ndarray:
        """State i's after the step, averaged over its own noise: [node, reading, new node]."""
        forms, h = self.system.forms, self.interval
        moved = self.grid.state[i][:, None] + h * self._at(forms.flows[i], i) + shift
        variance = h * (self._at(forms.kicks[i]) ** 2 + (2 * self.problem.shaking if i == 0 else 0))
        kicks, weights = hermite_e.hermegauss(self.grid.shape[i] // 2 + 1 if variance.any() else 1)
        total: Any = 0.0
        for kick, weight in zip(kicks, weights / weights.sum(), strict=True):
            reached = moved + np.sqrt(variance) * kick
            if self.grid.axes[i].half:  # polynomials in the stretched coordinate explode outside it
                reached = np.clip(reached, *self.grid.axes[i].at(np.array([-1, 1])))
            total = total + weight * self.grid.interpolation(i, reached)
        return total


def _headings(count: int, dim: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Nodes in cos θ, their weights, and the modes there as [node, mode]."""
    cosines, weights = (chebyshev.chebgauss if dim == 2 else legendre.leggauss)(count)
    modes = (chebyshev.chebvander if dim == 2 else legendre.legvander)(cosines, count - 1)
    return cosines, weights / weights.sum(), modes


def _operator(step: _Step, cosines: np.ndarray, modes: np.ndarray, factor: Any = 1.0) -> np.ndarray:
    """E[factor·f(θ′, z′)] as a matrix on values at [heading, node]."""
    problem, grid, h, count = step.problem, step.grid, step.interval, len(cosines)
    losses = [step.system.mode_loss(k, h, *step.motion[:3]) for k in range(1, count)]
    kept = np.stack([1 + 0 * losses[0], *(1 - loss for loss in losses)], axis=1)
    kept *= (step.weights * factor)[:, None]
    others = np.ones((*step.weights.shape, 1))
    for i in range(1, step.system.size):
        others = (others[..., None] * step.polynomials(i)[..., None, :]).reshape(
            *others.shape[:2], -1
        )

    def averaged(shift: Any) -> np.ndarray:
        """[node, mode, new μ, other new states]"""
        stop_if_asked()
        memory = step.polynomials(0, h * problem.dynamics.ramp + shift)
        rows = [
            k @ (m[..., None] * o[:, None]).reshape(len(m), -1)
            for k, m, o in zip(kept, memory, others, strict=True)
        ]
        return np.reshape(rows, (grid.size, count, grid.shape[0], -1))

    climb, to_modes = problem.gradient * h * step.motion[3], np.linalg.inv(modes)
    # A speed that is the same for every reading shifts the polynomials after the average is taken.
    still = None if np.ptp(climb, axis=1).any() or grid.axes[0].half else averaged(0.0)
    matrix = np.empty((count, grid.size, count, grid.size))
    for a, cosine in enumerate(cosines):
        if still is None:
            moved = averaged(cosine * climb)
        else:
            points = grid.axes[0].at(grid.nodes[0].points) + cosine * climb[:, :1]
            moved = np.swapaxes(grid.interpolation(0, points), 1, 2)[:, None] @ still
        matrix[a] = (modes[a, :, None] * to_modes).T @ moved.reshape(grid.size, count, -1)
    return matrix.reshape(count * grid.size, -1)


def solve(problem: Steady, *sizes: int) -> dict[str, Any]:
    step, agent = _Step(problem, sizes[:-1]), problem.dynamics.agent
    cosines, shares, modes = _headings(sizes[-1] + sizes[-1] % 2, problem.dynamics.dim)
    grid, h, speeds = step.grid, step.interval, step.motion[3]
    operator = _operator(step, cosines, modes)
    # In an orthonormal basis; the added term fixes the total mass, which P leaves free.
    roots = np.sqrt(np.outer(shares, grid.weights).ravel())
    matrix = np.eye(roots.size) - roots[:, None] * operator / roots
    factors, pivots, _ = lapack.dgetrf(
        matrix / (h * problem.relaxation[0]) + np.outer(roots, roots)
    )
    mass = roots * lapack.dgetrs(factors, pivots, roots, trans=1)[0]
    velocity = np.outer(cosines, (step.weights * speeds).sum(axis=1)).ravel()
    value = drift = mass @ velocity
    if problem.quantity == "diffusivity":
        ahead = lapack.dgetrs(factors, pivots, roots * (velocity - drift))[0] / roots
        ahead = (ahead - mass @ ahead) / problem.relaxation[0]
        swum = np.repeat(cosines, grid.size) * (_operator(step, cosines, modes, speeds) @ ahead)
        slope = ahead.reshape(len(cosines), -1) @ grid.along(0, grid.line_derivative(0)).T
        square = np.outer(cosines**2, (step.weights * speeds**2).sum(axis=1)).ravel()
        value = h * (mass @ square - drift**2) / 2
        value += mass @ (swum + 2 * agent.Dt * problem.gradient * slope.ravel())
    reported = problem.reported(grid.held(grid.state))
    return {problem.quantity: value} | means(reported, mass.reshape(len(cosines), -1).sum(axis=0))


def _answer(quantity: str, dynamics: Dynamics, rtol: float | None = None) -> Result:
    problem = Steady.of(dynamics, quantity, "spectral", spectral.MOST_STATES, spectral.TAIL)
    return checked(partial(_refined, rtol=rtol), problem)


def _refined(problem: Steady, rtol: float | None) -> Result:
    dynamics, quantity, tolerance = problem.dynamics, problem.quantity, rtol or DEFAULT_RTOL
    # 1 − P is as small as the slowest change in one step, and loses that many digits.
    turning = math.exp(problem.log_rest_rate) * problem.relaxation[0]
    digits = 4e-15 / (dynamics.agent.tau_s * min(turning, problem.relaxation[1]))
    persistence = 1 / (1 + turning / problem.relaxation[0])

    def round_off(value: float) -> float:
        return digits * (problem.speed * persistence if quantity == "drift" else abs(value))

    def measure(*sizes: int) -> dict[str, Any]:
        with np.errstate(all="ignore"):
            return solve(problem, *sizes)

    def judge(values: Any, errors: Any) -> dict[str, float]:
        value = values[quantity]
        return problem.excess(max(tolerance * abs(value), round_off(value)), values, errors)

    def fits(*sizes: int) -> bool:
        return math.prod(sizes) <= MAX_UNKNOWNS and math.prod(sizes[:-1]) <= _MAX_NODES

    refined = refine(spectral.ladders(problem), measure, judge, fits)
    value, details = refined.values[quantity], {"resolution": problem.resolution(refined.sizes)}
    bias = round_off(value) + 100 * _QUADRATURE_TOLERANCE * abs(value)
    return problem.answer(
        "spectral", refined, (tolerance, rtol or spectral.ACCEPTABLE), bias, details
    )


drift, diffusivity = partial(_answer, "drift"), partial(_answer, "diffusivity")
