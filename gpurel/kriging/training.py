"""Keeping a surrogate fitted and calibrated as calls arrive."""

import torch
from torch import Tensor

from gpurel.inputs.model import Points
from gpurel.inputs.systems import System
from gpurel.kriging.calibration import CALIBRATION_WINDOW, inflation
from gpurel.kriging.fit import Fitter
from gpurel.kriging.hyperparameters import Hyperparameters
from gpurel.kriging.piece_search import PieceSearch
from gpurel.kriging.piecewise import PiecewiseRecord
from gpurel.kriging.recipe import KrigingRecipe, unwarped
from gpurel.kriging.shared import INDEPENDENT_MODES, SharedRecord, governing_modes
from gpurel.kriging.surrogate import Surrogate, SurrogateRecord
from gpurel.kriging.training_set import coincide, merge_repeats, unclip
from gpurel.sampling.context import SamplingContext


class Training:
    """The fitters of the outputs, and the errors that each surrogate made on the calls after it."""

    def __init__(self, recipe: KrigingRecipe, context: SamplingContext) -> None:
        self._inputs, self._random = context.inputs, context.host_generator("fit")
        self._specs = recipe.specs(context.inputs.width, context.inputs.gaussian)
        self._fewest = recipe.fewest_calls(context.inputs.width)
        self._fitters: list[Fitter] = []
        self._smooth: tuple[Hyperparameters, ...] = ()
        self.surrogate: Surrogate | None = None
        self.piecewise = recipe.piecewise and not self._specs[0].noisy
        self._search = PieceSearch(self._inputs, self._specs, self._random)
        self._structure: tuple[int, str] | None = None
        self._located = self._inputs.locate(context.origin.new_empty(0, len(self._inputs.names)))

    def replay(self, x: Tensor, g: Tensor, system: System, aside: Tensor) -> None:
        """Recover the calibration of an earlier run, by predicting each of its last calls again."""
        tests = (~coincide(self._inputs, x, aside)).nonzero()[:, 0].tolist()
        for count in tests[max(len(tests) - CALIBRATION_WINDOW, len(tests) * 2 // 3) :]:
            self.refit(x[:count], g[:count], system, aside)

    def refit(self, x: Tensor, g: Tensor, system: System, aside: Tensor) -> Surrogate | None:
        """The surrogate of ``(m, d)`` points and ``(m, k)`` values; None if they are too few.

        Args:
            aside: points whose errors say nothing of those near the limit state, as the audit's.
        """
        if len(x) == 0:
            return None
        self._located = Points.join([self._located, self._inputs.locate(x[len(self._located) :])])
        points, values = merge_repeats(self._inputs, self._located, g)
        if len(points) < self._fewest:
            return None
        if (before := self.surrogate) is None:
            self._errors = g[:0]
        else:
            errors = before.errors(self._located[before.calls :], unclip(g[before.calls :], values))
            # A repeated call tests nothing: it would only dilute the errors.
            new = ~coincide(self._inputs, x[before.calls :], torch.cat([before.points.x, aside]))
            self._errors = torch.cat([self._errors, errors[new & errors.isfinite().all(1)]])
        self.surrogate = self._record(points, values, system, len(x)).build(
            self._inputs, points, values
        )
        return self.surrogate

    def _record(self, points: Points, g: Tensor, system: System, calls: int) -> SurrogateRecord:
        targets, shared = unclip(g, g), g.shape[1] > INDEPENDENT_MODES
        specs = unwarped(self._specs) if shared else self._specs
        columns = [governing_modes(targets)] if shared else list(targets.split(1, dim=1))
        self._fitters = self._fitters or [
            Fitter(self._inputs, specs, self._random) for _ in columns
        ]
        if not self._search.decisive(len(g)):
            pairs = zip(self._fitters, columns, strict=True)
            self._smooth = tuple(fitter.hyperparameters(points, own) for fitter, own in pairs)
        pieces = None
        if self.piecewise and g.shape[1] == 1 and torch.equal(targets, g):
            pieces = self._search.find(points, g[:, 0], self._fitters[0], self._smooth[0].scale)
        structure = pieces and (len(pieces.hyperparameters), pieces.join)
        if structure != self._structure:  # the errors so far were another kind of model's
            self._structure, self._errors = structure, self._errors[:0]
        calibration = system, inflation(self._errors), len(self._errors), calls
        if pieces is not None:
            return PiecewiseRecord(pieces[0], *calibration, *pieces[1:], self._smooth[0])
        return (SharedRecord if shared else SurrogateRecord)(self._smooth, *calibration)
