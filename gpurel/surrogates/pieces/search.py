"""Deciding, as calls arrive, whether g is smooth or made of pieces, and fitting those."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from gpurel.inputs.model import InputModel
from gpurel.inputs.points import Points
from gpurel.surrogates.kriging.fit import Fitter
from gpurel.surrogates.kriging.hyperparameters import TREND, Hyperparameters, is_flat
from gpurel.surrogates.kriging.optimise import few_threads
from gpurel.surrogates.kriging.spec import ModelSpec, unwarped
from gpurel.surrogates.pieces.partition import MOST_PIECES, Partitioner, stencils
from gpurel.surrogates.pieces.shapes import ShapeFit

_MARGIN = 8.0  # log evidence by which pieces must beat one model, which is simpler and cheaper
_DECISIVE = 50.0  # with such a lead, the one model is refitted only now and then
_GROWTH = 1.25
_RETRY = 1.08  # growth of the calls after which pieces that have lost are tried again
_SPARE_CALLS = 6  # beyond two an input, before a piece's own likelihood can be trusted
_PLANE, _FACTORED = 5e-3, 0.05  # a piece whose Matern term is this small needs no fit
_SLOW_CALLS, _SLOW_CALLS_AN_INPUT = 30, 5  # a run that is still going may well have a kink
_SLICE = 0.8  # of a piece's calls
_MOST_CALLS = 1000  # the search grows with their cube


class Pieces(NamedTuple):
    """As in `PiecewiseRecord`."""

    hyperparameters: tuple[Hyperparameters, ...]
    labels: tuple[int, ...]
    join: str


class PieceSearch:
    """Looks for pieces once a run is slow, or a doubt of smoothness has had a slope measured."""

    def __init__(
        self, inputs: InputModel, specs: Sequence[ModelSpec], random: np.random.Generator
    ) -> None:
        self._inputs, self._random = inputs, random
        self._specs = [spec for spec in unwarped(specs) if spec.kernel == specs[0].kernel]
        self._labels = np.zeros(0, dtype=int)
        self._fitters: list[tuple[set[int], Fitter]] = []
        self._stencils = self._searched_at = self._compared_at = 0
        self._lead = 0.0
        self.under_way = False

    def decisive(self, calls: int) -> bool:
        """Whether the pieces are so far ahead that the one model need not be refitted."""
        return self._lead > _DECISIVE and calls < _GROWTH * self._compared_at

    def find(self, points: Points, g: Tensor, smooth: Fitter, scale: float) -> Pieces | None:
        """The pieces of ``(m,)`` values; None if the `smooth` model explains them as well."""
        width = self._inputs.width
        table = torch.cat([points.scores, self._inputs.standardise(points.x), g[:, None]], 1)
        scores, z, values = np.hsplit(table.cpu().numpy(), [width, 2 * width])
        groups = stencils(self._inputs, np.nan_to_num(scores, posinf=99, neginf=-99))
        early = not groups and len(g) < max(_SLOW_CALLS, _SLOW_CALLS_AN_INPUT * width)
        if early or len(g) > _MOST_CALLS or is_flat(values):
            self._lead = 0.0
            return None
        if (
            self._lead < _MARGIN
            and len(groups) == self._stencils
            and len(g) < (_RETRY if groups else _GROWTH) * self._compared_at
        ):
            return None
        self.under_way = True
        with few_threads(len(g)):
            search = Partitioner(self._spaces(z, scores), values[:, 0])
            labels = self._labels = self._best_labels(search, groups, len(g))
            if labels.max() == 0 or self._is_a_slice(labels, points):
                self._lead, self._compared_at = 0.0, len(g)
                return None
            join = search.join(labels)
            if join == "jumps":
                heights = [-np.median(piece.mean) for piece in search.pieces(labels)]
                labels = np.argsort(np.argsort(heights))[labels]
            pieces = search.pieces(labels)
        fits = self._fitted(labels, [piece.shape for piece in pieces], points, g, scale)
        if not self.decisive(len(g)):
            # A piece's own fit may explain its calls better than the partition's plain model.
            gains = (
                fitter.log_evidence(points[rows], g[rows]) - piece.density
                for piece, (_, fitter, rows) in zip(pieces, fits, strict=True)
                if fitter is not None
            )
            log_evidence = search.log_evidence(labels) + sum(max(gain, 0) for gain in gains)
            self._lead, self._compared_at = log_evidence - smooth.log_evidence(points, g), len(g)
        if self._lead < _MARGIN:
            return None
        return Pieces(tuple(model for model, *_ in fits), tuple(labels.tolist()), join)

    def reject(self, calls: int) -> None:
        """The calls do not bear out the pieces, which are tried again once there are more."""
        self._lead, self._compared_at = 0.0, calls

    def _is_a_slice(self, labels: np.ndarray, points: Points) -> bool:
        """Whether a piece is just the calls at one instant, or at one value of a parameter.

        Calls gather there, and a smooth g may well be a plane on such a slice.
        """
        inputs = self._inputs
        chosen = [inputs.names.index(name) for name in inputs.parameters]
        for column in chosen + [-1] * (inputs.time is not None):
            values = points.x[:, column].cpu().numpy()
            distinct, counts = np.unique(values, return_counts=True)
            on = values == distinct[counts.argmax()]
            piece = labels == labels[on][0]
            if piece[on].all() and on[piece].mean() >= _SLICE:
                return True
        return False

    def _spaces(self, z: np.ndarray, scores: np.ndarray) -> dict[str, np.ndarray]:
        spaces = {"physical": z, "normal": np.nan_to_num(scores, posinf=99, neginf=-99)}
        usable = self._specs if np.isfinite(scores).all() else self._specs[:1]
        return {spec.space: spaces[spec.space] for spec in usable}

    def _best_labels(self, search: Partitioner, groups: list[np.ndarray], count: int) -> np.ndarray:
        last = np.pad(self._labels, (0, count - len(self._labels)), constant_values=-1)
        starts = [last] if len(self._labels) else []
        afresh = len(groups) != self._stencils or count >= _GROWTH * self._searched_at
        if not afresh:
            return search.improved(last)
        for known, new in ((np.zeros(count, dtype=int), groups), (last, groups[self._stencils :])):
            start = known.copy()
            for label, group in enumerate(new[-(MOST_PIECES - 1) :], start=known.max() + 1):
                start[group] = min(label, MOST_PIECES - 1)
            starts += [start] * bool(new and known.max() >= 0)
        self._stencils, self._searched_at = len(groups), count
        partitions = map(search.polished, starts or [np.zeros(count, dtype=int)])
        return search.split(max(partitions, key=search.log_evidence), self._random)

    def _fitted(
        self, labels: np.ndarray, shapes: list[ShapeFit], points: Points, g: Tensor, scale: float
    ) -> list[tuple[Hyperparameters, Fitter | None, Tensor]]:
        """Each piece's fit goes on from its last, if the piece has lost few of its calls."""
        earlier, self._fitters = self._fitters, []
        fits: list[tuple[Hyperparameters, Fitter | None, Tensor]] = []
        for label, shape in enumerate(shapes):
            members = np.flatnonzero(labels == label)
            exact = shape.level < (_PLANE if shape.factor is None else _FACTORED)
            if exact or len(members) < 2 * self._inputs.width + _SPARE_CALLS:
                fits.append((self._assumed(shape, scale), None, g[:0]))
                continue
            rows = torch.tensor(members, device=g.device)
            fitter = next((each for old, each in earlier if len(old - set(members)) < 3), None)
            fitter = fitter or Fitter(self._inputs, self._specs, self._random, scale)
            self._fitters.append((set(members), fitter))
            fits.append((fitter.hyperparameters(points[rows], g[rows, None]), fitter, rows))
        return fits

    def _assumed(self, shape: ShapeFit, scale: float) -> Hyperparameters:
        """The partition's own model. A fit to few calls may take a slope for a parabola."""
        width = self._inputs.width
        slopes = -math.log(width * max(shape.level, 1e-4) ** 2)
        others = -6 - math.log(width) if shape.factor is None else slopes
        model = Hyperparameters.initial(replace(self._specs[0], space=shape.space), width, scale)
        return replace(model.changed({TREND: np.array([slopes, others])}), factor=shape.factor)
