"""One population with its own fields, from the start to the last sample.

A step moves the agents, deposits them, advances the fields under the mean of the old and the new
density, and only then lets the agents read. So μ gains the whole change of S, to second order.
Each particle stands for a `weight` of agents, which growth multiplies.
"""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from fpaap.core.errors import InputError
from fpaap.core.work import Record
from fpaap.model.habitat import Habitat
from fpaap.particles.compiler.sensing import GROWTH, field_row
from fpaap.particles.crowd import Crowd, place
from fpaap.particles.ensemble import histogram
from fpaap.particles.fields.mesh import Mesh
from fpaap.particles.fields.plan import Plan
from fpaap.particles.fields.reactions import Reactions
from fpaap.particles.population import PATHS, note_arrived, walls_of

# Weights are evened out once they count for less than this share of equal ones.
_EVEN_ENOUGH, _STEPS_PER_LOOK = 0.8, 8
_GOLDEN = (math.sqrt(5) - 1) / 2


def simulate(plan: Plan, number: int) -> Record:
    """Replica `number`: its frames under the names of a result, and what its kernel met."""
    with np.errstate(over="ignore", invalid="ignore"):  # runaway growth is refused as such
        return _Replica(plan, number).run()


class _Replica:
    def __init__(self, plan: Plan, number: int) -> None:
        self.plan, self.number = plan, number
        self.habitat = habitat = Habitat(plan.kernel.dynamics, plan.schedule.end)
        self.mesh = mesh = Mesh(habitat.extents, plan.cells)
        self.fields, self.grows = mesh.starts(habitat), habitat.medium.growth.expression != 0
        reacts = any(line.expression != 0 for line in habitat.medium.reactions)
        self.reactions = Reactions(habitat, mesh, plan.tolerance) if reacts else None
        assert plan.kernel.scheme.sensed
        self.layers = plan.kernel.scheme.sensed.layers
        self.kernel, grid = plan.kernel.coupled(len(self.layers) * mesh.padded.size, self._change)
        self.grid = grid.reshape(-1, *mesh.padded.shape)
        seed = np.random.SeedSequence(plan.seed, spawn_key=(plan.stream, number))
        self.random = np.random.default_rng(seed)
        self._start(seed.spawn(1)[0])

    def _places(self, seed: np.random.SeedSequence) -> np.ndarray:
        """Agents that may overlap start evenly spread, which spares the fields some noise."""
        model, count = self.plan.model, self.plan.particles
        if discs := self.plan.repulsion:
            return place(model.start, walls_of(model), count, discs.diameter, seed)
        order = np.arange(count)
        along = (order + self.random.random(count)) / count
        shares = np.column_stack([along, (order * _GOLDEN + self.random.random()) % 1])
        low, high = np.array([model.start.span(axis) for axis in "xy"]).T
        return low + (high - low) * shares

    def _start(self, seed: np.random.SeedSequence) -> None:
        plan, habitat, points = self.plan, self.habitat, self._places(seed)
        readings = [self.mesh.read(values, points) for values in self.fields]
        at = habitat.variables(readings, points.T, 0.0)
        habitat.signal(at)
        counted = np.arange(plan.particles) % plan.every == 0
        rows = {field_row(i): values for i, values in enumerate(readings)}
        rows |= {"W": habitat.noise(at), "weight": counted * habitat.amount / counted.sum()}
        self._show_fields()
        keys = int(seed.generate_state(1, np.uint64)[0])
        self.swarm = self.kernel.start(keys, 0, plan.particles, points, given=rows)
        note_arrived(plan, self.swarm)
        self.density = self.mesh.density(self.swarm)
        if self.grows:
            self.swarm[GROWTH] = self.mesh.read(self._show_growth(0.0), points)

    def _show_fields(self) -> None:
        for i, values in enumerate(self.fields):
            if field_row(i) in self.layers:
                self.grid[self.layers.index(field_row(i))] = values.ravel()[self.mesh.padded]

    def _show_growth(self, t: float) -> np.ndarray:
        at = self.habitat.variables(self.fields, self.mesh.place, t, self.density)
        rates = np.broadcast_to(self.habitat.growth(at), self.mesh.shape)
        self.grid[self.layers.index(GROWTH)] = rates.ravel()[self.mesh.padded]
        return rates

    def _change(self, t: float, step: float) -> None:
        """The agents have moved: take the fields from t to t + step."""
        before, self.density = self.density, self.mesh.density(self.swarm)
        self._check_size(self.density.max(), t)
        self._diffuse(step / 2)
        if self.reactions:
            self.reactions.advance(self.fields, (before + self.density) / 2, t + step / 2, step)
        self._diffuse(step / 2)
        self._show_fields()
        if self.grows:
            self._show_growth(t + step)

    def _check_size(self, size: float, t: float) -> None:
        if not size < 1e100:
            self.kernel.check(self.swarm)  # a fault of the agent's would come first
            raise InputError(
                f"The population passes 1e100 at t = {t:.3g}. Limit its growth, or ask for an "
                "earlier time."
            )

    def _diffuse(self, time: float) -> None:
        for values, diffusivity in zip(self.fields, self.habitat.diffusivities, strict=True):
            if diffusivity:
                values[...] = self.mesh.diffused(values, diffusivity * time)

    def _even_out(self) -> None:
        """Split heavy particles and drop light ones, by a comb along x. The total is kept."""
        swarm, weights = self.swarm, self.swarm["weight"]
        if not 0 < (total := weights.sum()) < math.inf:
            return
        if np.sum((weights / total) ** 2) * swarm.count * _EVEN_ENOUGH > 1:
            order = np.argsort(swarm["x"], kind="stable")
            running = np.cumsum(weights[order])
            teeth = (np.arange(swarm.count) + 1 - self.random.random()) / swarm.count
            parents = order[np.searchsorted(running, teeth * running[-1])]
            # A place keeps its random numbers, so that twins part, and its record of what it met.
            for name in swarm.rows:
                if not name.startswith(("key", "strain", "least", "most")):
                    swarm[name] = swarm[name][parents]
            swarm["weight"] = total / swarm.count

    def _swim(self, first: int, steps: int) -> None:
        for done in range(first, first + steps, _STEPS_PER_LOOK):
            self.kernel.advance(self.swarm.blocks, done, min(_STEPS_PER_LOOK, first + steps - done))
            if self.grows:
                self._even_out()
        self.kernel.check(self.swarm)

    def run(self) -> Record:
        plan, steps = self.plan, self.plan.schedule.sample_steps(self.plan.samples)
        frames, swim = [], self._swim
        with ThreadPoolExecutor(1) as pool:  # idle: the threads have a replica each
            if discs := plan.repulsion:
                swim = Crowd(self.kernel, self.swarm, discs, walls_of(plan.model), pool, 1).run
            for first, last, t in zip([0, *steps], steps, plan.schedule.times(steps), strict=False):
                swim(int(first), int(last - first))
                frames.append(self._frame(float(t)))
        record = {name: np.array([frame[name] for frame in frames]) for name in frames[0]}
        # No field's name can start with "#".
        return record | {f"#{name}": met for name, met in self.kernel.met(self.swarm).items()}

    def _frame(self, t: float) -> Record:
        plan, habitat, mesh, swarm = self.plan, self.habitat, self.mesh, self.swarm
        self._check_signal(t)
        x, y, weights = swarm["x"], swarm["y"], swarm["weight"]
        edges, mass = [np.array(edge) for edge in plan.edges], weights.sum()
        self._check_size(mass, t)
        points, shares = np.column_stack([x, y][: len(edges)]), weights / (mass or 1)
        away = points - [plan.model.start.x, plan.model.start.y][: len(edges)]
        area = math.prod(edge[1] - edge[0] for edge in edges)
        frame = {
            "density": histogram(points, edges, weights) / area,
            "mass": mass,
            "mean_x": np.sum(shares * x),
            "#spread": np.sqrt(np.sum(shares * np.sum(away**2, axis=1))),
            "#fullest": self.density.max() * mesh.volume / (mass or 1),
        }
        binned = mesh.binned(self.fields, edges)
        for name, values, bins in zip(habitat.names, self.fields, binned, strict=True):
            frame |= {name: bins, f"total_{name}": values.sum() * mesh.volume}
        if plan.target:
            frame["arrived"] = weights[swarm["left_at"] <= t * (1 + 1e-12)].sum() / (mass or 1)
        if plan.region:
            inside = plan.region.contains(x, y, plan.survey.periods)
            frame["in_region"] = weights[inside].sum() / (mass or 1)
        if plan.repulsion and not self.number:
            theta = np.angle(np.exp(2j * np.pi * swarm["turns"]))
            frame |= dict(zip(PATHS, (x, y, theta), strict=True))
        return frame

    def _check_signal(self, t: float) -> None:
        """The kernel's logarithm is finite at 0, so it would not notice."""
        held, mesh = self.density > 0, self.mesh
        where = [np.broadcast_to(centres, mesh.shape)[held] for centres in mesh.place]
        if held.any():
            self.habitat.signal(self.habitat.variables(self.fields[:, held], where, t))
