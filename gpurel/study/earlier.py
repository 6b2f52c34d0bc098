"""Reading `data=`: the calls that a study starts from."""

import os

import numpy as np
from numpy.typing import ArrayLike

from gpurel.io.table import read_calls
from gpurel.io.text import FilePath
from gpurel.problem import Problem
from gpurel.result import Result
from gpurel.solvers.answers import AnswerReader

Data = Result | tuple[ArrayLike, ArrayLike] | FilePath


def earlier_calls(
    problem: Problem, data: Data | None, reader: AnswerReader
) -> tuple[np.ndarray, np.ndarray]:
    """``(n, d)`` points and ``(n, k)`` values of g, with NaN for a call that failed."""
    if data is None:
        return np.empty((0, len(problem.names))), np.empty((0, 1))
    if isinstance(data, Result):
        reader.names = data._mode_names
        return _from_result(problem, data)
    if isinstance(data, str | os.PathLike):
        return read_calls(
            data,
            problem.names,
            constants=problem._inputs.constants,
            system=problem.system is not None,
            threshold=problem.threshold,
        )
    if not isinstance(data, tuple | list) or len(data) != 2:
        raise TypeError("data must be a pair (x, g) of earlier calls, a Result, or a CSV file")
    return told_calls(problem, reader, *data)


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


def _from_result(problem: Problem, result: Result) -> tuple[np.ndarray, np.ndarray]:
    if sorted(result.names) != sorted(problem.names):
        raise ValueError(f"data has the inputs {result.names}, but the problem has {problem.names}")
    if result.g.ndim == 2 and result.g.shape[1] > 1 and problem.system is None:
        raise ValueError("data has several failure modes, but the problem is not a system")
    x, g = result._every_call()
    before = result._settings.threshold
    if before is not None and problem.threshold is not None:  # the response still holds
        g = g + (problem.threshold - before)
    return x[:, [result.names.index(name) for name in problem.names]], g
