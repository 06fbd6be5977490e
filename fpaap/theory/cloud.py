"""The states that a weak gradient and noise reach, as an ellipsoid near rest.

States that respond linearly have a covariance C, with J C + C Jᵀ + (what drives them) = 0. The
others, such as the mean of |δ|, reach as far as the flows' nonlinear parts push them.
"""

import math
from dataclasses import dataclass

import numpy as np

from fpaap.model.bounds import Box
from fpaap.model.dynamics import Dynamics
from fpaap.model.rest import mean_flows
from fpaap.model.system import System
from fpaap.theory.monomials import ball
from fpaap.theory.response import Response, felt_terms

# In standard deviations. Straight swimming bounds the states sooner unless turning is fast.
_WIDEST = 4.0
# A switch past this many is met by under 1e-15 of the agents.
_FARTHEST = 8.0
# Fifth order while its polynomials have at most this many terms, which is up to five states.
_MOST_MONOMIALS = 260
# The share of a number that quadrature and round-off leave uncertain.
BLUR = 2e-13


@dataclass(frozen=True)
class Cloud:
    """States are rest + centre + axes·u, for u in the unit ball. Only the `live` states move.

    `odd` marks those that follow the heading, and `radius` is their reach in standard deviations.
    """

    live: np.ndarray
    centre: np.ndarray
    axes: np.ndarray
    odd: tuple[bool, ...]
    radius: float

    @property
    def degree(self) -> int:
        return 5 if math.comb(len(self.odd) + 5, 5) <= _MOST_MONOMIALS else 3

    @property
    def offsets(self) -> np.ndarray:
        """Points to fit, less the rest state, as [state, point]."""
        return self.centre[:, None] + self.axes @ ball(self.odd, self.degree)


def flow_remainders(system: System, found: Response, offsets: np.ndarray) -> np.ndarray:
    """What the linear response leaves out of each flow, as [state, point]."""
    slopes, rest, noise = found.jacobian[..., 0], found.rest, found.W[0]
    flows = mean_flows(system, rest + np.hstack([0 * rest, offsets]), noise)
    left = flows[:, 1:] - flows[:, :1] - slopes @ offsets
    sizes = np.abs(slopes) @ (np.abs(rest) + np.abs(offsets)) + np.abs(slopes[:, :1]) * noise
    return np.where(np.abs(left) > BLUR * (sizes + np.abs(flows[:, :1])), left, 0)


def reached(
    system: System, found: Response, gradient: float, diffusion: np.ndarray, box: Box
) -> tuple[Cloud, np.ndarray] | None:
    """The cloud and the flows' remainders on it, or None where nothing moves any state."""
    width, slopes = np.subtract(box.high, box.low), found.jacobian[..., 0]
    drive = np.zeros(slopes.shape)
    drive[0] = gradient**2 * found.speed * found.shift[:, 0] / found.dim
    covariance = _steady_covariance(slopes, drive + drive.T + 2 * diffusion, width)
    spread = np.sqrt(np.maximum(np.diag(covariance), 0))
    if not spread.any():
        return None
    radius = float(np.clip((width[spread > 0] / 2 / spread[spread > 0]).max(), 1, _WIDEST))
    # A state may follow a steady push, or only one that changes.
    slowest = -np.linalg.eigvals(slopes).real.max()
    gains = np.linalg.inv(np.multiply.outer([0, slowest], np.eye(system.size)) - slopes)
    low = high = np.zeros(system.size)
    for _ in range(system.size + 1):
        cloud = _ellipsoid(radius**2 * covariance, low, high, radius)
        left = flow_remainders(system, found, cloud.offsets)
        pushes = gains @ left
        low, high = pushes.min(axis=(0, 2), initial=0), pushes.max(axis=(0, 2), initial=0)
        # Only a state that outgrows its linear reach needs more room.
        grown = high - low > 2 * np.abs(cloud.axes).sum(axis=1)
        if not grown[high - low > radius * spread].any():
            break
        low, high = (np.where(high - low > radius * spread, edge, 0) for edge in (low, high))
        low, high = np.maximum(low, box.low - found.rest[:, 0]), np.minimum(high, width)
    return cloud, left


def unseen_share(dynamics: Dynamics, found: Response, cloud: Cloud) -> float:
    """The share of agents past the nearest switch outside the cloud, which no fit on it can see,
    times the share by which their motion can differ."""
    system, noise = dynamics.system, found.W[0]
    switches = {switch for term in felt_terms(system) for switch in term.switches}
    if not switches or cloud.radius < _WIDEST:
        return 0.0
    radii, box = np.arange(cloud.radius, _FARTHEST, 0.25), dynamics.steady_box(_FARTHEST)
    spokes = np.multiply.outer(cloud.offsets - cloud.centre[:, None], radii / cloud.radius)
    states = (spokes.T + found.rest[:, 0] + cloud.centre).clip(box.low, box.high).T
    share = 0.0
    for switch in switches:
        values = system.evaluate(switch, states, delta=states[0]) + 0 * states[0]
        crossed = np.ptp(np.sign(values), axis=0) > 0
        if crossed.any() and not crossed[0]:
            share = max(share, math.erfc(radii[crossed.argmax() - 1] / math.sqrt(2)))
    if not share:
        return 0.0
    speeds = system.mean(system.forms.speed, states, noise)
    swing = np.ptp(dynamics.log_decay(states, noise)) + np.ptp(speeds) / (speeds.max() or 1)
    return share * float(np.fmin(swing, 1))


def _steady_covariance(slopes: np.ndarray, drive: np.ndarray, width: np.ndarray) -> np.ndarray:
    unit, identity = np.where(width > 0, width, 1), np.eye(len(width))
    slopes, units = slopes * unit / unit[:, None], np.outer(unit, unit)
    both = slopes[:, None, :, None] * identity[:, None]
    both = (both + both.transpose(1, 0, 3, 2)).reshape(units.size, units.size)
    return np.linalg.solve(-both, (drive / units).ravel()).reshape(units.shape) * units


def _ellipsoid(squares: np.ndarray, low: np.ndarray, high: np.ndarray, radius: float) -> Cloud:
    linear, half = np.sqrt(np.maximum(np.diag(squares), 0)), (high - low) / 2
    size = np.hypot(linear, half)
    live = np.flatnonzero(size)
    shape = (squares + np.diag(half**2))[np.ix_(live, live)] / size[live] / size[live, None]
    # States that move as one still get a thin direction between them. The symmetric root keeps
    # each axis with its own state.
    values, vectors = np.linalg.eigh(shape)
    axes = np.zeros((len(size), len(live)))
    axes[live] = size[live, None] * (vectors * np.sqrt(np.maximum(values, 1e-8))) @ vectors.T
    return Cloud(live, (high + low) / 2, axes, tuple((linear > half)[live].tolist()), radius)
