"""The equation in (x, θ, states) with the fields, on a line. It has no closure.

    ∂P/∂t = −∂x(v cos θ P) − ∂μ((v cos θ ∂S/∂x + ∂S/∂t) P) + Dt (∂x + ∂S/∂x ∂μ)² P
            + turning + the states' own flow and noise + growth·P

∂S/∂t includes the change of the fields. Swimming is explicit; turning, the states' own motion and
diffusion are implicit.
"""

import math
from dataclasses import dataclass

import numpy as np

from fpaap.model import symbols as s
from fpaap.model.habitat import Habitat
from fpaap.pde.fields.bands import banded, magnitudes
from fpaap.pde.fields.cells import Grid
from fpaap.pde.fields.equation import Equation, NoiseTable, Solve, add_transport, transported
from fpaap.pde.fields.march import mended
from fpaap.pde.fields.plan import Met, Plan
from fpaap.pde.space.axis import Axis
from fpaap.pde.space.rungs import starting_headings
from fpaap.pde.states import StateGrid
from fpaap.pde.turning import heading_modes
from fpaap.pde.volumes import diagonal, half_circle, kron

# Two explicit stages with third-order upwinding are stable up to 0.87.
COURANT = 0.8
# Past this many turns while swimming across the smallest cell, faster turning only costs digits.
_MOST_TURNS = 1e4


def cell_work(headings: int, nodes: int, varying: bool) -> float:
    """The nominal seconds of one cell's step."""
    return 5e-7 + nodes * (
        headings * (5e-8 + 1e-9 * nodes) + 1e-8 * varying * (nodes + 4 * headings)
    )


