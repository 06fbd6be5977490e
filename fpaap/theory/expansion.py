"""What the linear response leaves out, for any agent: its moment hierarchy, in numbers.

The generator is L_0 + L_1 + …, where L_0 has the linear flows, the swimming, and the rates and
noise at rest, and L_j has what order j adds to each of them. On u^α Y_k(θ), L_0 never raises the
degree and L_j raises it by at most j. So the steady moments m follow one order at a time,

    L_0 m_n = −Σ L_j m_(n−j),

and so does c = Cov(x, ·), whose source is v cos θ − drift. Then D = Dt + c[v cos θ].
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from fpaap.model.dynamics import Dynamics, reported_values
from fpaap.model.headings import heading_coupling, heading_eigenvalue
from fpaap.model.terms import Term
from fpaap.theory.cloud import BLUR, Cloud, unseen_share
from fpaap.theory.monomials import fitters, monomials
from fpaap.theory.response import Response
from fpaap.theory.slopes import interval, log_decay_slopes, mean_slopes

# Mode k first reaches the drift at order 2k − 1, so fifth order needs modes 0 to 3.
_MODES = 4
# The last terms count this many times, for those after them. Against spectral on 45 random typed
# agents, once left the gap up to 11% above the error.
_TAIL = 2.0


@dataclass(frozen=True)
class Remainder:
    """The sum of the next terms, and the error that they imply."""

    total: float = 0.0
    error: float = 0.0


def _remainder(terms: np.ndarray, beyond: float = 0.0) -> Remainder:
    """`terms` is [fit, order]. Orders count in pairs, because parity empties most odd ones."""
    pairs = np.add.reduceat(terms[0], np.arange(0, terms.shape[1], 2))
    total, other = terms.sum(axis=1)
    error = abs(pairs[0]) + _TAIL * np.abs(pairs[1:]).sum() + abs(other - total) + beyond
    return Remainder(float(total), float(error))


@cache
def _cosine(dim: int) -> np.ndarray:
    """Moments of the heading modes, times this, are their moments with a factor cos θ."""
    matrix = np.zeros((_MODES + 1, _MODES))
    for k in range(_MODES):
        matrix[k + 1, k], matrix[k - 1, k] = heading_coupling(k, dim)
    return matrix[:_MODES]


class Expansion:
    """Polynomials are arrays [fit, order, monomial], and moments [fit, order, monomial, mode].

    `diffusion` is the states' diffusion matrix at rest; with `kicked` it has their own white noise.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        found: Response,
        cloud: Cloud,
        flow_remainders: np.ndarray,
        diffusion: np.ndarray,
        kicked: bool,
    ) -> None:
        self.dynamics, self.found, self.cloud = dynamics, found, cloud
        self.order, self.cosine = cloud.degree, _cosine(dynamics.dim)
        self.basis = monomials(len(cloud.live), self.order)
        self.fitters = fitters(cloud.odd, self.order, max(round((cloud.radius**2 - 3) / 2), 0))
        self.unseen = unseen_share(dynamics, found, cloud)
        self.offsets, self.gradient = cloud.offsets, dynamics.uniform[0]
        # Rest is the first of these.
        self.states = found.rest + np.hstack([0 * found.rest, self.offsets])
        system, live, times = dynamics.system, cloud.live, self.basis.times
        # ∂/∂z for each live state.
        along = np.tensordot(np.linalg.inv(cloud.axes[live]).T, self.basis.slopes, 1)
        self.along_memory = along[0] * (live[0] == 0)

        speed = self._mean(system.forms.speed)
        self.speed = self._orders(speed, found.speed_slopes[:, 0])
        self.swimming = self.gradient * self.along_memory @ times(self.speed)
        self.rates = self._mode_rates()
        self.turning = times(self.rates)
        self.flowing = np.zeros(self.swimming.shape)
        for slope, i in zip(along, live, strict=True):
            flow = self._fitted(flow_remainders[i], found.jacobian[i, :, 0])
            self.flowing[:, :-1] += slope @ times(flow[:, 1:])
            if kicked and i in system.noisy:
                spread = self._orders(self._mean(system.forms.kicks[i]) ** 2 / 2)
                self.flowing[:, 1:] += slope @ slope @ times(spread[:, 1:])
        if diffusion.any():
            mixed = np.tensordot(diffusion[np.ix_(live, live)], along, 1)
            self.flowing[:, 0] += (along @ mixed).sum(axis=0)

    def _mean(self, term: Term) -> np.ndarray:
        values = self.dynamics.system.mean(term, self.states, self.found.W[0])
        return values + 0 * self.states[0]

    def _fitted(self, remainder: np.ndarray, slopes: np.ndarray, exact: bool = True) -> np.ndarray:
        """With `exact` slopes they alone are the first order, as they are in the leading term."""
        orders = self.fitters @ remainder
        if exact:
            orders[:, 2] += orders[:, 1]
            orders[:, 1] = 0
        orders[:, 1, 0] += slopes @ self.cloud.centre
        orders[:, 1, self.basis.degrees[1]] += slopes @ self.cloud.axes
        return orders

    def _orders(
        self, values: np.ndarray, slopes: np.ndarray | None = None, blur: float = BLUR
    ) -> np.ndarray:
        known = np.zeros(len(self.offsets)) if slopes is None else slopes
        left = values[1:] - values[0] - known @ self.offsets
        left = np.where(np.abs(left) > blur * abs(values[0]), left, 0)
        orders = self._fitted(left, known, exact=slopes is not None)
        orders[:, 0, 0] = values[0]
        return orders

    def _mode_rates(self) -> np.ndarray:
        """r_k, as polynomials on a first axis of modes."""
        dynamics, found = self.dynamics, self.found
        alike = dynamics.system.vanishes(dynamics.system.forms.tumble_rate)
        rates = np.zeros((_MODES, *self.speed.shape))
        for k in range(1, _MODES):
            if k > 1 and alike and not interval(dynamics):
                ratio = heading_eigenvalue(k, found.dim) / heading_eigenvalue(1, found.dim)
                rates[k] = ratio * rates[1]
                continue
            logs = dynamics.log_decay(self.states, found.W[0], k) + 0 * self.states[0]
            relative = np.exp(np.minimum(logs - logs[0], 50))
            slopes = found.log_rate_slopes[:, 0] if k == 1 else None
            # Reversals alone never relax the even modes.
            size = found.rate[0] * np.exp(max(logs[0] - found.log_rate[0], -60))
            rates[k] = size * self._orders(relative, slopes, BLUR * (1 + abs(logs[0])))
        return rates

    @cached_property
    def _inverses(self) -> list[np.ndarray]:
        """Of −L_0 within each degree, as [mode, monomial, monomial]."""
        rates, inverses = self.rates[:, 0, 0, :1, None], []
        for block in self.basis.degrees[1:]:
            flows = self.flowing[0, 0, block, block]
            inverses.append(np.linalg.inv(rates * np.eye(len(flows)) - flows))
        # The constant has no equation: its moment is given.
        return [np.append(0, 1 / rates[1:]).reshape(rates.shape), *inverses]

    def _solve(self, last: int, source: Callable[[int], np.ndarray], mass: float) -> np.ndarray:
        """L m + source = 0 through order `last`; order n needs degrees up to last − n only."""
        m = np.zeros((2, last + 1, len(self.basis.powers), _MODES))
        m[:, 0, 0, 0] = mass
        for n in range(last + 1):
            earlier, orders = m[:, :n][:, ::-1], slice(1, n + 1)
            known = source(n) + (self.flowing[:, orders] @ earlier).sum(axis=1)
            known += (self.swimming[:, orders] @ earlier).sum(axis=1) @ self.cosine
            turned = self.turning[:, :, orders] @ earlier.transpose(3, 0, 1, 2)[..., None]
            known -= turned[..., 0].sum(axis=2).transpose(1, 2, 0)
            for block, inverse in zip(
                self.basis.degrees[: last - n + 1], self._inverses, strict=False
            ):
                lower = self.flowing[0, 0, block] @ m[:, n]
                lower += self.swimming[0, 0, block] @ m[:, n] @ self.cosine
                m[:, n, block] += (inverse @ (known[:, block] + lower).T).T
        return m

    @cached_property
    def moments(self) -> np.ndarray:
        return self._solve(self.order, lambda _: np.zeros(1), 1.0)

    def _average(self, polynomial: np.ndarray, moments: np.ndarray, mode: int) -> np.ndarray:
        """Each order of the mean of polynomial·Y_mode, as [fit, order]."""
        products, count = polynomial @ moments[..., mode].swapaxes(1, 2), moments.shape[1]
        terms = np.zeros((2, count))
        for j in range(count):
            terms[:, j:] += products[:, j, : count - j]
        return terms

    @cached_property
    def strength(self) -> float:
        """The typical relative change of the motion, whose powers the orders are."""
        parts = [p[0] / p[0, 0, 0] for p in (self.rates[1], self.speed) if p[0, 0, 0]]
        return sum(float(np.linalg.norm(p[1:].sum(axis=0))) for p in parts) / self.cloud.radius

    @property
    def _leverage(self) -> float:
        """The drift per unit of relative change in the motion across the cloud."""
        aligned = np.abs(self.moments[0, 0, self.basis.degrees[1], 1]).max()
        return float(self.found.speed[0] * aligned)

    @property
    def round_off(self) -> float:
        """A drift that symmetry forbids comes out below this."""
        return 1e3 * BLUR * self.strength * self._leverage

    def _odd_bend(self) -> float:
        """How far ln(v/σ) leaves its tangent at rest, in the part that changes sign with the
        heading. It is taken from the slopes, which keep the digits that the values lose."""
        dynamics, system, found = self.dynamics, self.dynamics.system, self.found
        mirrored = self.offsets.copy()
        mirrored[self.cloud.live[list(self.cloud.odd)]] *= -1
        offsets = np.hstack([self.offsets, mirrored])
        states, W = found.rest + offsets, np.full(offsets.shape[1], found.W[0])
        turning = log_decay_slopes(dynamics, states, W, dynamics.log_decay(states, W) + 0 * W)
        swimming = mean_slopes(system, system.forms.speed, states, W) - found.speed_slopes
        bends = (swimming / found.speed - turning + found.log_rate_slopes) * offsets
        return float(np.abs(np.subtract(*bends.sum(axis=0).reshape(2, -1))).max() / 2)

    def drift(self) -> Remainder:
        terms = self._average(self.speed, self.moments, 1)
        # The last term may vanish by accident, so the usual size of the next one counts too.
        left = _remainder(
            terms[:, 2:], abs(terms[0, 1]) * min(self.strength, 1) ** (self.order + 1)
        )
        # The fit takes a change below round-off for none, though the response may be as faint.
        blur = BLUR * (1 + abs(self.found.log_rate[0]))
        if blur * self._leverage <= left.error / 10:
            return left
        return Remainder(left.total, left.error + np.fmin(blur, self._odd_bend()) * self._leverage)

    def diffusivity(self) -> Remainder:
        m, speed = self.moments, self.basis.times(self.speed)
        drift = self._average(self.speed, m, 1)
        # The kicks that move x move μ with it.
        shaking = 2 * self.dynamics.agent.Dt * self.gradient * self.along_memory

        def source(n: int) -> np.ndarray:
            earlier = m[:, n::-1]
            swum = (speed[:, : n + 1] @ earlier).sum(axis=1) @ self.cosine
            return swum - np.einsum("fj,fjak->fak", drift[:, : n + 1], earlier) + shaking @ m[:, n]

        terms = self._average(self.speed, self._solve(self.order - 1, source, 0.0), 1)
        return _remainder(
            terms[:, 1:], abs(terms[0, 0]) * min(self.strength, 1) ** (self.order + 1)
        )

    def means(self) -> tuple[dict[str, float], dict[str, float]]:
        """Each state and shorthand at rest, and how far its mean lies from that."""
        values, errors = {}, {}
        for name, found in reported_values(
            self.dynamics.system, self.states, self.found.W[0]
        ).items():
            if not found.ndim:  # it depends on no state
                values[name], errors[name] = float(found), 0.0
                continue
            terms = self._average(self._orders(found), self.moments, 0)
            values[name] = float(found[0])
            errors[name] = _remainder(terms[:, 1:], BLUR * np.abs(found).max()).error
        return values, errors
