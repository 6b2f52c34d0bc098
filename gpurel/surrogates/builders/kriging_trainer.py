"""Fitting the Kriging models of all modes, or the pieces of one, with sturdier ones in reserve."""

import numpy as np
import torch
from linear_operator.utils.errors import NotPSDError
from torch import Tensor

from gpurel.inputs.points import Points
from gpurel.inputs.systems import System
from gpurel.sampling.context import SamplingContext
from gpurel.surrogates.agreement import contradicted, overconfident
from gpurel.surrogates.builders.trainer import SurrogateTrainer
from gpurel.surrogates.calibration import calibration_factor
from gpurel.surrogates.frozen_gp import denominator
from gpurel.surrogates.kriging.fit import Fitter
from gpurel.surrogates.kriging.hyperparameters import Hyperparameters
from gpurel.surrogates.kriging.reduced_fit import fitter_for
from gpurel.surrogates.kriging.shared import (
    INDEPENDENT_MODES,
    SharedRecord,
    SharedSurrogate,
    governing_modes,
)
from gpurel.surrogates.kriging.spec import ModelSpec, fallback_specs, unwarped
from gpurel.surrogates.pieces.piecewise import PiecewiseRecord
from gpurel.surrogates.pieces.search import PieceSearch
from gpurel.surrogates.surrogate import Surrogate, SurrogateRecord
from gpurel.surrogates.training_set import unclip

_FAILED_FIT = (
    ValueError,
    ArithmeticError,
    np.linalg.LinAlgError,
    torch.linalg.LinAlgError,
    NotPSDError,
)
_LONG_TAIL = 100.0  # see `InputModel.tail_length`
_FAR = 8.0  # a score at which a model must still give numbers
# A smooth model rounds a kink off to one side all along it. Such errors do not cancel in Pf as the
# model expects, so its deviation is multiplied by this once pieces have explained the calls better.
_MISFIT = 2.0
_Structure = tuple[int, str] | None  # the number of pieces and their join, if there are pieces


class KrigingTrainer(SurrogateTrainer):
    """The `specs` compete for each mode. If `piecewise`, so may pieces."""

    def __init__(
        self, context: SamplingContext, fewest_calls: int, specs: list[ModelSpec], piecewise: bool
    ) -> None:
        super().__init__(context, fewest_calls)
        self._specs, self._random, self.noisy = specs, context.host_generator("fit"), specs[0].noisy
        self._fallback_specs = fallback_specs(self._specs[0])
        self._fitters: list[Fitter] = []
        self._smooth: tuple[Hyperparameters, ...] = ()
        self.piecewise = (
            piecewise and not self._specs[0].noisy and not self._inputs.high_dimensional
        )
        self._search = PieceSearch(self._inputs, self._specs, self._random)
        self._structure: _Structure = None
        self._kinked = False
        corners = context.tensor([[-_FAR], [0.0], [_FAR]]).expand(-1, self._inputs.width)
        self._probes = self._inputs.with_scores(corners)

    def _fitted(self, points: Points, g: Tensor, system: System, calls: int) -> Surrogate:
        while True:
            try:
                return self._sound(self._best(points, g, system, calls))
            except _FAILED_FIT as error:
                if not self._fallback_specs:
                    raise
                self._fall_back(error)

    def _sound(self, surrogate: Surrogate) -> Surrogate:
        """Only a long tail can take a model that has been factored beyond the numbers."""
        long = self._inputs.tail_length > _LONG_TAIL
        if long and not torch.stack(surrogate.moments(self._probes)).isfinite().all():
            raise ValueError("its predictions are not finite")
        return surrogate

    def _fall_back(self, error: Exception) -> None:
        """Go on without pieces, if they were in use, or else with sturdier models."""
        if self._search.under_way:
            self.piecewise = False
        else:
            self._specs, self._fitters = self._fallback_specs.pop(0), []
            self.piecewise &= not self._specs[0].noisy
            self.warnings = [
                f"The method's own Kriging model could not be fitted ({error}). A Matern model of "
                "the inputs' normal scores took over."
            ]
        self._search = PieceSearch(self._inputs, self._specs, self._random)
        self._errors = self._errors[:0]

    def _modelled(self, points: Points, g: Tensor) -> Tensor:
        """The values as the last surrogate of many modes took them, or would have."""
        if not isinstance(last := self.surrogate, SharedSurrogate):
            return g
        new = g * denominator(self._inputs, points.x, last.slopes)
        return torch.cat([last.modelled, new[len(last.modelled) :]])

    def _best(self, points: Points, g: Tensor, system: System, calls: int) -> Surrogate:
        """The pieces, if there are any that the calls bear out, or else the smooth models."""
        targets, shared = unclip(g, g), g.shape[1] > INDEPENDENT_MODES
        stale = self._search.decisive(len(g))
        if not stale:
            self._fit_smooth(points, targets)
        if self.piecewise and g.shape[1] == 1 and torch.equal(targets, g):
            pieces = self._search.find(points, g[:, 0], self._fitters[0], self._smooth[0].scale)
            if pieces is not None:
                self._kinked = True
                structure = len(pieces.hyperparameters), pieces.join
                common = system, *self._calibration(structure), calls
                record = PiecewiseRecord(pieces[0], *common, *pieces[1:], self._smooth[0])
                if _credible(surrogate := record.build(self._inputs, points, g)):
                    self._adopt(structure)
                    return surrogate
                self._search.reject(len(g))
        if stale:
            self._fit_smooth(points, targets)
        self._adopt(None)
        kind = SharedRecord if shared else SurrogateRecord
        smooth = kind(self._smooth, system, *self._calibration(None), calls)
        return smooth.build(self._inputs, points, g)

    def _fit_smooth(self, points: Points, targets: Tensor) -> None:
        shared = targets.shape[1] > INDEPENDENT_MODES
        specs = unwarped(self._specs) if shared else self._specs
        columns = (
            [governing_modes(self._modelled(points, targets))]
            if shared
            else list(targets.split(1, dim=1))
        )
        self._fitters = self._fitters or [
            fitter_for(self._inputs, specs, self._random) for _ in columns
        ]
        pairs = zip(self._fitters, columns, strict=True)
        self._smooth = tuple(fitter.hyperparameters(points, column) for fitter, column in pairs)

    def _calibration(self, structure: _Structure) -> tuple[Tensor, int]:
        """The errors so far say nothing of a model of another structure."""
        errors = self._errors if structure == self._structure else self._errors[:0]
        misfit = _MISFIT if self._kinked and structure is None else 1.0
        return misfit * calibration_factor(errors), len(errors)

    def _adopt(self, structure: _Structure) -> None:
        if structure != self._structure:
            self._structure, self._errors = structure, self._errors[:0]


def _credible(pieces: Surrogate) -> bool:
    """Pieces are chosen to fit the calls, so even one call left out is a lenient test of them."""
    return not (contradicted(pieces).any() or overconfident(pieces, pieces.left_out_errors()))
