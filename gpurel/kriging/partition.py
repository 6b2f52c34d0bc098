"""Sorting the calls into groups that each lie on one smooth piece of g. It runs on the host.

A piece is a plane plus a Matern 5/2 term whose size is one of a few levels, and with its variance
integrated out. That is enough to tell which calls belong together; each piece is then fitted anew.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.spatial.distance import cdist

from gpurel.kriging.likelihood import correlation_and_slope

STEP = 0.1  # standard deviations, between a call and the neighbours that give its slope
MOST_PIECES = 16
_LEVELS = (0.0, 2e-3, 0.02, 0.12, 0.6, 3.0)  # of the Matern term, over the plane's slope
_ROUNDING = 1e-10  # variance, over the slope's square
_NEW_PIECE = -4.0  # log of the prior odds
_SWEEPS = 12
_LOG_ROOT = math.log(2 * math.pi) / 2
_CONTRADICTED = 3.0  # standard deviations


class Piece(NamedTuple):
    """What a group of calls says.

    Attributes:
        density: the log density of its values, in the units of g.
        evidence: that, and the log prior of the group.
        support: ``(m,)`` how far each call's being in the group raises that.
        mean, std: ``(m,)`` its prediction of each call.
        level: the root mean square of its Matern term, over the plane's slope.
    """

    density: float
    evidence: float
    support: np.ndarray
    mean: np.ndarray
    std: np.ndarray
    level: float


class Partitioner:
    """Searches the groupings of ``(m,)`` values g at ``(m, d)`` standardised points."""

    def __init__(self, z: np.ndarray, g: np.ndarray) -> None:
        self._unit, dimension = float(g.std()), z.shape[1]
        self._y = (g - np.median(g)) / self._unit
        square = cdist(z, z, "sqeuclidean") / (9 * dimension)
        bend, plane = correlation_and_slope("matern52", square)[0], 4 + z @ z.T / dimension
        self._kernels = [plane + level**2 * bend + _ROUNDING * np.eye(len(g)) for level in _LEVELS]
        self._known: dict[bytes, Piece] = {}

    def log_evidence(self, labels: np.ndarray) -> float:
        """Of the values and the grouping, in the units of g."""
        total = sum(piece.evidence for piece in self.pieces(labels))
        return total - math.lgamma(len(labels))

    def pieces(self, labels: np.ndarray) -> list[Piece]:
        return [self._piece(labels == label) for label in range(labels.max() + 1)]

    def improved(self, labels: np.ndarray) -> np.ndarray:
        """Move calls to the pieces that explain them best, while that raises the evidence.

        A label of -1 is a call that has no piece yet.
        """
        labels = _renumbered(labels)
        if (labels < 0).any():
            table = np.stack([piece.support for piece in self.pieces(labels)])
            labels = np.where(labels < 0, table.argmax(0), labels)
        everyone, alone = np.arange(len(labels)), self._piece(labels < 0).support
        for _ in range(_SWEEPS):
            support = [piece.support for piece in self.pieces(labels)]
            table = np.stack(support + [alone] * (len(support) < MOST_PIECES))
            gain, best = table.max(0) - table[labels, everyone], table.argmax(0)
            if gain.max() < 0.1:
                break
            # All at once is quick, but only the best single move is sure to gain.
            for moving in (gain > 0.1, gain >= 0.7 * gain.max(), everyone == gain.argmax()):
                moved = _renumbered(np.where(moving, best, labels))
                if self.log_evidence(moved) > self.log_evidence(labels):
                    break
            labels = moved
        return labels

    def merged(self, labels: np.ndarray) -> np.ndarray:
        """With each piece joined to the one that explains it best, if that raises the evidence."""
        for label in range(labels.max(), -1, -1):
            support = np.array([p.support[labels == label].mean() for p in self.pieces(labels)])
            support[label] = -np.inf
            joined = _renumbered(np.where(labels == label, support.argmax(), labels))
            labels = max(labels, joined, key=self.log_evidence)
        return labels

    def join(self, labels: np.ndarray) -> str:
        """Whether g is the "least" or the "greatest" of its pieces, or else "jumps" among them."""
        pieces = self.pieces(labels)
        gaps = np.stack([(p.mean - self._y) / (p.std + 1e-3) for p in pieces])
        gaps[labels, np.arange(len(labels))] = 0
        below, above = ((sign * gaps > _CONTRADICTED).any(0).sum() for sign in (-1, 1))
        if min(below, above) > 0.03 * len(labels):
            return "jumps"
        return "least" if below <= above else "greatest"

    def _piece(self, inside: np.ndarray) -> Piece:
        if (key := inside.tobytes()) not in self._known:
            self._known[key] = self._averaged(np.flatnonzero(inside))
        return self._known[key]

    def _averaged(self, members: np.ndarray) -> Piece:
        count, sign = len(members), np.ones(len(self._y))
        sign[members] = -1
        fits = [self._fitted(kernel, members) for kernel in self._kernels]
        own, toggled, means, variances = map(np.array, zip(*fits, strict=True))
        evidence = np.logaddexp.reduce(own) - math.log(len(own))
        others = np.logaddexp.reduce(toggled, 0) - math.log(len(own))
        # A call joins a group in proportion to its size, as in the Chinese restaurant process.
        size = count - (sign < 0)
        prior = np.where(size > 0, np.log(np.maximum(size, 1)), _NEW_PIECE)
        weights = np.exp(own - np.logaddexp.reduce(own))
        mean = weights @ means
        std = np.sqrt(weights @ (variances + (means - mean) ** 2))
        level = math.sqrt(weights @ np.square(_LEVELS))
        density = evidence - count * math.log(self._unit)
        total = density + _NEW_PIECE + math.lgamma(max(count, 1))
        return Piece(density, total, sign * (others - evidence) + prior, mean, std, level)

    def _fitted(self, kernel: np.ndarray, members: np.ndarray) -> tuple[Any, ...]:
        """The log density of the members; the same with each call added, or taken out if it is
        one of them; and the mean and variance at each call."""
        y, count, inverse = self._y, len(members), np.zeros((0, 0))
        if count:
            lower, failed = lapack.dpotrf(kernel[np.ix_(members, members)], lower=True)
            if failed:
                return -1e300, np.full_like(y, -1e300), 0 * y, 0 * y
            inverse = lapack.dtrtri(lower, lower=True)[0]
        white, values = inverse @ kernel[members], inverse @ y[members]
        mean, misfit, volume = values @ white, values @ values, -np.log(inverse.diagonal()).sum()
        variance = np.maximum(kernel.diagonal() - np.einsum("ij,ij->j", white, white), _ROUNDING)
        toggled = _student(
            count + 1, misfit + (y - mean) ** 2 / variance, volume + np.log(variance) / 2
        )
        precision = np.einsum("ij,ij->j", inverse, inverse)
        without = np.maximum(misfit - (values @ inverse) ** 2 / precision, 0)
        toggled[members] = _student(count - 1, without, volume + np.log(precision) / 2)
        return _student(count, misfit, volume), toggled, mean, variance * (misfit + 2) / (count + 2)


def stencils(scores: np.ndarray, size: int) -> list[np.ndarray]:
    """The groups of calls that give a slope: one call, and `size` or more near neighbours."""
    near, found, free = cdist(scores, scores) < 1.2 * STEP, [], np.ones(len(scores), dtype=bool)
    for index in np.flatnonzero(near.sum(1) > size):
        if (group := near[index] & free).sum() > size:
            found.append(np.flatnonzero(group))
            free &= ~group
    return found


def _student(count: int, misfit: Any, volume: Any) -> Any:
    """The log density of `count` values, under an inverse gamma prior on their variance."""
    half = count / 2 + 1
    return math.lgamma(half) - half * np.log(1 + misfit / 2) - count * _LOG_ROOT - volume


def _renumbered(labels: np.ndarray) -> np.ndarray:
    """From 0 with no gap, but for any -1."""
    return np.unique(labels, return_inverse=True)[1] - int((labels < 0).any())
