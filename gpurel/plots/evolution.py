"""The findings of the density evolution methods."""

from __future__ import annotations

import numpy as np

from gpurel.estimation.density import Density
from gpurel.outcome import Outcome
from gpurel.plots import canvas

_TAIL = 0.01  # share of Pf beyond which the tail is a few lone points, and is not shown


def density(result: Outcome, ax: canvas.Axes | None = None) -> canvas.Axes:
    """The density of the response, and the threshold at which failure starts.

    Args:
        result: of a density evolution method.
        ax: the axes to draw on; by default those of a new figure.
    """
    curve = _density(result)
    ax = _against_response(ax, "Density of the response", "density", result, curve, curve.pdf)
    ax.set_ylim(bottom=0)
    canvas.legend(ax)
    return ax


def exceedance(result: Outcome, ax: canvas.Axes | None = None) -> canvas.Axes:
    """The probability of a larger response. At the threshold it is Pf.

    Args:
        result: of a density evolution method.
        ax: the axes to draw on; by default those of a new figure.
    """
    curve = _density(result)
    ax = _against_response(ax, "Exceedance", "probability", result, curve, curve.exceedance)
    ax.set_yscale("log")
    ax.set_ylim(_floor(result), 1.5)
    canvas.legend(ax)
    return ax


def loops(result: Outcome, ax: canvas.Axes | None = None) -> canvas.Axes:
    """Pf at the end of each outer loop, which enriches the representative points.

    Args:
        result: one that has `Result.loops`, as those of ``ak-pdemi`` do.
        ax: the axes to draw on; by default those of a new figure.
    """
    if not result.loops:
        raise canvas.NotApplicable("only a result of pdem, ak-pdem or ak-pdemi has loops")
    ax = canvas.labelled(ax, "Pf by loop", "loop", "Pf")
    index, pf = np.array([(step.loop, step.pf) for step in result.loops]).T
    ax.plot(index, pf, marker="o", markersize=4, label="Pf")
    canvas.from_zero(ax, pf.max())
    canvas.count_along(ax)
    return ax


def _density(result: Outcome) -> Density:
    if result.density is None:
        raise canvas.NotApplicable("only an estimate by pdem, ak-pdem or ak-pdemi has a density")
    return result.density


def _floor(result: Outcome) -> float:
    return _TAIL * result.pf or 1e-6


def _against_response(
    ax: canvas.Axes | None,
    title: str,
    quantity: str,
    result: Outcome,
    curve: Density,
    values: np.ndarray,
) -> canvas.Axes:
    ax = canvas.labelled(ax, title, "response" if curve.threshold else "-g", quantity)
    ax.plot(curve.response, values, label=result.method.lstrip("_") or "estimate")
    ax.axvline(curve.threshold, label="threshold", **canvas.GUIDE)
    inside = (curve.exceedance >= _floor(result)) & (curve.exceedance <= 1 - 1e-4)
    ends = np.append(curve.response[inside], curve.threshold)
    margin = 0.05 * (np.ptp(ends) or 1.0)
    ax.set_xlim(ends.min() - margin, ends.max() + margin)
    return ax
