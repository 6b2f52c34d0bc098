"""Methods by problems by seeds in; a table of calls, error and coverage out."""

import html
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gpurel import checks
from gpurel.io.text import FilePath
from gpurel.methods.recipes import resolve
from gpurel.problem import Problem
from gpurel.result import Result
from gpurel_problems.catalogue import load, names
from gpurel_problems.record import Trial
from gpurel_problems.trials import Case, run_trials

_COLUMNS = (
    "case",
    "mean calls",
    "most calls",
    "iterations",
    "mean error",
    "worst error",
    "bias",
    "off by over 5%",
    "interval held",
    "converged",
    "warned",
    "seconds",
)


@dataclass(frozen=True, repr=False)
class Comparison:
    """Prints as a Markdown table, and shows as one in a notebook.

    Attributes:
        trials: each analysis, with its `label`, `seed`, `calls`, `iterations`, `pf`, `error`,
            `held`, `converged`, `warned` and `seconds`. ``pandas.DataFrame`` takes them.
    """

    trials: tuple[Trial, ...]

    def __repr__(self) -> str:
        rows = [_COLUMNS, ["---"] * len(_COLUMNS), *self._rows()]
        return "\n".join(f"| {' | '.join(c.replace('|', '/') for c in row)} |" for row in rows)

    def _repr_html_(self) -> str:
        rows = [("th", _COLUMNS), *(("td", row) for row in self._rows())]
        cells = ("".join(f"<{tag}>{html.escape(c)}</{tag}>" for c in row) for tag, row in rows)
        return f"<table>{''.join(f'<tr>{row}</tr>' for row in cells)}</table>"

    def _rows(self) -> list[list[str]]:
        labels = dict.fromkeys(trial.label for trial in self.trials)
        return [_row(label, [t for t in self.trials if t.label == label]) for label in labels]


def _row(label: str, trials: list[Trial]) -> list[str]:
    calls, iterations, errors, seconds = np.array(
        [(t.calls, t.iterations, t.error, t.seconds) for t in trials]
    ).T
    held = [t.held for t in trials if t.held is not None]
    accuracy = [
        f"{abs(errors).mean():.2%}",
        f"{abs(errors).max():.1%}",
        f"{errors.mean():+.1%}",
        str((~(abs(errors) <= 0.05)).sum()),
    ]
    return [
        label,
        f"{calls.mean():.1f}",
        f"{calls.max():.0f}",
        f"{iterations.mean():.1f}",
        *(["-"] * 4 if np.isnan(errors).all() else accuracy),
        f"{sum(held)}/{len(held)}" if held else "-",
        str(sum(t.converged for t in trials)),
        str(sum(t.warned for t in trials)),
        f"{seconds.mean():.1f}",
    ]


def compare(
    problems: Any,
    methods: Any,
    seeds: int | Iterable[int] = 10,
    *,
    record: FilePath | None = None,
    workers: int = 1,
    truth: Callable[[Any, Result], float] | None = None,
    progress: bool = True,
    **options: Any,
) -> Comparison:
    """Analyse each problem by each method with each seed.

    Args:
        problems: benchmarks' names, or a dict from labels to names, problems or functions that
            build one. A problem's `reference` and `observations` are used if it has them.
            With other `observations` it has no reference, and with none its `prior_reference`.
        methods: names or `Method` objects, or a dict from labels to them.
        seeds: the seeds, or how many from 0.
        record: a file that keeps each finished analysis, which is then not run again. It knows a
            problem only by its label, so use a new file when one changes.
        workers: processes. With more than one, problems must be names or module-level functions.
        truth: takes a problem and a result, and gives the Pf to measure the error against.
        options: for `analyze`.
        progress: whether to show a progress bar.

    Returns:
        A `Comparison`.

    Example:
        >>> import gpurel_problems
        >>> table = gpurel_problems.compare(["oscillator"], ["form", "sorm"], 1, progress=False)
        >>> len(table.trials)
        2
    """
    every = seeds if isinstance(seeds, Iterable) else range(checks.whole("seeds", seeds))
    if isinstance(options.get("observations"), Iterator):  # the first analysis would use it up
        options["observations"] = tuple(options["observations"])
    cases = [
        Case(f"{name}, {label}", _problem(problem), method, options=options, truth=truth)
        for name, problem in _labelled(problems, "problems", lambda each: None)
        for label, method in _labelled(methods, "methods", lambda each: resolve(each).name)
    ]
    chosen = list(dict.fromkeys(checks.whole("seed", seed, minimum=0) for seed in every))
    workers = checks.whole("workers", workers)
    return Comparison(
        tuple(run_trials(cases, chosen, record=record, workers=workers, progress=progress))
    )


def _labelled(given: Any, role: str, name: Callable[[Any], str | None]) -> list[tuple[str, Any]]:
    if isinstance(given, Mapping):
        for each in given.values():
            name(each)  # a misspelt method is found now, and not after hours
        return [(str(label), each) for label, each in given.items()]
    items = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    labels = [name(each) or (each if isinstance(each, str) else "") for each in items]
    if "" in labels or len(set(labels)) < len(labels):
        raise ValueError(f"these {role} need labels of their own: give a dict")
    return list(zip(labels, items, strict=True))


def _problem(given: Any) -> Problem | Callable[..., Problem]:
    if isinstance(given, Problem) or callable(given):
        return given
    checks.one_of("problem", given, names())
    return partial(load, given)
