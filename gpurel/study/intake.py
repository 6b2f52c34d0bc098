"""The one way in for answers that the user hands over, by `tell` or as `data=`.

They are read by the reader of the solver's own answers, so that one answer means one thing.
"""

import csv
import io
import re
from copy import copy
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpurel import checks
from gpurel.inputs.systems import CutSets
from gpurel.io.table import Margins, calls_in
from gpurel.problem import Problem
from gpurel.solvers.answers import AnswerReader, Reading, as_array, labelled

_FIRST_MODE = re.compile(r"\s*(g|response)1\s*(:.*)?", re.IGNORECASE)
_AS_RESPONSES = (
    "The modes that were given by name are taken as responses, as the problem's function returns "
    'them. To say which they are, give {"response": modes} or {"g": modes}.'
)


class Told(NamedTuple):
    """``(n, d)`` points, what they gave, and any reasons to doubt that it was read as meant."""

    x: np.ndarray
    reading: Reading
    doubts: tuple[str, ...] = ()


class Intake:
    """Reads answers for one study.

    A plain array is g. An answer with names is what the problem's function returns, and so holds
    responses if there is a threshold.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._reader = AnswerReader(problem.system is not None, problem.outputs)

    def read(
        self, x: ArrayLike, answer: Any, *, responses: bool = False, modes: list[str] | None = None
    ) -> Told:
        """The answer at the points `x`.

        Args:
            responses: even a plain array holds responses.
            modes: those of the study's calls so far.
        """
        problem, reader = self._problem, copy(self._reader)  # a refused answer leaves no trace
        if len(points := problem._points(x)) == 0:
            return Told(points, Reading(np.empty((0, 1)), np.empty((0, 0))))
        reader.names = modes
        try:
            answer = self._without_other_columns(points, answer, responses, modes)
            as_returned = problem.threshold is not None and reader.names_modes(answer, len(points))
            reading = reader.reading(
                answer, len(points), problem.threshold, responses or as_returned
            )
        except (TypeError, ValueError) as error:
            raise ValueError(f"cannot read g: {error}") from None
        if reading.unsure:
            raise ValueError(
                f"cannot read g: {reading.fault} So one of {checks.listed(reading.modes or ())} "
                "may be no failure mode. Give every output, as NaN where it is not known."
            )
        self._reader, returned = reader, problem._reader.names
        if reading.modes is None and modes and set(modes) == set(returned or ()):
            reading = reading._replace(modes=returned)  # an array is in the function's own order
        unstated = as_returned and not responses and not problem.outputs
        return Told(points, reading, (_AS_RESPONSES,) * unstated)

    def _without_other_columns(
        self, x: np.ndarray, answer: Any, responses: bool, modes: list[str] | None
    ) -> Any:
        """A system's table may number its modes as a file does, and then has room for more."""
        problem = self._problem
        table = hasattr(answer, "columns") and problem.system is not None
        if not table or (parts := labelled(answer, len(x))) is None:
            return answer
        sets = problem.system.sets if isinstance(problem.system, CutSets) else ()
        known = {*(modes or ()), *(mode for each in sets for mode in each)}
        firsts = (_FIRST_MODE.fullmatch(label) for label in parts if label not in known)
        if kinds := {first[1].lower() for first in firsts if first}:
            layout: dict[str, Any] = layout_of(problem) | {"constants": {}}
            y, g = calls_in("the table", as_text(parts), (), **layout)
            kind = "response" if responses and kinds == {"g"} else "g"
            return as_answer(problem, g, y, kind)
        if parts.keys() > {*problem.names, *problem.outputs} and known.isdisjoint(problem.names):
            raise ValueError(
                "the table has the inputs among its columns, which would be taken for failure "
                "modes. Give only the modes and the outputs"
            )
        return answer


def layout_of(problem: Problem) -> dict[str, Any]:
    """What the readers of tables need to know of a problem, beside its inputs' names."""
    return {
        "constants": problem._inputs.constants,
        "system": problem.system is not None,
        "threshold": problem.threshold,
        "outputs": problem.outputs,
    }


def as_answer(problem: Problem, g: Margins, y: np.ndarray, kind: str = "g") -> dict[str, Any]:
    """Values and their ``(n, o)`` outputs, as a solver could have returned them."""
    return {kind: g, **dict(zip(problem.outputs, y.T, strict=True))}


def as_text(table: Any) -> str:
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