class Kinetic(Equation):
    """The agents' components are [heading, node]. `met` gathers the gradients that they meet."""

    grading = 0.25

    def __init__(
        self, habitat: Habitat, plan: Plan, level: int, headings: int, *sizes: int
    ) -> None:
        super().__init__(habitat)
        dynamics = habitat.dynamics
        self.plan, self.met, self.system, self.Dt = plan, Met(), dynamics.process, dynamics.agent.Dt
        self.headings = half_circle(headings, 2)
        self.states = StateGrid(self.system, plan.coordinates, sizes)
        self.inner, self.signed = (headings, self.states.size), headings * self.states.size
        self.finest, self._ramp = plan.finest, dynamics.signal.diff(s.t)
        self.work = cell_work(*self.inner, plan.noise[1] > plan.noise[0])
        self._modes, self._from_modes, self._to_modes = heading_modes(self.headings)
        self._raise = self.states.along(0, self.states.line_derivative(0))
        self._fastest = math.log(
            _MOST_TURNS * level * (plan.speed / plan.finest + 1 / habitat.time)
        )
        self._generators = NoiseTable(
            lambda levels: np.array([self.states.generator(W) for W in levels]), 0.2 / level
        )
        self._motions = NoiseTable(self._motion, 0.05 / level)

    def _motion(self, levels: np.ndarray) -> np.ndarray:
        """The speed, then each heading mode's rate of decay, as [level, 1 + mode, node]."""
        state, W = self.states.held(self.states.state), levels[:, None]
        zero, log_rate = np.zeros((len(levels), self.states.size)), self.system.mode_rates(state, W)
        rates = [np.exp(np.minimum(log_rate(int(k)), self._fastest)) + zero for k in self._modes]
        return np.stack([self.system.mean(self.system.forms.speed, state, W) + zero, *rates], 1)

    def lay(self, grid: Grid) -> None:
        super().lay(grid)
        cells, cosines = grid.axes[0], self.headings.cosines
        axis = Axis(cells.faces, cells.extent[2:])
        streams = diagonal(np.minimum(cosines, 0)), diagonal(np.maximum(cosines, 0))
        to_rates, to_masses = diagonal(1 / cells.widths) @ axis.divergence, diagonal(cells.widths)
        pairs = [(axis.upstream(bool(way)), streams[way]) for way in (0, 1)]
        pairs += [(back, -streams[way].toarray()[::-1]) for way, back in axis.mirrored()]
        self._swimming = sum(kron(to_rates @ face @ to_masses, turn) for face, turn in pairs)
        self.longest_step = COURANT * cells.widths.min() / (self.plan.speed or 1e-300)
        self._passing = cells.conductances.copy()
        for end, kind in zip((0, -1), cells.extent[2:], strict=True):
            if kind == "absorbing":
                self._passing[end] = 1 / cells.gaps[end]
        self._up, self._down = self.Dt * self._passing, self.Dt * self._passing
        if not cells.extent.periodic:
            self._up[0] = self._down[-1] = 0
        # A random step into a wall mirrors the heading too, which drains the odd part.
        self._draining = 2 * self.Dt * np.abs(axis.mirror_slope).sum(axis=0)

    def _noise(self, variables: dict) -> np.ndarray:
        return np.clip(self.habitat.noise(variables), *self.plan.noise)

    def start(self, density: np.ndarray, fields: np.ndarray) -> np.ndarray:
        dynamics, states = self.habitat.dynamics, self.states
        variables = self.variables(np.column_stack([density, fields]), 0.0)
        rest = dynamics.starting_state(self._noise(variables) + 0 * density)
        shares = density[:, None] * starting_headings(self.headings, dynamics.model.start.heading)
        for i, nodes in enumerate(states.nodes):
            # Coloured noise starts in its steady state, which is the nodes' own weight.
            line = states.interpolation(i, rest[i]) if i < len(rest) else nodes.weights[None]
            shares = (shares[..., None] * line[:, None]).reshape(len(density), -1)
        return np.hstack([shares, fields])

    def spread(self, variables: dict) -> float:
        return self.plan.speed * self.plan.run / 2 + self.Dt

    def observed(self, state: np.ndarray) -> np.ndarray:
        seen = state[:, self.signed - 1 :].copy()
        seen[:, 0] = state[:, : self.signed] @ np.ones(self.signed)
        return seen

    def rate(self, state: np.ndarray, t: float) -> np.ndarray:
        return self._rate(state, t)[0]

    def _rate(self, state: np.ndarray, t: float) -> tuple[np.ndarray, "_Local"]:
        cells, seen, plan = self.grid.axes[0], self.observed(state), self.plan
        seen = mended(self.grid, seen, 0 * seen)
        variables, rate = self.variables(seen, t), np.empty_like(state)
        mixing = cells.conductances[:, None] * self.diffusivities
        changing = self.sources(variables)[:, 1:] + transported(cells, seen[:, 1:], mixing, mixing)
        sensed, noise = self.signal_slopes(variables), self._noise(variables)
        at_faces = self.rises(self.signal(variables), variables, 0) / cells.gaps
        gradient = (at_faces[1:] + at_faces[:-1]) / 2
        ramp = (sensed * changing).sum(axis=1) + self.slope(self._ramp, variables)
        self._drive = seen[:, 0] * cells.widths, gradient, ramp, self.habitat.noise(variables)
        # Beyond the planned range the polynomials would be unstable, even where nobody is.
        at_faces, gradient = (
            np.clip(g, -plan.gradient, plan.gradient) for g in (at_faces, gradient)
        )
        held = np.clip(ramp, *plan.ramp)

        P = np.ascontiguousarray(state[:, : self.signed]).reshape(-1, *self.inner)
        motion, generator = self._motions(noise), self._generators(noise)
        moving, rates = P * motion[..., :1, :], motion[..., 1:, :]
        change = (self._swimming @ moving.reshape(-1, self.inner[1])).reshape(P.shape)
        change += _times(P, generator) - self._from_modes @ (rates * (self._to_modes @ P))
        pushed = moving * np.outer(gradient, self.headings.cosines)[..., None]
        pushed += P * held[:, None, None]
        if self.Dt:
            self._add_random_steps(P, at_faces, change, pushed)
        change += _times(pushed, self._raise)
        if self.grows:
            change += P * (self.habitat.growth(variables) + 0 * ramp)[:, None, None]
        rate[:, : self.signed], rate[:, self.signed :] = change.reshape(len(P), -1), changing
        return rate, _Local(
            P, rates, generator, sensed * (held == ramp)[:, None], mixing, variables
        )

    def _add_random_steps(
        self, P: np.ndarray, gradient: np.ndarray, change: np.ndarray, pushed: np.ndarray
    ) -> None:
        """The flux −Dt (∂x + S′ ∂μ) P, which moves μ along with x."""
        cells = self.grid.axes[0]
        padded, inside = cells.padded(P), (gradient * (cells.conductances > 0))[:, None, None]
        flux = self._up[:, None, None] * padded[:-1] - self._down[:, None, None] * padded[1:]
        flux += self.Dt / 2 * inside * _times(padded[1:] + padded[:-1], self._raise)
        change += (flux[:-1] - flux[1:]) / cells.widths[:, None, None]
        change -= self._draining[:, None, None] * _odd(P)
        flux *= gradient[:, None, None]
        pushed += (flux[:-1] + flux[1:]) / 2

    def linearised(self, state: np.ndarray, t: float, step: float) -> tuple[np.ndarray, Solve]:
        rate, local = self._rate(state, t)
        cells, n = self.grid.axes[0], self.signed
        blocks = np.zeros((3, cells.size, self.count, self.count))
        add_transport(np.einsum("...ii->...i", blocks), local.mixing, local.mixing)
        blocks *= step / cells.widths[:, None, None]
        blocks[1] += (slopes := step * self.source_slopes(local.variables)[:, 1:, 1:])
        scales = magnitudes(state[:, n:], step * rate[:, n:], slopes) if self.count > 1 else None
        solve_fields = banded(blocks, cells.extent.periodic, scales)
        lost = step * local.rates / (1 + step * local.rates)
        generator = local.generator
        if generator.ndim > 2:
            generator = generator[np.argmax(local.variables["rho"])]
        relax = np.linalg.inv(np.eye(self.inner[1]) - step * generator)
        raised = _times(local.P, self._raise)
        if self.Dt:
            blocks = np.zeros((3, cells.size))
            add_transport(blocks, self._up, self._down)
            blocks = (blocks * step / cells.widths)[..., None, None]
            drained = blocks.copy()
            drained[1, :, 0, 0] -= step * self._draining
            spread, spread_odd = (banded(b, cells.extent.periodic) for b in (blocks, drained))

        def solve(right: np.ndarray) -> np.ndarray:
            found = np.empty_like(right)
            found[:, n:] = solve_fields(right[:, n:])
            # μ follows the change that the fields do make, and not their stiff rate.
            missed = (local.sensed * (found[:, n:] - right[:, n:])).sum(axis=1)
            P = right[:, :n].reshape(raised.shape) + raised * missed[:, None, None]
            if self.Dt:
                P = spread(P - (odd := _odd(P))) + spread_odd(odd)
            P = _times(P, relax)
            P -= self._from_modes @ (lost * (self._to_modes @ P))
            found[:, :n] = P.reshape(len(P), -1)
            return found

        return rate, solve

    def accept(self, state: np.ndarray, step: float) -> np.ndarray:
        self.met.add(step, *self._drive)
        if self.grows:
            # Upwinding dips below zero beside a sharp edge, and growth would deepen the dip.
            density = self.observed(state)[:, :1]
            if density.min() < 0:
                lifted = mended(self.grid, density, 0 * density)
                state[:, : self.signed] *= lifted / np.where(density > 0, density, 1)
        return state


@dataclass(frozen=True)
class _Local:
    P: np.ndarray
    rates: np.ndarray
    generator: np.ndarray
    sensed: np.ndarray
    mixing: np.ndarray
    variables: dict


def _odd(P: np.ndarray) -> np.ndarray:
    """The part that changes sign when the heading is mirrored."""
    return (P - P[:, ::-1]) / 2


def _times(P: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Move the nodes' masses by one matrix, or by one for each cell."""
    if matrix.ndim > 2:
        return P @ matrix
    return (P.reshape(-1, len(matrix)) @ matrix).reshape(P.shape)
