"""Pf and beta over time."""

from __future__ import annotations

import numpy as np

from gpurel.estimation.curve import PfCurve
from gpurel.outcome import Outcome
from gpurel.plots import canvas


def pf_curve(result: Outcome, ax: canvas.Axes | None = None) -> canvas.Axes:
    """The probability of a failure up to each instant, in its band.

    Args:
        result: one that has a `Result.pf_curve`.
        ax: the axes to draw on; by default those of a new figure.
    """
    curve = _curve(result)
    ax = canvas.labelled(ax, "Pf over time", "t", "Pf(0, t)")
    _banded(ax, result, curve.t, curve.pf, curve.low, curve.high)
    canvas.from_zero(ax, curve.high.max())
    return ax


def beta_curve(result: Outcome, ax: canvas.Axes | None = None) -> canvas.Axes:
    """The reliability index up to each instant, in its band. It has a gap wherever Pf is 0.

    Args:
        result: one that has a `Result.pf_curve`.
        ax: the axes to draw on; by default those of a new figure.
    """
    curve = _curve(result)
    if not np.isfinite(curve.beta).any():
        raise canvas.NotApplicable("Pf is 0 or 1 at every instant, so beta is infinite")
    ax = canvas.labelled(ax, "Reliability index over time", "t", "beta(0, t)")
    edges = np.array([curve.beta, curve.beta_low, curve.beta_high])
    finite = edges[np.isfinite(edges)]
    margin = 0.05 * (np.ptp(finite) or 1.0)
    low, high = finite.min() - margin, finite.max() + margin
    # matplotlib would leave out the band where it is infinite, which is where it is widest.
    _banded(ax, result, curve.t, curve.beta, *edges[1:].clip(low, high))
    ax.set_ylim(low, high)
    return ax


def _curve(result: Outcome) -> PfCurve:
    with canvas.asking():
        curve = result.pf_curve
    if curve is None:
        raise canvas.NotApplicable(
            "this result has no pf_curve, which needs a problem with time, and a Kriging method, "
            "mcs or importance"
        )
    return curve


def _banded(
    ax: canvas.Axes,
    result: Outcome,
    t: np.ndarray,
    value: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
) -> None:
    (line,) = ax.plot(t, value, label="estimate")
    label = f"{canvas.percent(result.confidence)} band"
    ax.fill_between(t, low, high, color=line.get_color(), alpha=0.2, lw=0, label=label)
    ax.set_xlim(t[0], t[-1])
    canvas.legend(ax)
