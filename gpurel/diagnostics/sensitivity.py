"""Where failure is likeliest, and which inputs drive it."""

from collections.abc import Iterable
from dataclasses import dataclass

import torch
from torch import Tensor

from gpurel.inputs.joint import Joint
from gpurel.kriging.surrogate import Surrogate
from gpurel.populations.source import Block

_FAILED_SAMPLES = 2000
_DIFFERENCE = 1e-3


@dataclass(frozen=True)
class DesignPoint:
    """The point of the limit state that is nearest the origin in standard normal space.

    Attributes:
        x: the value of each input there.
        u: the independent standard normal coordinate of each random input.
        beta: its distance from the origin; negative if the origin fails.
    """

    x: dict[str, float]
    u: dict[str, float]
    beta: float

    @staticmethod
    def at(joint: Joint, u: Tensor, origin_fails: bool) -> "DesignPoint":
        return DesignPoint(
            dict(zip(joint.names, joint.at(u[None]).x[0].tolist(), strict=True)),
            dict(zip(joint.marginals, u.tolist(), strict=True)),
            float(-u.norm() if origin_fails else u.norm()),
        )


def shares(joint: Joint, gradients: Tensor, weights: Tensor) -> dict[str, float]:
    """Mean squared direction cosines of ``(n, r)`` gradients by the inputs' scores."""
    squares = gradients.square()
    total = weights @ (squares / squares.sum(1, keepdim=True).clamp_min(1e-300))
    random = dict(zip(joint.marginals, (total / total.sum()).tolist(), strict=True))
    return {name: random.get(name, 0.0) for name in joint.names}


def failure_importance(
    joint: Joint, surrogate: Surrogate, blocks: Iterable[Block]
) -> dict[str, float]:
    """`shares` of the surrogate's gradient, averaged over the failure domain."""
    scores, weights = [], []
    for block in blocks:
        failed = surrogate.lower_bound(block.sites) <= 0
        scores.append(block.sites.scores[failed])
        weights.append(block.ratio[failed])
        if sum(map(len, weights)) >= _FAILED_SAMPLES:
            break
    stride = max(sum(map(len, weights)) // _FAILED_SAMPLES, 1)
    at, weight = torch.cat(scores)[::stride], torch.cat(weights)[::stride]
    if len(at) == 0:
        raise ValueError("no sample fails, so no input has an importance for failure")

    def margin(shift: Tensor) -> Tensor:
        return surrogate.lower_bound(joint.at_scores(at + shift))

    steps = _DIFFERENCE * torch.diag(torch.ones_like(at[0]))
    return shares(joint, torch.stack([margin(s) - margin(-s) for s in steps], dim=1), weight)
