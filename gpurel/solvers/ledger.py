"""The record of solver calls: those made, and those asked for but not yet answered."""

import numpy as np
import torch
from scipy import spatial

from gpurel.inputs.joint import Joint

# A point that went through a text file comes back rounded; this is in units of each input's spread.
_ROUNDING = 0.02


class Ledger:
    """Points and values in the order in which they were told."""

    def __init__(self, joint: Joint) -> None:
        self._joint = joint
        self.pending = np.empty((0, len(joint.names)))
        self._x, self._g = [self.pending], [np.empty((0, 0))]
        self.count = 0

    @property
    def x(self) -> np.ndarray:
        self._x = [np.concatenate(self._x)] if len(self._x) > 1 else self._x
        return self._x[0]

    @property
    def g(self) -> np.ndarray:
        """``(n, k)`` values of the k outputs."""
        self._g = [np.concatenate(self._g)] if len(self._g) > 1 else self._g
        return self._g[0] if self.count else np.empty((0, 1))

    @property
    def outputs(self) -> int | None:
        return self._g[0].shape[1] if self.count else None

    def since(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Points and values of the calls after the first `count`, without joining all the rest."""
        parts, rows = 0, 0
        while rows < self.count - count:
            parts += 1
            rows += len(self._g[-parts])
        x, g = (np.concatenate(chunks[-parts:]) for chunks in (self._x, self._g))
        return x[count - self.count :], g[count - self.count :]

    def expect(self, x: np.ndarray) -> None:
        self.pending = np.concatenate([self.pending, x])

    def record(self, x: np.ndarray, g: np.ndarray) -> None:
        """Add calls, and strike each off the pending points if it is one of them."""
        if len(x) == 0:
            return
        index = match(self._joint, self.pending, x)
        self.pending = np.delete(self.pending, index[index >= 0], axis=0)
        self._x.append(x)
        self._g = [*self._g, g] if self.count else [g]
        self.count += len(x)


def match(joint: Joint, asked: np.ndarray, told: np.ndarray) -> np.ndarray:
    """For each told point, the row of `asked` that it answers, or -1. No row is answered twice."""
    if np.array_equal(asked[: len(told)], told):
        return np.arange(len(told))
    index = np.full(len(told), -1)
    a, b = (joint.standardise(torch.tensor(x, device="cpu")).numpy() for x in (asked, told))
    open_rows, open_told = np.arange(len(a)), np.arange(len(b))
    while len(open_rows) and len(open_told):
        distance, nearest = spatial.KDTree(a[open_rows]).query(b[open_told], p=np.inf)
        order = np.argsort(distance, kind="stable")[: int((distance <= _ROUNDING).sum())]
        rows, first = np.unique(nearest[order], return_index=True)
        index[open_told[order[first]]] = open_rows[rows]
        open_rows, open_told = np.delete(open_rows, rows), open_told[np.delete(order, first)]
    return index
