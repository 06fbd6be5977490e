"""Swimming and diffusing across the cells, as matrices on masses [x, y, heading].

About a centre of symmetry x is the radius r, and the heading is its angle φ to the outward ray. The
mass per unit of r then moves as on a line, while a straight run turns φ at −v sin φ/r.
"""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fpaap.pde.space.axis import Axis
from fpaap.pde.space.cutout import Cutout
from fpaap.pde.volumes import Headings, centres, diagonal, kron


class Flow(NamedTuple):
    """d(mass)/dt = generator·mass, and the rates of leaving, as rows: to the target, to a wall."""

    generator: sparse.csr_array
    outflow: np.ndarray


class Transport:
    """With no `headings` there is one mass in each cell."""

    def __init__(
        self, axes: list[Axis], headings: Headings | None, cutout: Cutout | None, radial: bool
    ) -> None:
        self.axes, self.headings, self.cutout, self.radial = axes, headings, cutout, radial
        self.cells = tuple(axis.size for axis in axes)
        self.directions = len(headings.angles) if headings else 1

    def along(self, axis: int, matrix: sparse.csr_array) -> sparse.csr_array:
        return kron(*(matrix if i == axis else size for i, size in enumerate(self.cells)))

    def flow(self, fluxes: list[sparse.csr_array], capture: Any) -> Flow:
        """From the flux through the faces along each axis, and the rates of entering a disc."""
        size, cutout = self.directions, self.cutout
        generator = sparse.csr_array((size * math.prod(self.cells),) * 2)
        outflow = np.zeros((2, generator.shape[0]))
        for i, (axis, flux) in enumerate(zip(self.axes, fluxes, strict=True)):
            if cutout:
                opened = diagonal(np.repeat(cutout.openings[i], size))
                flux = opened @ flux @ diagonal(np.repeat(~cutout.solid / cutout.areas, size))
            generator = generator + kron(self.along(i, axis.divergence), size) @ flux
            for face, outward, kind in ((0, -1, axis.kinds[0]), (axis.size, 1, axis.kinds[1])):
                if kind in ("target", "absorbing"):
                    pick = kron(self.along(i, sparse.eye_array(1, axis.size + 1, k=face)), size)
                    outflow[int(kind != "target")] += outward * (pick @ flux).sum(axis=0)
        if cutout:
            rates = capture + np.zeros((cutout.solid.size, size))
            # Only a start beside the disc puts anything in a solid cell.
            rates[cutout.solid] = rates.max()
            outflow[0] = rates.ravel()
            generator = generator - diagonal(outflow[0])
        return Flow(sparse.csr_array(generator), outflow)

    @cached_property
    def soaking(self) -> Any:
        """The rate of diffusing into a disc from each cell, at unit diffusivity, as a column."""
        cutout = self.cutout
        return (np.hypot(*cutout.normals) / cutout.gaps)[:, None] if cutout else 0.0

    def slope(self, i: int) -> sparse.csr_array:
        """The flux of diffusion through each face, at a diffusivity of −1."""
        axis = self.axes[i]
        slope = self.along(i, axis.slope)
        if self.radial:
            return slope - diagonal(np.pad(1 / axis.faces[1:-1], 1)) @ axis.midpoint
        if not self.cutout:
            return slope
        # A cut cell's density belongs to the centroid of its open part.
        widths = self.along(i, diagonal(axis.widths)).diagonal()
        return diagonal(1 / np.maximum(1 + slope @ (widths * self.cutout.shifts[i]), 0.1)) @ slope

    def _upstream(self, i: int, rightward: bool) -> sparse.csr_array:
        axis = self.axes[i]
        stream = self.along(i, axis.upstream(rightward))
        if not self.cutout:
            return stream
        # Leave solid cells out of each stencil, and keep its weights summing to 1.
        widths = self.along(i, diagonal(axis.widths)).diagonal()
        weights = stream @ (widths * ~self.cutout.solid)
        return diagonal(1 / np.maximum(weights, 1)) @ stream

    def _mirror(self, i: int) -> sparse.csr_array:
        """What a wall across this axis does to the headings."""
        assert self.headings
        angles = self.headings.angles
        flipped = np.exp(1j * (-angles if i else np.pi - angles))
        return sparse.csr_array(1.0 * (np.abs(np.exp(1j * angles)[:, None] - flipped) < 1e-9))

    @cached_property
    def diffusing(self) -> Flow:
        """At unit diffusivity."""
        fluxes = [-kron(self.slope(i), self.directions) for i in range(len(self.axes))]
        for i, axis in enumerate(self.axes if self.headings and not self.radial else ()):
            # A random step into a wall mirrors the heading too.
            unlike = sparse.eye_array(self.directions) - self._mirror(i)
            fluxes[i] -= kron(self.along(i, axis.mirror_slope), sparse.csr_array(unlike))
        flow = self.flow(fluxes, self.soaking)
        if not (self.radial and self.headings):
            return flow
        # A step across the ray turns the ray.
        turning = kron(diagonal(centres(self.axes[0].faces) ** -2), self.headings.laplacian)
        return Flow(flow.generator + turning, flow.outflow)

    @cached_property
    def swimming(self) -> Flow:
        """At unit speed. Any other speed multiplies the masses first."""
        assert self.headings
        angles, fluxes = self.headings.angles, []
        directions = np.array([np.cos(angles), np.sin(angles)])
        for i, axis in enumerate(self.axes):
            streams = [diagonal(bound(directions[i], 0)) for bound in (np.minimum, np.maximum)]
            flux = kron(self._upstream(i, True), streams[1])
            flux += kron(self._upstream(i, False), streams[0])
            for rightward, mirrored in axis.mirrored():
                flux -= kron(self.along(i, mirrored), self._mirror(i) @ streams[rightward])
            fluxes.append(flux)
        towards = self.cutout.normals.T @ directions if self.cutout else 0
        flow = self.flow(fluxes, np.maximum(towards, 0))
        if not self.radial:
            return flow
        veering = kron(diagonal(1 / centres(self.axes[0].faces)), _veering(directions[0]))
        return Flow(flow.generator + veering, flow.outflow)


def _veering(cosines: np.ndarray) -> sparse.csr_array:
    """∂φ(sin φ·P), upwind-biased. The sines are sums of the cosines, so an even density stays."""
    size = len(cosines)
    values = sum(w * np.eye(size - 1, size, k) for k, w in enumerate((2 / 6, 5 / 6, -1 / 6)))
    values[-1, -1] -= 1 / 6  # type: ignore[index]
    flux = np.cumsum(cosines)[:-1, None] * values
    return sparse.csr_array(np.diff(np.pad(flux, ((1, 1), (0, 0))), axis=0))
