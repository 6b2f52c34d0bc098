"""Pf over the range of a parameter, or over the threshold."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from gpurel.estimation.interpolation import Nodes, beta_of
from gpurel.estimation.step import Step
from gpurel.methods.adaptive.examiner import Examiner, Finding, Iteration
from gpurel.prediction.focus import Focus
from gpurel.questions.tail import tail_near

CEILING = 0.99  # the Pf up to which a curve over the threshold is followed
_FIRST_NODES, _MOST_NODES = 9, 80
# Of beta between two nodes; and between the two around the floor, which hold each other up.
_LARGEST_STEP, _STEP_AT_FLOOR = 0.8, 0.2
_FINEST = 1 / 512  # of the range
_SAMPLING_SHARE = 1 / 5  # of the tolerance. Every node has its own population


def width_above(step: Step, least: float) -> float:
    """The criterion of a step whose Pf need not be known more finely than if it were `least`."""
    assert step.interval is not None
    return (
        step.criterion
        if step.pf >= least
        else (step.interval.high - step.interval.low) / (2 * least)
    )


class FragilityExaminer(Examiner):
    """It estimates Pf at some nodes, and calls go to the one whose interval is widest.

    Intervals seldom widen, so a node is estimated again only while it may be the widest. Once all
    are within the tolerance, nodes are added until the curve between them is too.
    """

    def __init__(self, parameter: str | None, floor: float) -> None:
        self._parameter, self._floor = parameter, floor
        self._steps: dict[float, Step | None] = {}

    def examine(self, now: Iteration) -> Finding:
        goal = now.settings.goal._replace(sampling_share=_SAMPLING_SHARE)
        now = now._replace(settings=replace(now.settings, goal=goal))
        self._steps = self._steps or dict.fromkeys(self._first_values(now))
        fresh: dict[float, Finding] = {}
        while True:
            widths = self._widths()
            widest = max(widths, key=widths.__getitem__)
            if widest in fresh and widths[widest] > goal.tolerance and not now.final:
                break
            stale = [value for value in widths if value not in fresh]
            if not stale and not self._refine(goal.tolerance):
                break
            if stale:
                value = max(stale, key=widths.__getitem__)
                fresh[value] = now.at(self._focus(value, now))
                self._steps[value] = fresh[value].step
        return self._finding(fresh, widths, goal.tolerance)

    def _finding(
        self, fresh: dict[float, Finding], widths: dict[float, float], tolerance: float
    ) -> Finding:
        value = max(fresh, key=lambda each: (widths[each], fresh[each].step.pf))
        found, nodes = fresh[value].judged(widths[value]), self._nodes()
        counted = [each for each in fresh.values() if each.step.pf >= self._floor]
        if counted and widths[value] <= tolerance:  # a missed region matters most where Pf is least
            found = found._replace(audited=min(counted, key=lambda each: each.step.pf).subject)
            if found.step.pf == 0:
                found = found._replace(subject=found.audited).judged(widths[value])
        answer: dict[str, Any] = {
            "kind": "fragility",
            "parameter": self._parameter,
            "floor": self._floor,
        }
        steps = map(self._steps.get, nodes.values.tolist())
        regions = [(step and step.failed_region) or 0.0 for step in steps]
        if self._parameter is not None and any(regions):
            answer["failed_regions"] = regions
        return found._replace(answer=answer | {name: v.tolist() for name, v in vars(nodes).items()})

    def _focus(self, value: float, now: Iteration) -> Focus:
        if self._parameter is None:
            return Focus(level=now.settings.goal.threshold - value)
        return Focus({self._parameter: value})

    def _first_values(self, now: Iteration) -> list[float]:
        if self._parameter is not None:
            own = now.settings.context.inputs.parameters[self._parameter]
            return np.linspace(own.low, own.high, _FIRST_NODES).tolist()
        least = tail_near(now, Focus(), self._floor).level(self._floor)
        median = tail_near(now, Focus(level=least), 0.5).level(0.5)
        step = (median - least or abs(median) or 1.0) / -special.ndtri(min(self._floor, 0.1))
        levels = least + step * np.arange(_FIRST_NODES) * 0.8
        return (now.settings.goal.threshold - levels).tolist()

    def _nodes(self) -> Nodes:
        steps = sorted(
            (value, step) for value, step in self._steps.items() if step and step.interval
        )
        estimates = [(step.pf, *(step.interval or ())) for _, step in steps]
        return Nodes(np.array([value for value, _ in steps]), np.array(estimates))

    def _widths(self) -> dict[float, float]:
        """Each node's criterion; 0 for one that is surely under the floor, with its neighbours."""
        values, widths = sorted(self._steps), {}
        steps = [self._steps[value] for value in values]
        for index, (value, step) in enumerate(zip(values, steps, strict=True)):
            if step is None or step.interval is None:
                widths[value] = math.inf
                continue
            near = [each.pf for each in steps[max(index - 1, 0) : index + 2] if each]
            counts = max(*near, step.interval.high) >= self._floor
            widths[value] = width_above(step, self._floor / 2) if counts else 0.0
        return widths

    def _refine(self, tolerance: float) -> bool:
        """Add the nodes that are missing, and say whether any were."""
        nodes = self._nodes()
        values, pf = nodes.values, nodes.estimates[:, 0]
        beta, gaps = beta_of(pf).clip(beta_of(np.array(CEILING))), np.diff(values)
        more, less = np.maximum(pf[1:], pf[:-1]), np.minimum(pf[1:], pf[:-1])
        coarse = abs(np.diff(beta)) > np.where(less < self._floor, _STEP_AT_FLOOR, _LARGEST_STEP)
        hazard = np.exp(-(beta_of(less) ** 2) / 2) / math.sqrt(2 * math.pi) / less.clip(1e-300)
        coarse |= (less >= self._floor) & (nodes.errors * hazard > tolerance / 3)
        coarse &= (more >= self._floor) & (gaps > _FINEST * np.ptp(values))
        new = (values[:-1] + gaps / 2)[coarse].tolist()
        if self._parameter is None:
            reach = np.ptp(values) / 4
            new += [values[0] - reach] * int(pf[0] < CEILING)
            new += [values[-1] + reach] * int(pf[-1] >= self._floor)
        new = new[: _MOST_NODES - len(values)]
        self._steps |= dict.fromkeys(map(float, new))
        return bool(new)
