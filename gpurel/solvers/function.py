"""Calling a Python limit state by the names of its inputs."""

import inspect
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from gpurel import checks
from gpurel.solvers.answers import AnswerReader

# What NumPy and the math module say when code written for floats meets an array.
_FLOATS_ONLY = ("converted to Python scalar", "truth value of an array", "ndarray.__format__")


class SolverError(RuntimeError, ValueError):
    """The limit state raised, or gave an answer that cannot be used.

    Attributes:
        x: ``(n, d)`` points of every call that had succeeded.
        g: their values.
        answer: what the limit state returned, if that could not be read.
        study: the study that stopped, if there was one. Its `run` tries the open points again.
    """

    def __init__(self, message: str, answer: Any = None) -> None:
        super().__init__(message)
        self.answer = answer
        self.x = np.empty((0, 0))
        self.g = np.empty(0)
        self.study: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        # A study cannot cross to another process, but its calls can.
        return type(self), self.args, vars(self) | {"study": None}


def check_signature(function: Callable[..., Any], names: Sequence[str], role: str) -> None:
    """Refuse a `function` that cannot be called with exactly these keyword arguments."""
    if not callable(function):
        raise TypeError(f"{role} must be a function, got {function!r}")
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):  # compiled functions may have no signature
        return
    named = [p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
    for parameter in parameters:
        if parameter.default is not parameter.empty:
            continue
        if parameter.kind is parameter.POSITIONAL_ONLY:
            raise TypeError(f"{role} gets its inputs by name, but {parameter.name!r} is positional")
        if parameter in named and parameter.name not in names:
            raise TypeError(
                f"{role} takes {parameter.name!r}, which is not an input."
                f"{checks.suggestion(parameter.name, names)} It gets its inputs by name: "
                f"{', '.join(names)}"
            )
    accepted = {parameter.name for parameter in named}
    missing = [name for name in names if name not in accepted]
    if missing and not any(p.kind is p.VAR_KEYWORD for p in parameters):
        raise TypeError(
            f"{role} does not take the input {missing[0]!r}."
            f"{checks.suggestion(missing[0], accepted - set(names))} Add it as an argument, or "
            "add **_ to ignore the inputs that it does not need"
        )


def call(
    function: Callable[..., Any],
    names: Sequence[str],
    x: np.ndarray,
    *,
    vectorized: bool,
    reader: AnswerReader,
) -> Iterator[np.ndarray]:
    """Values at the rows of `x`, in order, as ``(rows, k)`` parts as they come."""
    for rows in [x] if vectorized else x[:, None]:
        # Copies, so that a function that works in place cannot change the record of its calls.
        arguments = list(rows.T.copy()) if vectorized else rows[0].tolist()
        try:
            answer = function(**dict(zip(names, arguments, strict=True)))
        except Exception as error:
            where = f"on {len(rows)} points" if len(rows) > 1 else f"at {describe(names, rows[0])}"
            message = f"the limit state raised {type(error).__name__} {where}: {error}"
            if vectorized and any(sign in str(error) for sign in _FLOATS_ONLY):
                message += "\nIt gets NumPy arrays. If it takes only floats, pass vectorized=False."
            raise SolverError(message) from error
        try:
            values = reader.read(answer, len(rows))
        except (TypeError, ValueError) as error:
            raise SolverError(f"cannot read the limit state's answer: {error}", answer) from None
        yield values


def describe(names: Sequence[str], point: np.ndarray) -> str:
    """A point as ``a=1, b=2``."""
    return ", ".join(f"{name}={value:.6g}" for name, value in zip(names, point, strict=True))
