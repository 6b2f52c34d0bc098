"""Sorting the calls into groups that each lie on one smooth piece of g. It runs on the host."""

import math
import warnings
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.spatial.distance import cdist

from gpurel.inputs.model import InputModel
from gpurel.surrogates.pieces.shapes import ShapeFit, Shapes

STEP = 0.1  # standard deviations, between a call and the neighbours that give its slope
MOST_PIECES = 16
_NEW_PIECE = -4.0  # log of the prior odds
_SWEEPS = 12
_CLUSTERS = (3, 5, 2, 4)  # to try in turn. Too many are merged again, and too few split later
_ROUGH = 0.05  # a piece with a larger Matern term may be several
_CONTRADICTED = 3.0  # standard deviations
_SETTLED = 0.9  # the probability at which a piece is taken to have one kind of trend
_UNSETTLED_LEVEL = 0.12  # the Matern term that stands in for the other kinds until then


class Piece(NamedTuple):
    """What a group of calls says.

    Attributes:
        density: the log density of its values, in the units of g.
        evidence: that, and the log prior of the group.
        support: ``(m,)`` how far each call's being in the group raises that.
        mean, std: ``(m,)`` its prediction of each call.
        shape: the likeliest, with the root mean square of the levels.
    """

    density: float
    evidence: float
    support: np.ndarray
    mean: np.ndarray
    std: np.ndarray
    shape: ShapeFit


class Partitioner:
    """Searches the groupings of ``(m,)`` values g, at ``(m, d)`` points in one or two spaces."""

    def __init__(self, spaces: Mapping[str, np.ndarray], g: np.ndarray) -> None:
        self._unit = float(g.std())
        self._y = (g - np.median(g)) / self._unit
        self._shapes = Shapes(spaces, self._y)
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

    def polished(self, labels: np.ndarray) -> np.ndarray:
        return self.improved(self.merged(self.improved(labels)))

    def split(self, labels: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """With the calls of the rough pieces sorted anew by their slopes, if that gains."""
        for count in _CLUSTERS:
            rough = np.array([piece.shape.level > _ROUGH for piece in self.pieces(labels)])
            members = np.flatnonzero(rough[labels])
            if len(members) < 4 * count or (~rough).sum() + count > MOST_PIECES:
                break
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # of an empty cluster, which does no harm
                clusters = kmeans2(self._shapes.slopes(members), count, minit="++", seed=random)[1]
            start = labels.copy()
            start[members] = len(rough) + clusters
            labels = max(labels, self.polished(start), key=self.log_evidence)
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
        fits = self._shapes.fits(members)
        log_evidences, toggled, means, variances = map(
            np.array, zip(*(f[-4:] for f in fits), strict=True)
        )
        evidence, others = np.logaddexp.reduce(log_evidences), np.logaddexp.reduce(toggled, 0)
        # A call joins a group in proportion to its size, as in the Chinese restaurant process.
        size = count - (sign < 0)
        prior = np.where(size > 0, np.log(np.maximum(size, 1)), _NEW_PIECE)
        weights = np.exp(log_evidences - evidence)
        mean = weights @ means
        std = np.sqrt(weights @ (variances + (means - mean) ** 2))
        density = evidence - count * math.log(self._unit)
        total = density + _NEW_PIECE + math.lgamma(max(count, 1))
        support = sign * (others - evidence) + prior
        return Piece(density, total, support, mean, std, _likeliest(fits, weights))


def stencils(inputs: InputModel, scores: np.ndarray) -> list[np.ndarray]:
    """The groups of calls that give a slope: one call, and a near neighbour for each input."""
    # A neighbour in time, or at the next value of a discrete input, is not near in its score.
    size, variables = inputs.width, scores[:, : inputs.width - len(inputs.time_columns)]
    if (scores := np.delete(variables, inputs.discrete_columns, axis=1)).size == 0:
        return []
    near, groups, free = cdist(scores, scores) < 1.2 * STEP, [], np.ones(len(scores), dtype=bool)
    for index in np.flatnonzero(near.sum(1) > size):
        if (group := near[index] & free).sum() > size:
            groups.append(np.flatnonzero(group))
            free &= ~group
    return groups


def _likeliest(fits: list[ShapeFit], weights: np.ndarray) -> ShapeFit:
    best = fits[int(weights.argmax())]
    alike = np.array([(f.space, f.trend) == (best.space, best.trend) for f in fits])
    levels = np.array([fit.level for fit in fits])
    if weights[alike].sum() < _SETTLED:
        best = best._replace(trend="plane", factor=None)
        alike = np.array([(f.space, f.trend) == (best.space, "plane") for f in fits])
    levels = np.where(alike, levels, np.maximum(levels, _UNSETTLED_LEVEL))
    return best._replace(level=math.sqrt(weights @ levels**2))


def _renumbered(labels: np.ndarray) -> np.ndarray:
    """From 0 with no gap, but for any -1."""
    return np.unique(labels, return_inverse=True)[1] - int((labels < 0).any())
