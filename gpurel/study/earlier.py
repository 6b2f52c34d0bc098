"""Reading `data=`: the calls that a study starts from."""

import csv
import io
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from gpurel import checks
from gpurel.evaluations.events import Event
from gpurel.inputs.model import InputModel
from gpurel.io.table import calls_in, read_calls
from gpurel.io.text import FilePath
from gpurel.problem import Problem
from gpurel.result import Result
from gpurel.result.answer import Answer
from gpurel.solvers.answers import AnswerReader, Reading, as_array
from gpurel.storage.file import is_store
from gpurel.storage.reading import every_call, observed_in

Data = Result | Answer | tuple[ArrayLike, Any] | Mapping[str, ArrayLike] | FilePath


def earlier_calls(
    problem: Problem, data: Data | None, reader: AnswerReader
) -> tuple[np.ndarray, Reading]:
    """``(n, d)`` points and what they gave, with NaN for a call that failed."""
    if data is None:
        return np.empty((0, len(problem.names))), Reading(np.empty((0, 1)), np.empty((0, 0)))
    if isinstance(data, Result):
        reader.names, settings = data._mode_names, data._settings
        return _converted(problem, settings.context.inputs, settings.threshold, data._every_call())
    layout: dict[str, Any] = {
        "constants": problem._inputs.constants,
        "system": problem.system is not None,
        "threshold": problem.threshold,
        "outputs": problem.outputs,
    }
    if isinstance(data, str | os.PathLike):
        if not is_store(Path(data).expanduser()):
            return _apart(problem, *read_calls(data, problem.names, **layout))
        inputs, threshold, calls = every_call(data)
        reader.names = calls.modes
        return _converted(problem, inputs, threshold, calls)
    if isinstance(data, Mapping) or hasattr(data, "columns"):
        return _apart(problem, *calls_in("data", _as_text(data), problem.names, **layout))
    if not isinstance(data, tuple | list) or len(data) != 2:
        raise TypeError(
            "data must be a pair (x, g) of earlier calls, a table, a Result, or the path of a CSV "
            "file or of a store"
        )
    responses = isinstance(data[1], Mapping) and list(data[1]) == ["response"]
    if responses and problem.threshold is None:
        raise ValueError("data has responses, but the problem has no threshold")
    x, reading = told_calls(
        problem, reader, data[0], data[1]["response"] if responses else data[1], responses
    )
    if reading.fault and isinstance(data[1], Mapping) and not responses and problem.system is None:
        raise ValueError(f"cannot read g: {reading.fault}")
    return x, reading


def observations_left_behind(data: Data | None) -> list[str]:
    """A warning if `data` is a store with observations. Only its calls are taken."""
    stored = isinstance(data, str | os.PathLike) and is_store(Path(data).expanduser())
    if not stored or not (seen := observed_in(cast(FilePath, data))):
        return []
    return [
        f"Pf is not conditional on {checks.listed(seen)}, because data= takes only the calls of a "
        "store. Give observations= too, or data=gpurel.load(path), which keeps them."
    ]


def _apart(problem: Problem, table: np.ndarray, g: np.ndarray) -> tuple[np.ndarray, Reading]:
    x, y = map(np.array, np.hsplit(table, [len(problem.names)]))
    return x, Reading(g, y)


def _as_text(table: Any) -> str:
    """A table goes the way of a CSV file, so that the same columns mean the same."""
    headings = list(getattr(table, "columns", table))
    if len(set(headings)) < len(headings):
        raise ValueError("data has two columns with the same name")
    columns = [_cells(table[heading]) for heading in headings]
    if len({len(column) for column in columns}) > 1:
        raise ValueError("the columns of data differ in length")
    csv.writer(text := io.StringIO()).writerows([headings, *zip(*columns, strict=True)])
    return text.getvalue()


def _cells(column: Any) -> list[Any]:
    try:
        return np.atleast_1d(as_array(column)).tolist()
    except (TypeError, ValueError):  # text, or pandas' missing values
        return list(np.atleast_1d(np.asarray(column, dtype=object)))


def told_calls(
    problem: Problem, reader: AnswerReader, x: ArrayLike, answer: Any, responses: bool
) -> tuple[np.ndarray, Reading]:
    points = problem._points(x)
    if len(points) == 0:
        return points, Reading(np.empty((0, 1)), np.empty((0, 0)))
    try:
        return points, reader.reading(answer, len(points), problem.threshold, responses)
    except ValueError as error:
        raise ValueError(f"cannot read g: {error}") from None


def _converted(
    problem: Problem, inputs: InputModel, threshold: float | None, calls: Event
) -> tuple[np.ndarray, Reading]:
    """Another study's calls, with this problem's order of inputs, its threshold and its outputs."""
    names, g = inputs.names, calls.g
    if sorted(names) != sorted(problem.names):
        raise ValueError(f"data has the inputs {names}, but the problem has {problem.names}")
    for name, field in inputs.fields.items():
        if not field.has_the_shapes_of(problem._inputs.fields.get(name)):
            raise ValueError(f"data has the terms of another field {name!r} than the problem's")
    if g.shape[1] > 1 and problem.system is None:
        raise ValueError("data has several failure modes, but the problem is not a system")
    if threshold is not None and problem.threshold is not None:  # the response still holds
        g = g + (problem.threshold - threshold)
    known = dict(zip(inputs.outputs, calls.outputs(len(inputs.outputs)).T, strict=True))
    y = np.array([known.get(name, np.full(len(g), np.nan)) for name in problem.outputs]).T
    return calls.x[:, [names.index(name) for name in problem.names]], Reading(
        g, y.reshape(len(g), len(problem.outputs))
    )
