"""Calls that test the probability which a surrogate counts as failed.

A surrogate may carry a slope on past a bend that no call has seen, and count a region as failed in
which nothing fails. So each branch of failure needs a call on its limit state. While g seems
smooth, a failed call in the bulk of that branch's probability will do as well.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from gpurel.estimation.populations.importance import AdaptiveImportance
from gpurel.estimation.prediction.trajectories import decide
from gpurel.inputs.points import Points
from gpurel.sampling.context import SamplingContext
from gpurel.surrogates.surrogate import Surrogate

_POOL, _SAMPLES = 4000, 500
_SAME_BRANCH = 0.8  # the least cosine between the normals of the limit state at two points
_SAME_SHEET = 0.3  # standard deviations: the largest step between them
_WORTH_A_CALL = 0.05  # the untested share of Pf that one more call must test
# The most of a branch's probability that may lie nearer to the limit state than its call does.
_ON_THE_LIMIT_STATE, _IN_THE_BULK = 0.1, 0.5
_DIRECTIONS = 32  # of the slopes. Among more inputs, so many random ones keep the angles
_DIFFERENCE = 1e-2


class _Placed(NamedTuple):
    """Points, and the limit state that is nearest to each.

    Attributes:
        foot, normal: ``(n, r)`` the nearest point of the limit state, and its normal there.
        depth: ``(n,)`` the distance beyond it, into failure.
    """

    points: Points
    foot: np.ndarray
    normal: np.ndarray
    depth: np.ndarray


class FailedBulk:
    """Equally likely samples of what a surrogate counts as failed, and the calls that test them.

    Args:
        smooth: nothing has shown g to have a kink or a jump.
    """

    def __init__(self, context: SamplingContext, surrogate: Surrogate, smooth: bool) -> None:
        self._context, self._surrogate, self._smooth = context, surrogate, smooth
        width, variables = (
            context.inputs.width,
            context.inputs.width - len(context.inputs.time_columns),
        )
        random = context.host_generator("failure side")
        axes = np.linalg.qr(random.normal(size=(variables, min(variables, _DIRECTIONS)))).Q
        self._steps = context.tensor(np.pad(_DIFFERENCE * axes.T, ((1, 0), (0, width - variables))))
        self._samples = self._placed(_failing_samples(context, surrogate))
        calls, near = context.inputs.under_choice(surrogate.points)
        self._tested = self._tests(self._placed(calls[near.nonzero()[:, 0]])).sum(0) > 0

    @property
    def tested_share(self) -> float:
        return float(self._tested.mean()) if len(self._tested) else 1.0

    @property
    def candidates(self) -> Points:
        return self._samples.points

    def next_calls(self, usable: np.ndarray, most: int) -> Tensor:
        """``(n, d)`` the `usable` candidates that test the most, while that is worth a call."""
        # With room to spare, since the call will move the surrogate and so its own depth.
        deeper = self._samples._replace(depth=2 * self._samples.depth)
        tests, untested = self._tests(deeper) & usable[:, None], ~self._tested
        chosen: list[int] = []
        while len(chosen) < most and tests.any():
            gains = (tests & untested).mean(1)
            if gains.max() < _WORTH_A_CALL:
                break
            # The deepest of the best is the surest to fail, if the surrogate is right.
            best = gains >= 0.9 * gains.max()
            chosen.append(int(np.where(best, self._samples.depth, -np.inf).argmax()))
            untested = untested & ~tests[chosen[-1]]
        return self.candidates.x[chosen]

    def _tests(self, calls: _Placed) -> np.ndarray:
        """``(c, n)`` whether each call tests each sample."""
        branch = _same_branch(calls, self._samples)
        nearer = (branch & (self._samples.depth < abs(calls.depth)[:, None])).sum(1)
        # The errors of several branches add in quadrature, so a small one may be less exact.
        on_it = nearer <= _ON_THE_LIMIT_STATE * np.sqrt(branch.sum(1) * branch.shape[1])
        in_bulk = self._smooth & (calls.depth >= 0) & (nearer <= _IN_THE_BULK * branch.sum(1))
        return branch & (on_it | in_bulk)[:, None]

    def _placed(self, points: Points) -> _Placed:
        inputs = self._context.inputs.relaxed
        if len(points) == 0:
            none = np.empty((0, len(self._steps) - 1))
            return _Placed(points, none, none, np.empty(0))
        scores = points.scores.nan_to_num(0, 8, -8)[:, None] + self._steps
        mean = self._surrogate.under(inputs).moments(inputs.with_scores(scores.flatten(0, 1)))[0]
        here, ahead = mean.unflatten(0, (len(points), -1)).tensor_split([1], dim=1)
        slopes = (ahead - here) / _DIFFERENCE
        steepness = slopes.norm(dim=1, keepdim=True).clamp_min(1e-100)
        # The modes are joined as distances, so that the one which bounds the failure is taken.
        mode = self._surrogate.system.critical((here / steepness)[:, 0])[:, None]
        table = (torch.cat([here, slopes], 1) / steepness).take_along_dim(mode, 2)[..., 0]
        table = torch.cat([table, scores[:, 0] @ self._steps[1:].mT / _DIFFERENCE], 1)
        distance, normal, place = np.hsplit(table.cpu().numpy(), [1, len(self._steps)])
        return _Placed(points, place - distance * normal, normal, -distance[:, 0])


def _same_branch(a: _Placed, b: _Placed) -> np.ndarray:
    """``(n, m)`` whether a gentle arc joins each pair of feet, with no step to another sheet."""
    # The chord of an arc is at right angles to the mean of the normals at its ends.
    own_a, own_b = (np.sum(each.foot * each.normal, 1) for each in (a, b))
    step = (own_a[:, None] + a.foot @ b.normal.T - a.normal @ b.foot.T - own_b) / 2
    return (a.normal @ b.normal.T >= _SAME_BRANCH) & (abs(step) <= _SAME_SHEET)


def _failing_samples(context: SamplingContext, surrogate: Surrogate) -> Points:
    """The worst point of each, drawn systematically by weight."""
    sampler = AdaptiveImportance().sampler(context, surrogate, surrogate.calls)
    block = next(sampler.blocks(min(_POOL, context.block_size)))
    prediction, points = decide(surrogate, block)
    total = np.cumsum((block.ratio * (prediction.mean <= 0)).cpu().numpy())
    if not total[-1] > 0:
        return points[:0]
    rows = np.searchsorted(total, total[-1] * (np.arange(_SAMPLES) + 0.5) / _SAMPLES)
    return points[torch.tensor(rows, device=context.device)]
