"""How particles lie in memory: blocks of BLOCK, one row for each quantity.

A block fits the first-level cache, and a loop along a row of fixed length vectorises.
"""

import numpy as np

BLOCK = 128


class Swarm:
    """The state of `count` particles. Surplus lanes of the last block copy the last particle."""

    def __init__(self, rows: tuple[str, ...], count: int) -> None:
        self.rows, self.count = rows, count
        size = -(-count // BLOCK) * len(rows) * BLOCK
        # Rows that start on a cache line are loaded by one instruction a vector.
        buffer = np.zeros(size + 8)
        offset = -buffer.ctypes.data % 64 // 8
        self.blocks = buffer[offset : offset + size].reshape(-1, len(rows) * BLOCK)

    def lanes(self, name: str) -> np.ndarray:
        """A view [block, lane] of one quantity."""
        row = self.rows.index(name)
        return self.blocks[:, row * BLOCK : (row + 1) * BLOCK]

    def _columns(self) -> np.ndarray:
        """A view [block, lane, row]."""
        return self.blocks.reshape(len(self.blocks), -1, BLOCK).swapaxes(1, 2)

    def packed(self, places: np.ndarray) -> "Swarm":
        """A copy of these particles alone."""
        part = Swarm(self.rows, len(places))
        lanes = np.arange(len(part.blocks) * BLOCK).reshape(-1, BLOCK)
        part._columns()[:] = self._columns()[np.divmod(places.take(lanes, mode="clip"), BLOCK)]
        return part

    def unpack(self, places: np.ndarray, part: "Swarm") -> None:
        """Take back what was `packed`."""
        lanes = np.arange(part.count)
        self._columns()[np.divmod(places, BLOCK)] = part._columns()[np.divmod(lanes, BLOCK)]

    def __contains__(self, name: str) -> bool:
        return name in self.rows

    def __getitem__(self, name: str) -> np.ndarray:
        return self.lanes(name).flatten()[: self.count]

    def get(self, name: str, default: float) -> np.ndarray:
        """The quantity, or `default` for all if this kernel has no use for it."""
        return self[name] if name in self else np.full(self.count, default)

    def __setitem__(self, name: str, values: np.ndarray | float) -> None:
        column = np.empty(len(self.blocks) * BLOCK)
        column[: self.count] = values
        column[self.count :] = column[self.count - 1]
        self.lanes(name)[:] = column.reshape(-1, BLOCK)
