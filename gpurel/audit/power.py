"""How likely a set of calls is to expose a half-space of failure that the surrogate has missed.

Points whose every input is far out have a wide spread along any direction, however many inputs
there are. Points on a sphere do not: their spread falls with the root of that number.
"""

from typing import NamedTuple

import numpy as np
import torch
from scipy import special

from gpurel.sampling.context import SamplingContext
from gpurel.sampling.subset_simulation import SMALLEST_PROBABILITY

MISSED_SHARE = 0.1  # of Pf, in the half-space
# Standard deviations. Short of 5, a normal input with a cov of 0.2 stays positive.
REACH = 4.75
_DIRECTIONS = 2000
_TIME_SPREAD = 1.5  # the clock's standardised half-range


class AuditFrame(NamedTuple):
    """``scores = centre + w @ axes``, where w is about standard normal given any observations."""

    centre: np.ndarray
    axes: np.ndarray
    clocks: int

    @staticmethod
    def of(context: SamplingContext) -> "AuditFrame":
        inputs, count = context.inputs, len(context.inputs.marginals)
        centre, axes = np.zeros(inputs.width), np.eye(inputs.width)
        mean, root = context.distribution.moments(context.origin, count)
        scores = inputs.variable_scores(torch.cat([mean, root])).cpu().numpy()
        centre[:count], axes[:count, :count] = scores[0], scores[1:]
        return AuditFrame(centre, axes, len(inputs.clock))

    @property
    def variables(self) -> int:
        """How many coordinates are random; the rest are the clock's."""
        return len(self.centre) - self.clocks

    def scores(self, w: np.ndarray, reach: float) -> np.ndarray:
        """No score passes `reach`, unless the observations have put its centre near or beyond."""
        needed = np.minimum(np.linalg.norm(self.axes, axis=0), 1) * reach * (abs(self.centre) > 2)
        low, high = (
            np.minimum(-reach, self.centre - needed),
            np.maximum(reach, self.centre + needed),
        )
        return np.clip(self.centre + w @ self.axes, low, high)

    def whitened(self, scores: np.ndarray) -> np.ndarray:
        return (scores - self.centre) @ np.linalg.pinv(self.axes, 1e-9)


def missed_distance(pf: float) -> float:
    """From the median to a half-space that holds `MISSED_SHARE` of Pf."""
    return -float(special.ndtri(MISSED_SHARE * max(pf, SMALLEST_PROBABILITY)))


def reach_for(distance: float) -> float:
    """The furthest score to call at: `REACH`, unless a missed half-space lies beyond it."""
    return max(REACH, distance + 0.2)


def directions(random: np.random.Generator, width: int, clocks: int, sparse: bool) -> np.ndarray:
    """``(n, width)`` unit normals of half-spaces. If `sparse`, a quarter involve few inputs."""
    count, normals = width - clocks, random.normal(size=(_DIRECTIONS, width))
    normals[:, count:] = 0
    if sparse:
        rank = random.random((_DIRECTIONS // 4, count)).argsort(1)
        normals[: len(rank), :count] *= rank < random.integers(1, 4, (len(rank), 1))
    return normals / np.linalg.norm(normals, axis=1, keepdims=True)


def candidates(random: np.random.Generator, width: int, clocks: int, reach: float) -> np.ndarray:
    """``(n, width)`` whitened points, from corners inwards, each with its opposite."""
    spread = np.repeat([0.3, 0.45, 0.7, 1.2, 3.0, 50.0], 120)[:, None] * reach
    w = np.clip(spread * random.normal(size=(len(spread), width)), -reach, reach)
    w[:, width - clocks :] = random.uniform(-_TIME_SPREAD, _TIME_SPREAD, (len(w), clocks))
    w = np.concatenate([w, -w])
    return w[np.sort(np.unique(w, axis=0, return_index=True)[1])]  # corners recur


def exposed(w: np.ndarray, normals: np.ndarray, distance: float) -> np.ndarray:
    """``(n, h)`` whether each point lies in each half-space."""
    return w @ normals.T > distance


def covering(hits: np.ndarray, open_: np.ndarray, least: int, most: int, left: float) -> list[int]:
    """Greedily, the points that leave at most the share `left` of the half-spaces `open_`.

    Args:
        hits: ``(n, h)`` from `exposed`.
        least: so many are chosen even if they add nothing.
    """
    chosen: list[int] = []
    table, weight = hits.astype(np.float32), open_.astype(np.float32)
    while len(chosen) < min(most, len(hits)):
        # Once every half-space is covered, further points cover them again.
        gains = table @ (weight + 1e-4)
        gains[chosen] = -1
        best = int(gains.argmax())
        if len(chosen) >= least and (
            weight.sum() <= left * len(weight) or gains[best] < 0.02 * weight.sum() + 1
        ):
            break
        chosen.append(best)
        weight *= 1 - table[best]
    return chosen
