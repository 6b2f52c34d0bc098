"""Crashed calls: telling an isolated one from a region."""

import math
from dataclasses import replace

import torch
from torch import Tensor

from gpurel.estimation.crash_region import Crashes
from gpurel.evaluations.log import EvaluationLog
from gpurel.inputs.systems import Series
from gpurel.kriging.recipe import AutoKriging
from gpurel.kriging.surrogate import Surrogate
from gpurel.kriging.training import Training
from gpurel.kriging.training_set import distances
from gpurel.sampling.context import SamplingContext
from gpurel.solvers.crash_policy import CrashPolicy

_NEAR, _NUDGE = 0.05, 0.015  # standardised units
_GUESSWORK = 3.0  # on the region's deviation, since its model takes guessed distances to be exact
_TRIES = 3  # a point and its two neighbours
_CONVINCING = 2  # regions found, and no isolated crash, after which neighbours are not tried


class CrashedCalls:
    """Models where the solver runs, as one more failure mode.

    A crash that a very near call does not share is an isolated one, and is left out. Under
    ``"skip"`` such calls are made on purpose. Under ``"fail"`` every crash counts.
    """

    def __init__(self, context: SamplingContext, log: EvaluationLog, on_error: CrashPolicy) -> None:
        self._context, self._log, self._on_error = context, log, on_error
        self._training: Training | None = None
        self._x = context.tensor([]).view(0, len(context.inputs.names))
        self._runs = self._x[:, :1]

    def probes(self, pending: Tensor) -> Tensor:
        """A neighbour of each crashed call that may yet prove an isolated one."""
        if len(self._log.abandoned) == 0:
            return self._x[:0]
        good, crashed = self._outcomes()
        doubtful, tries = self._sort(good, crashed)[1:]
        doubtful &= ~self._near(crashed, crashed).tril(-1).any(1)
        doubtful &= ~self._near(crashed, pending).any(1)
        if not doubtful.any():
            return crashed[:0]
        # A step towards a good call stays within every input's support.
        inputs, start = self._context.inputs, crashed[doubtful]
        ends = good.expand(len(start), -1, -1).clone()
        stepped = [inputs.columns[index] for index in inputs.stepped]
        ends[..., stepped] = start[:, None, stepped]
        apart = (inputs.standardise(ends) - inputs.standardise(start)[:, None]).abs().amax(-1)
        distance, nearest = apart.masked_fill(apart == 0, math.inf).min(1)
        share = (_NUDGE * tries[doubtful] / distance)[:, None]
        return inputs.possible(start.lerp(ends[range(len(start)), nearest], share))

    @property
    def undecided(self) -> bool:
        return len(self._log.abandoned) > 0 and bool(self._sort(*self._outcomes())[1].any())

    def beside(self, surrogate: Surrogate, final: bool) -> Crashes:
        points = self._context.inputs.locate(self._outcomes()[1])
        return Crashes(surrogate, points, self._region(final), self._on_error)

    def _region(self, final: bool) -> Surrogate | None:
        """A model that is negative where the solver crashes; None if all crashes are isolated.

        Args:
            final: no more neighbours can be tried, so crashes in doubt count as a region.
        """
        if len(self._log.abandoned) == 0:
            return None
        good, crashed = self._outcomes()
        regional, doubtful, _ = self._sort(good, crashed)
        crashed = crashed[regional | (doubtful & final)]
        if len(crashed) == 0:
            return None
        x = torch.cat([good, crashed])
        runs = torch.cat([torch.ones_like(good[:, :1]), -torch.ones_like(crashed[:, :1])])
        known = distances(self._context.inputs, x, self._x) == 0
        if self._training is None or not known.any(0).all():
            self._training = Training(AutoKriging(), self._context)
            self._training.piecewise = False  # every distance changes with each new call
            self._x, self._runs, known = x[:0], runs[:0], known[:, :0]
        new = ~known.any(1)  # a training set only grows, in the order in which it was checked
        self._x, self._runs = torch.cat([self._x, x[new]]), torch.cat([self._runs, runs[new]])
        region = self._training.refit(self._x, self._signed_distances(), Series(), self._x[:0])
        return region and replace(region, inflation=_GUESSWORK * region.inflation)

    def _outcomes(self) -> tuple[Tensor, Tensor]:
        """The points at which the solver ran, and those at which it did not."""
        return self._context.tensor(self._log.x), self._context.tensor(self._log.abandoned)

    def _signed_distances(self) -> Tensor:
        """``(m, 1)`` how far each call seems to lie from the region's edge; negative inside it.

        Values of 1 and -1 would have a jump, which no smooth model can place.
        """
        z = self._context.inputs.standardise(self._x)
        apart = torch.cdist(z, z).masked_fill_(self._runs == self._runs.mT, math.inf)
        distance, nearest = apart.min(1, keepdim=True)
        return self._runs * (distance - distance[nearest[:, 0]] / 2)

    def _sort(self, good: Tensor, crashed: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Which crashes mark a region, which are in doubt, and how often each place was tried."""
        tries = self._near(crashed, crashed).sum(1)
        # A point has no near neighbour where every input may be at an atom.
        apart = len(self._context.inputs.stepped) == self._context.inputs.width
        if self._on_error.is_failure or len(good) == 0 or apart:
            return tries > 0, tries < 0, tries
        isolated = self._near(crashed, good).any(1)
        proven = ~isolated & (tries >= _TRIES)
        if not isolated.any() and proven.sum() >= _CONVINCING * _TRIES:
            proven = ~isolated
        # Where a crash stops the study, none is sought, and those of the audit are left out.
        return proven, ~isolated & ~proven & self._on_error.goes_on, tries

    def _near(self, a: Tensor, b: Tensor) -> Tensor:
        return distances(self._context.inputs, a, b) <= _NEAR
