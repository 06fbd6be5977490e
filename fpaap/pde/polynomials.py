"""Polynomials held by their values at Gauss nodes.

The forward equation is the transpose of the generator acting on polynomials, so its unknowns are
signed masses at the nodes. Averages converge fast even where the density itself is singular.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial import hermite_e, legendre


@dataclass(frozen=True)
class Nodes:
    points: np.ndarray
    weights: np.ndarray
    derivative: np.ndarray

    def interpolation(self, at: np.ndarray) -> np.ndarray:
        """The matrix [point, node] of the Lagrange polynomials, for Legendre nodes."""
        size = len(self.points)
        to_modes = legendre.legvander(self.points, size - 1).T * self.weights
        return legendre.legvander(at, size - 1) @ ((np.arange(size)[:, None] + 0.5) * to_modes)

    def multiplier(self, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Multiplication by a function that may bend sharply at 0, projected on the polynomials."""
        fine = legendre_nodes(len(self.points) + 8)
        edges = np.array([-1, -0.1, -0.01, 0, 0.01, 0.1, 1])
        half = np.diff(edges)[:, None] / 2
        at = (edges[:-1, None] + half * (fine.points + 1)).ravel()
        basis = self.interpolation(at)
        return (
            (basis.T * ((half * fine.weights).ravel() * function(at)))
            @ basis
            / self.weights[:, None]
        )


def _with_derivative(points: np.ndarray, weights: np.ndarray) -> Nodes:
    gaps = points[:, None] - points + np.eye(len(points))
    log_sizes, signs = np.log(np.abs(gaps)).sum(axis=1), np.sign(gaps).prod(axis=1)
    derivative = np.outer(signs, signs) * np.exp(log_sizes[:, None] - log_sizes) / gaps
    np.fill_diagonal(derivative, 0)
    return Nodes(points, weights, derivative - np.diag(derivative.sum(axis=1)))


@lru_cache(maxsize=128)
def legendre_nodes(size: int) -> Nodes:
    """Nodes on (−1, 1)."""
    return _with_derivative(*legendre.leggauss(size))


@lru_cache(maxsize=32)
def hermite_nodes(size: int) -> Nodes:
    """Nodes for a standard normal variable; the weights sum to one."""
    points, weights = hermite_e.hermegauss(size)
    return _with_derivative(points, weights / weights.sum())
