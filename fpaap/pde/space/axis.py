"""Transport along one spatial axis, as fluxes through faces.

Swimming is upwind-biased and third order on an even grid. First-order upwinding would add a
diffusivity v0·h/2, which swamps the true one inside a barrier.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from fpaap.pde.volumes import centres, diagonal, diffusion

EXITS = ("absorbing", "target")


@dataclass(frozen=True)
class Axis:
    """Matrices map cell masses to face values, or face fluxes to changes of cell mass.

    An "open" end lies beyond the agents' reach, and is treated as a mirror.
    """

    faces: np.ndarray
    kinds: tuple[str, ...]

    @property
    def size(self) -> int:
        return len(self.faces) - 1

    @property
    def periodic(self) -> bool:
        return self.kinds[0] == "periodic"

    @cached_property
    def widths(self) -> np.ndarray:
        return np.diff(self.faces)

    @cached_property
    def divergence(self) -> sparse.csr_array:
        """Inflow minus outflow, [cell, face]."""
        shape = self.size, self.size + 1
        return sparse.csr_array(sparse.eye_array(*shape) - sparse.eye_array(*shape, k=1))

    def _stencil(
        self, faces: np.ndarray, offsets: tuple[int, ...], slope: bool
    ) -> sparse.csr_array:
        """The value or slope at each face of the polynomial with these cells' averages."""
        cells = faces[:, None] + np.array(offsets)
        turns, wrapped = np.divmod(cells, self.size)
        shift = turns * (self.faces[-1] - self.faces[0]) - self.faces[faces, None]
        scale = self.widths[wrapped].mean(axis=1, keepdims=True)
        left, right = ((self.faces[wrapped + side] + shift) / scale for side in (0, 1))
        powers = np.arange(1, len(offsets) + 1)
        masses = (right[..., None] ** powers - left[..., None] ** powers) / powers
        weights = np.linalg.inv(masses)[:, int(slope)] / scale ** (1 + slope)
        rows = np.repeat(faces, len(offsets))
        return sparse.csr_array(
            (weights.ravel(), (rows, wrapped.ravel())), (self.size + 1, self.size)
        )

    def upstream(self, rightward: bool) -> sparse.csr_array:
        """The density that a stream carries through each face. None enters through an end."""
        return self._streams[rightward]

    @cached_property
    def _streams(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        return self._stream(False), self._stream(True)

    def _stream(self, rightward: bool) -> sparse.csr_array:
        n = self.size
        if self.periodic:
            return self._stencil(np.arange(n + 1), (-2, -1, 0) if rightward else (-1, 0, 1), False)
        stencils = (
            [(np.arange(2, n), (-2, -1, 0)), (np.array([1]), (-1, 0)), (np.array([n]), (-2, -1))]
            if rightward
            else [
                (np.arange(1, n - 1), (-1, 0, 1)),
                (np.array([n - 1]), (-1, 0)),
                (np.array([0]), (0, 1)),
            ]
        )
        first, second, third = (self._stencil(faces, cells, False) for faces, cells in stencils)
        return first + second + third

    def mirrored(self) -> Iterator[tuple[bool, sparse.csr_array]]:
        """For each reflecting end: the direction of the stream that hits it, and its density."""
        for face, kind, rightward in ((0, self.kinds[0], False), (self.size, self.kinds[1], True)):
            if kind in ("reflecting", "open"):
                at_face = diagonal(1.0 * (np.arange(self.size + 1) == face))
                yield rightward, at_face @ self.upstream(rightward)

    @cached_property
    def touching(self) -> sparse.csr_array:
        """1 where a cell touches a face, [face, cell]."""
        touching = abs(self.divergence.T).tolil()
        if self.periodic:
            touching[0, -1] = touching[-1, 0] = 1
        return sparse.csr_array(touching)

    @cached_property
    def midpoint(self) -> sparse.csr_array:
        """The mean density on the two sides of each face: none at a mirror, or beyond an exit."""
        passes = np.ones(self.size + 1)
        passes[[0, -1]] = [kind in (*EXITS, "periodic") for kind in self.kinds]
        return diagonal(passes / 2) @ self.touching @ diagonal(1 / self.widths)

    @cached_property
    def slope(self) -> sparse.csr_array:
        """Its slope: from FiPy inside, zero at a mirror, and down to nothing at an exit."""
        # FiPy gives the divergence of the slope; with closed ends a running sum undoes it.
        inside = np.cumsum(diffusion(self.faces, 1.0).toarray(), axis=0)
        slope = np.vstack([np.zeros(self.size), np.triu(np.tril(inside, 1))])
        slope[-1] = 0
        if self.periodic:
            slope += self._stencil(np.array([0, self.size]), (-1, 0), True).toarray()
        if self.kinds[0] in EXITS:
            slope[0, 0] = 2 / self.widths[0] ** 2
        if self.kinds[1] in EXITS:
            slope[-1, -1] = -2 / self.widths[-1] ** 2
        return sparse.csr_array(slope)

    @cached_property
    def mirror_slope(self) -> sparse.csr_array:
        """The slope at each reflecting wall, were the image of its cell empty."""
        slope = sparse.lil_array((self.size + 1, self.size))
        for end, inward in ((0, 1), (-1, -1)):
            if self.kinds[end] == "reflecting":
                slope[end, end] = inward / self.widths[end] ** 2
        return sparse.csr_array(slope)

    def start(self, low: float, high: float) -> np.ndarray:
        """Cell masses for a uniform start, or for a point, whose mean they keep."""
        if high > low:
            overlap = np.diff(np.clip(self.faces, low, high))
            return overlap / overlap.sum()
        return self.shares(np.array([low]))[0]

    def shares(self, places: np.ndarray) -> np.ndarray:
        """Each point shared between the two nearest cells, as [point, cell]."""
        middles, period = centres(self.faces), self.faces[-1] - self.faces[0]
        if self.periodic:
            places = middles[0] + (places - middles[0]) % period
            middles = np.append(middles, middles[0] + period)
        index = np.interp(places, middles, np.arange(len(middles)))[:, None]
        shares = np.maximum(1 - np.abs(index - np.arange(self.size + 1)), 0)
        shares[:, 0] += shares[:, -1]
        return shares[:, :-1]
