"""A result as text, as HTML and as JSON data."""

import html
import math
from dataclasses import fields
from typing import Any

import numpy as np

from gpurel.audit.record import AuditRecord
from gpurel.estimation.step import Interval, Step, step_as_dict
from gpurel.methods import run
from gpurel.outcome import Outcome

_MEANINGS = {
    run.RUNNING: "the study has not finished",
    run.BUDGET_EXHAUSTED: "max_calls was reached before the method converged",
    run.NO_FAILURE_FOUND: "no failure was found, which does not prove that there is none",
    run.POPULATION_TOO_SMALL: "the population is too small for this Pf and tolerance",
    run.NEEDS_MORE_CALLS: "the surrogate does not meet the tolerance under these observations",
    run.STALLED: "the method cannot go on",
}
_MOSTLY_FAILS = 0.9
_FLIPPED = "Nearly everything fails. Failure is g <= 0: check the sign of g."
_DERIVED = ("beta", "calls", "iterations", "converged", "prior_pf", "prior_interval")
_OF_LAST_STEP = ("effective_sample_size", "failed_region")


def as_text(result: Outcome) -> str:
    return "\n".join(f"{label:<14} {text}" for label, text in _rows(result))


def as_html(result: Outcome) -> str:
    row = '<tr><th style="text-align: left">{}</th><td style="text-align: left">{}</td></tr>'
    rows = (row.format(*map(html.escape, cells)) for cells in _rows(result))
    return f"<table>{''.join(rows)}</table>"


def as_dict(result: Outcome) -> dict[str, Any]:
    names = [
        *_DERIVED,
        *_OF_LAST_STEP,
        *(each.name for each in fields(result) if each.name[0] != "_"),
    ]
    curves = {"pf_curve": result.pf_curve, "density": result.density}
    present = {name: vars(curve) for name, curve in curves.items() if curve}
    if result.audit is not None:
        present["audit"] = {
            name: value for name, value in vars(result.audit).items() if name != "x"
        }
    return _plain({name: getattr(result, name) for name in names} | present)


def _rows(result: Outcome) -> list[tuple[str, str]]:
    interval = _brackets(result.interval) or "none: this method has no error bound"
    prior = []
    if result.prior_pf is not None:
        text = f"{result.prior_pf:.4g} {_brackets(result.prior_interval)}"
        prior.append(("prior Pf", text.strip()))
    meaning = f": {_MEANINGS[result.status]}" if result.status in _MEANINGS else ""
    return [
        ("method", result.method),
        ("status", result.status + meaning),
        *(("warning", warning) for warning in result.warnings),
        *([("note", _FLIPPED)] if result.pf > _MOSTLY_FAILS else []),
        *prior,
        ("Pf", f"{result.pf:.4g}"),
        ("beta", f"{result.beta:.4g}"),
        (f"{100 * result.confidence:g}% interval", interval),
        ("calls", f"{result.calls:,}"),
        *_audit(result.audit),
    ]


def _audit(audit: AuditRecord | None) -> list[tuple[str, str]]:
    if audit is None or audit.calls == 0:
        return []
    return [
        ("audit", f"{audit.calls} call(s), {audit.surprises} surprise(s), power {audit.power:.0%}")
    ]


def _brackets(interval: Interval | None) -> str:
    return "" if interval is None else f"[{interval.low:.4g}, {interval.high:.4g}]"


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.tolist()
    if isinstance(value, Step):
        value = step_as_dict(value)
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
