"""Where to cut the space of the inputs, so that the limit state can be drawn."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import torch

from gpurel import checks
from gpurel.diagnostics.artifacts import KrigingEvidence
from gpurel.inputs.model import Joint
from gpurel.outcome import Outcome

# In standard deviations: the least that is shown, the room beyond the calls, and the most.
_USUAL, _ROOM, _FURTHEST = 3.5, 0.3, 12.0
_SKEWED = 0.15  # a median in less than this share of an axis calls for logarithms
_POSTERIOR_POINTS = 400


@dataclass(frozen=True)
class Extent:
    """The stretch of one input that is drawn."""

    name: str
    column: int
    low: float
    high: float
    logarithmic: bool

    def grid(self, count: int) -> np.ndarray:
        return (np.geomspace if self.logarithmic else np.linspace)(self.low, self.high, count)


@dataclass(frozen=True)
class Section:
    """A line or a plane among the inputs.

    Attributes:
        extents: the one or two inputs that vary.
        whole: there are no others, but for constants.
        anchor: ``(d,)`` the point at which the others are held.
        at_design_point: whether that is the design point, or else the call nearest to g = 0.
    """

    extents: tuple[Extent, ...]
    whole: bool
    anchor: np.ndarray
    at_design_point: bool

    @property
    def columns(self) -> list[int]:
        return [extent.column for extent in self.extents]

    def points(self, *values: np.ndarray) -> np.ndarray:
        """``(n, d)`` the points with these values of the inputs that vary."""
        x = np.tile(self.anchor, (values[0].size, 1))
        x[:, self.columns] = np.stack([each.ravel() for each in values], axis=1)
        return x


def section_of(result: Outcome, inputs: str | Sequence[str] | None) -> Section:
    """The section along these inputs; by default, any time and the most important."""
    joint = result._evidence.source.joint
    names = _usual_inputs(result, joint) if inputs is None else _checked(inputs, joint)
    calls = np.concatenate([result.x, result.failed_x])
    whole = len(names) == joint.width
    anchor, designed = (calls[0], False) if whole else _anchor(result, calls[0])
    seen = np.vstack([calls.min(0), calls.max(0), anchor, posterior_points(result)])
    extents = tuple(_extent(joint, name, seen[:, joint.names.index(name)]) for name in names)
    return Section(extents, whole, anchor, designed)


def posterior_points(result: Outcome) -> np.ndarray:
    """``(n, d)`` samples of the inputs given the observations; none if there are none."""
    joint, posterior = result._evidence.source.joint, result._evidence.source.posterior
    if posterior is None:
        return result.x[:0]
    u = posterior.frame.to_prior(posterior.particles[:_POSTERIOR_POINTS])
    instant = torch.arange(len(u), device=u.device)[:, None] * joint.instants // len(u)
    return joint.at(u, instant).x.cpu().numpy()


def _checked(inputs: str | Sequence[str], joint: Joint) -> list[str]:
    names = [inputs] if isinstance(inputs, str) else list(inputs)
    for name in names:
        checks.one_of("random input", name, [joint.names[column] for column in joint.columns])
    if len(names) not in (1, 2) or len(set(names)) < len(names):
        raise ValueError(f"inputs must name one input, or two different ones; got {inputs!r}")
    return names


def _usual_inputs(result: Outcome, joint: Joint) -> list[str]:
    random = [name for name in joint.names if name in joint.owners]
    clock = [] if joint.time is None else ["t"]
    if joint.width > 2:
        with suppress(ValueError):  # with no importances, the first inputs will do
            shares = result.importance()
            best = sorted(random, key=lambda name: -shares[name])[: 2 - len(clock)]
            random = [name for name in random if name in best]
    return [*clock, *random][:2]


def _anchor(result: Outcome, any_call: np.ndarray) -> tuple[np.ndarray, bool]:
    with suppress(ValueError):
        return np.array(list(result.design_point().x.values())), True
    evidence = result._evidence
    if not isinstance(evidence, KrigingEvidence):  # nothing is predicted, so any point will do
        return any_call, False
    # Under observations the calls gather where the posterior meets the limit state.
    sites = evidence.surrogate.sites
    return sites.x[evidence.surrogate.lower_bound(sites).abs().argmin()].cpu().numpy(), False


def _extent(joint: Joint, name: str, seen: np.ndarray) -> Extent:
    column, logarithmic = joint.names.index(name), False
    if name in joint.marginals:
        # By scores, so that the grid stays where the input has values.
        marginal = joint.marginals[name]
        scores = marginal.to_normal(torch.from_numpy(seen)).nan_to_num()
        ends = [min(-_USUAL, float(scores.min()) - _ROOM), max(_USUAL, float(scores.max()) + _ROOM)]
        levels = scores.new_tensor([ends[0], 0, ends[1]]).clamp(-_FURTHEST, _FURTHEST)
        low, median, high = marginal.from_normal(levels).tolist()
        logarithmic = low > 0 and median - low < _SKEWED * (high - low)
    elif name in joint.processes:
        levels = torch.from_numpy(np.array([[-_USUAL], [_USUAL]])).expand(2, joint.instants)
        usual = joint.processes[name].value(levels, torch.arange(joint.instants, device="cpu"))
        low, high = min(float(usual.min()), seen.min()), max(float(usual.max()), seen.max())
    else:
        assert joint.time is not None
        low, high = joint.time[[0, -1]].tolist()
    return Extent(name, column, low, high, logarithmic)
