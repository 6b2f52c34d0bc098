"""Reading `data=`: the calls that a study starts from."""

import csv
import io
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpurel.io.table import calls_in, read_calls
from gpurel.io.text import FilePath
from gpurel.problem import Problem
from gpurel.result import Result
from gpurel.result.answer import Answer
from gpurel.solvers.answers import AnswerReader, as_array
from gpurel.storage.file import is_store
from gpurel.storage.reading import every_call

Data = Result | Answer | tuple[ArrayLike, Any] | Mapping[str, ArrayLike] | FilePath


def earlier_calls(
    problem: Problem, data: Data | None, reader: AnswerReader
) -> tuple[np.ndarray, np.ndarray]:
    """``(n, d)`` points and ``(n, k)`` values of g, with NaN for a call that failed."""
    if data is None:
        return np.empty((0, len(problem.names))), np.empty((0, 1))
    if isinstance(data, Result):
        reader.names = data._mode_names
        return _converted(problem, data.names, data._settings.threshold, *data._every_call())
    layout: dict[str, Any] = {
        "constants": problem._inputs.constants,
        "system": problem.system is not None,
        "threshold": problem.threshold,
    }
    if isinstance(data, str | os.PathLike):
        if not is_store(Path(data).expanduser()):
            return read_calls(data, problem.names, **layout)
        names, threshold, calls = every_call(data)
        reader.names = calls.modes
        return _converted(problem, names, threshold, calls.x, calls.g)
    if isinstance(data, Mapping) or hasattr(data, "columns"):
        return calls_in("data", _as_text(data), problem.names, **layout)
    if not isinstance(data, tuple | list) or len(data) != 2:
        raise TypeError(
            "data must be a pair (x, g) of earlier calls, a table, a Result, or the path of a CSV "
            "file or of a store"
        )
    if isinstance(data[1], Mapping) and list(data[1]) == ["response"]:
        if problem.threshold is None:
            raise ValueError("data has responses, but the problem has no threshold")
        x, response = told_calls(problem, reader, data[0], data[1]["response"])
        return x, problem.threshold - response
    return told_calls(problem, reader, *data)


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
    problem: Problem, reader: AnswerReader, x: ArrayLike, g: ArrayLike | None
) -> tuple[np.ndarray, np.ndarray]:
    points = problem._points(x)
    if len(points) == 0:
        return points, np.empty((0, 1))
    try:
        return points, reader.read(g, len(points))
    except ValueError as error:
        raise ValueError(f"cannot read g: {error}") from None


def _converted(
    problem: Problem, names: Sequence[str], threshold: float | None, x: np.ndarray, g: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Another study's calls, with this problem's order of inputs and its threshold."""
    if sorted(names) != sorted(problem.names):
        raise ValueError(f"data has the inputs {names}, but the problem has {problem.names}")
    if g.shape[1] > 1 and problem.system is None:
        raise ValueError("data has several failure modes, but the problem is not a system")
    if threshold is not None and problem.threshold is not None:  # the response still holds
        g = g + (problem.threshold - threshold)
    return x[:, [names.index(name) for name in problem.names]], g
