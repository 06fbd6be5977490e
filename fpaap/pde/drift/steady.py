"""The steady problem in a linear gradient g, for a heading θ and internal states z.

    ∂P/∂t = −Σ ∂_i(f_i P) + Σ ∂_i²(b_i² P/2) − g cos θ ∂μ(v P) + g² Dt ∂μ² P − Σ r_k P_k

The drift is u = ⟨v cos θ⟩. The diffusivity is Dt + ⟨(v cos θ − u + 2 Dt g ∂μ) χ⟩, where
−Lχ = v cos θ − u and L is the generator. This file holds what the three solvers of it share.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from fpaap.core.errors import InputError
from fpaap.core.result import Arrays, Result, rescaled
from fpaap.model.bounds import Box
from fpaap.model.dynamics import Dynamics, reported_values, with_errors
from fpaap.model.heat import heat_rate
from fpaap.model.rest import jacobian
from fpaap.model.system import State, System
from fpaap.pde.refinement import Numbers, Refined
from fpaap.pde.states import Coordinate, coordinates

# The goal for the means of the states, as a share of their mean size.
MEANS_RTOL = 1e-3
# One refinement gains about a factor of thirty on smooth problems. So an error below this share of
# its goal may come from two sizes that agreed by chance, and is not believed.
_LUCK = 1 / 30
# Even modes that never decay are given this share of σ, which errs by about as much.
LEAK = 1e-8


def means(reported: Mapping[str, np.ndarray], mass: np.ndarray) -> dict[str, np.ndarray]:
    """For each state and shorthand, its mean and the mean of its size."""
    values = np.empty((len(reported), *mass.shape))
    for row, each in zip(values, reported.values(), strict=True):
        row[...] = each
    values, mass = values.reshape(len(values), -1), mass.ravel()
    return dict(zip(reported, np.array([values @ mass, abs(np.abs(values) @ mass)]).T, strict=True))


def _averaged(numbers: Numbers) -> list[str]:
    return [name for name, value in numbers.items() if np.ndim(value)]


@dataclass(frozen=True)
class Steady:
    """`quantity` is "drift" or "diffusivity". `box` leaves out ζ, and `axes` has it."""

    dynamics: Dynamics
    quantity: str
    box: Box
    axes: list[Coordinate]
    tail: float

    @classmethod
    def of(
        cls,
        dynamics: Dynamics,
        quantity: str,
        method: str,
        most: int,
        tail: float,
        narrow: bool = False,
    ) -> "Steady":
        """`most` is how many internal variables the method holds."""
        process = dynamics.process
        if process.size > most:
            names = ", ".join(
                name.replace("#zeta", "the coloured noise") for name in process.forms.names
            )
            other = "spectral or particles" if process.size <= 3 else "particles"
            raise InputError(
                f"method {method} holds at most {most} internal variables, and this agent has "
                f"{process.size}: {names}. Use method {other}."
            )
        box = dynamics.steady_box(tail, narrow)
        axes = coordinates(process, box, dynamics.uniform[1], tail)
        problem = cls(dynamics, quantity, box, axes, tail)
        if quantity == "diffusivity" and problem.keeps_axis and not dynamics.unbiased:
            raise InputError(
                "equations: with reversals alone an agent keeps its axis, and each axis has its "
                "own drift, so the spreading is not diffusive. Give it a D_r."
            )
        return problem

    def widened(self, factor: float) -> "Steady":
        """The same problem, with each state's range stretched about its rest."""
        box, rest = self.box, np.array(self.box.rest)
        low, high = (tuple(rest + factor * (edges - rest)) for edges in (box.low, box.high))
        box = replace(box, low=low, high=high)
        return replace(self, box=box, axes=coordinates(self.system, box, self.noise, self.tail))

    @property
    def system(self) -> System:
        return self.dynamics.process

    @property
    def gradient(self) -> float:
        return self.dynamics.uniform[0]

    @property
    def noise(self) -> float:
        return self.dynamics.uniform[1]

    @property
    def shaking(self) -> float:
        """The diffusivity that random steps give μ."""
        return self.gradient**2 * self.dynamics.agent.Dt

    @cached_property
    def keeps_axis(self) -> bool:
        """Whether the only turns are exact reversals, so that even heading modes never decay."""
        system = self.dynamics.system
        return system.vanishes(system.forms.D_r) and bool(
            np.all(system.mean(system.forms.persistence, self._samples, self.noise) == -1)
        )

    @property
    def log_leak(self) -> float:
        """The least rate of a mode, in the memory's units. It must not depend on the states."""
        return self.log_rest_rate + math.log(LEAK) if self.keeps_axis else -math.inf

    @cached_property
    def _samples(self) -> State:
        forms = self.dynamics.system.forms
        return self.box.samples(forms.needs(*forms.motion), 25)

    @cached_property
    def relaxation(self) -> tuple[float, float]:
        """The relaxation rates of the memory, which sets the unit of time, and the slowest."""
        system = self.dynamics.system
        if system.forms.cascade:
            rates = [rate or 0.0 for rate in system.rates]
            return rates[0], min(rates)
        slopes = jacobian(system, self.box.rest, self.noise)
        found = np.abs(np.linalg.eigvals(slopes))
        return float(abs(slopes[0, 0]) or found.max()), float(found.min())

    @cached_property
    def speed(self) -> float:
        system = self.dynamics.system
        return float(system.mean(system.forms.speed, self._samples, self.noise).max())

    @cached_property
    def log_rest_rate(self) -> float:
        """log σ at rest, in units of the memory's rate."""
        log_rate = self.dynamics.log_decay(self.box.rest, self.noise)
        return float(log_rate) - math.log(self.relaxation[0])

    @cached_property
    def kinked(self) -> bool:
        """Whether a term bends or jumps in the range, with too little noise to smooth it."""
        if self.dynamics.coloured:
            return any(
                term.switches for term in (*self.system.forms.flows, *self.system.forms.motion)
            )
        forms, low, high = self.system.forms, self.box.low[0], self.box.high[0]
        state = self.box.samples(range(len(self.box.low)), 8)
        for switch in (
            switch for term in (*forms.flows, *forms.motion) for switch in term.switches
        ):
            smoothed = "delta" in map(str, switch.free_symbols) and self.noise > (high - low) / 20
            if not smoothed:
                values = self.system.evaluate(switch, state, delta=state[0])
                if values.min() < 0 < values.max():
                    return True
        return False

    def reported(self, state: State) -> dict[str, np.ndarray]:
        """What the details give the means of. The sampled map has no heat in this sense."""
        heat = {} if self.dynamics.agent.tau_s else heat_rate(self.system, state, self.noise)
        return reported_values(self.system, state, self.noise) | heat

    def excess(self, goal: float, values: Numbers, errors: Numbers) -> dict[str, float]:
        """Each error over its goal; `goal` is that of the headline."""
        zero = self.quantity == "drift" and self.dynamics.unbiased
        excess = {self.quantity: 0.0 if zero else errors[self.quantity] / (goal + 1e-300)}
        for name in _averaged(values):
            mean, size = values[name]
            # The heat is a small difference of large terms, so it is judged against itself.
            scale = max(abs(mean), 1e-4 * size) if name == "heat_rate" else size
            excess[name] = errors[name][0] / (MEANS_RTOL * (scale + self._floors.get(name, 1e-300)))
        return excess

    @cached_property
    def _floors(self) -> dict[str, float]:
        """A small share of each state's range, against which a mean of zero is judged."""
        names, box = self.dynamics.system.forms.names, self.box
        return {
            f"mean_{n}": 1e-6 * (box.high[i] - box.low[i]) + 1e-300 for i, n in enumerate(names)
        }

    def answer(
        self,
        method: str,
        refined: Refined,
        tolerances: tuple[float, float],
        bias: float,
        details: Mapping[str, Any],
        log_scale: float = 0.0,
        arrays: Arrays | None = None,
    ) -> Result:
        """The result, with `bias` added to the error. Both and the value are times exp(log_scale).

        `tolerances` are the relative error that was aimed at, and that above which it warns.
        A warning says if a size limit stopped refinement early; if nothing was learnt, it refuses.
        """
        quantity, zero = self.quantity, self.quantity == "drift" and self.dynamics.unbiased
        value, error = float(refined.values[quantity]), float(refined.errors[quantity]) + bias
        error += 100 * LEAK * abs(value) * self.keeps_axis
        goal, rtol = tolerances
        error = max(error, _LUCK * goal * abs(value))
        value, error, warnings = (0.0, 0.0, []) if zero else rescaled(value, error, log_scale)
        limit = self.speed if quantity == "drift" else abs(value)
        if not warnings and not (error <= limit / 4 and abs(value) <= limit + error):
            raise InputError(
                f"method {method} does not converge within its size limit here: the gradient or "
                "the noise is too strong. Lower m_c, or use method particles."
            )
        if quantity == "diffusivity":
            value += self.dynamics.agent.Dt
            warnings = [text.replace("drift", "diffusivity from swimming") for text in warnings]
            error += 2e-16 * value
        if not warnings and error > rtol * abs(value):
            warnings = [
                f"Method {method} stopped at its size or round-off limit with an error of "
                f"{error:.1e}, above rtol = {rtol:g} of the value."
            ]
        warnings += refined.warnings("Use method particles for it.", skip=(quantity,))
        names = _averaged(refined.values)
        means = {name: refined.values[name][0] for name in names}
        errors = {
            name: max(refined.errors[name][0], _LUCK * min(goal, MEANS_RTOL) * abs(means[name]))
            + 1e-9 * refined.values[name][1]
            for name in names
        }
        return Result(
            quantity=quantity,
            method=method,
            value=value,
            error=error,
            warnings=tuple(warnings),
            details={**with_errors(means, errors), **details},
            _arrays=arrays or {},
        )

    def resolution(self, sizes: tuple[int, ...]) -> str:
        names = ["μ", *(name.replace("#zeta", "ζ") for name in self.system.forms.names[1:])]
        parts = [f"{size} in {name}" for size, name in zip(sizes, names, strict=False)]
        return ", ".join([*parts, f"{sizes[-1]} heading modes"])
