"""Margins that are nested in min and max, or bent as polylines, each with an exact Pf.

Each margin depends on one of a few independent standard normal coordinates v, and changes sign
once. So the margins' roots cut the space into boxes, in each of which g has one sign.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy import ndarray
from numpy.random import Generator
from scipy import optimize, special

_FAR = 60.0  # standard deviations: where a polyline's first and last segments end


class Margin(NamedTuple):
    """A polyline in ``side * v[axis]``, which falls through zero at `root`.

    Attributes:
        knots: where its slope changes, rising.
        slopes: how steeply each segment falls; one more than the knots.
    """

    axis: int
    side: float
    root: float
    knots: ndarray
    slopes: ndarray

    def __call__(self, v: ndarray) -> ndarray:
        ends = np.concatenate([[-_FAR], self.knots, [_FAR]])
        fall = np.concatenate([[0], np.cumsum(self.slopes * np.diff(ends))])
        return np.interp(self.root, ends, fall) - np.interp(
            self.side * v[..., self.axis], ends, fall
        )


class Nest(NamedTuple):
    """Margins and the function that joins their ``(..., k)`` values into g."""

    margins: Sequence[Margin]
    join: Callable[[ndarray], ndarray]

    @property
    def axes(self) -> int:
        return 1 + max(margin.axis for margin in self.margins)

    def __call__(self, v: ndarray) -> ndarray:
        return self.join(np.stack([margin(v) for margin in self.margins], -1))

    def pf(self) -> float:
        """The sum of the probabilities of the boxes that fail."""
        boxes = []
        for axis in range(self.axes):
            roots = [each.side * each.root for each in self.margins if each.axis == axis]
            edges = np.unique([-_FAR, *roots, _FAR])
            boxes.append(list(zip((edges[1:] + edges[:-1]) / 2, _masses(edges), strict=True)))
        centres, masses = np.moveaxis(np.array(list(itertools.product(*boxes))), -1, 0)
        return float(masses.prod(1) @ (self(centres) <= 0))

    def with_beta(self, beta: float) -> "Nest":
        """With every root moved by the one distance that gives this reliability index."""

        def moved(shift: float) -> Nest:
            margins = [m._replace(root=m.root + shift, knots=m.knots + shift) for m in self.margins]
            return self._replace(margins=margins)

        return moved(optimize.brentq(lambda s: moved(s).pf() - special.ndtr(-beta), -10, 10))


def nested(random: Generator, dimension: int) -> Nest:
    """Three to six straight margins, in min and max by turns. Some share a coordinate."""
    count = int(random.integers(3, 7))
    axes = np.unique(random.integers(min(dimension, 4), size=count), return_inverse=True)[1]
    margins = [
        Margin(int(axis), 1.0, random.uniform(2, 4.5), np.empty(0), _slopes(random, 1))
        for axis in axes
    ]
    join = _tree(random, list(range(count)), least=random.random() < 0.7)
    return Nest(margins, join).with_beta(random.uniform(2.5, 4.5))


def polylines(random: Generator, dimension: int) -> Nest:
    """The least of two or three margins with two knots each, as of members that yield."""
    count = int(random.integers(2, 4))
    margins = [
        Margin(
            index % dimension,
            -1.0 if index >= dimension else 1.0,
            random.uniform(3, 4),
            np.sort(random.uniform(0, 4, 2)),
            _slopes(random, 3),
        )
        for index in range(count)
    ]
    return Nest(margins, lambda values: values.min(-1)).with_beta(random.uniform(2.5, 4.5))


def _tree(random: Generator, leaves: list[int], least: bool) -> Callable[[ndarray], ndarray]:
    if len(leaves) == 1:
        return lambda values: values[..., leaves[0]]
    cut = int(random.integers(1, len(leaves)))
    left, right = (_tree(random, part, not least) for part in (leaves[:cut], leaves[cut:]))
    return lambda values: (np.minimum if least else np.maximum)(left(values), right(values))


def _slopes(random: Generator, count: int) -> ndarray:
    return random.uniform(0.1, 1, count)


def _masses(edges: ndarray) -> ndarray:
    """The normal probability between successive edges, taken from the nearer tail."""
    return np.where(edges[:-1] > 0, -np.diff(special.ndtr(-edges)), np.diff(special.ndtr(edges)))
