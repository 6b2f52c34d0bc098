"""One try at the user's function, as it runs on a worker. It imports nothing that is slow."""

import re
import traceback
from collections.abc import Callable, Mapping
from concurrent.futures import CancelledError
from typing import Any, NamedTuple

import numpy as np

from gpurel.calls.solvers.external.command import Command, CommandError
from gpurel.calls.solvers.interrupts import ended_from_outside
from gpurel.calls.solvers.time_limit import StillRunning, TimeIsUp, within

# What NumPy and the math module say when code written for floats meets an array.
_FLOATS_ONLY = (
    "converted to Python scalar",
    "converted to a scalar index",
    "truth value of an array",
    "ndarray.__format__",
)
# What Python and NumPy say when code written for whole numbers meets a float.
_INTEGERS_ONLY = re.compile(
    r"float\d*' object cannot be interpreted as an integer|slice indices must be integers"
    r"|integers or slices, not (numpy\.)?float|used as indices must be of integer"
    r"|non-int of type '(numpy\.)?float|'d' for object of type 'float'|only integers, slices"
    r"|expected a sequence of integers"
)


class Fault(NamedTuple):
    """An exception of the user's function, as data: not every one can cross between processes.

    Attributes:
        what: such as ``raised ZeroDivisionError``.
        detail: its message.
        of_the_point: false if the set-up is at fault, so that no point would run.
        cause: the exception itself, or its traceback as text.
        interrupted: a signal from outside seems to have ended it, as when a job is cancelled.
        started: false if the function could not be called yet.
    """

    what: str
    detail: str
    of_the_point: bool = True
    cause: BaseException | str | None = None
    interrupted: bool = False
    started: bool = True


def attempt(
    function: Callable[..., Any], arguments: Mapping[str, Any], timeout: float | None
) -> Any:
    """The function's answer, or a `Fault`."""
    if timeout is None:
        return _caught(function, arguments)
    try:
        return within(timeout, lambda: _caught(function, arguments))
    except TimeIsUp:
        return Fault("gave no answer", f"the time-out is {timeout:g} s")
    except StillRunning:
        return Fault("was not called", "a call that timed out is still running", started=False)


def attempt_remotely(
    function: Callable[..., Any], arguments: Mapping[str, Any], timeout: float | None, ticket: str
) -> Any:
    """`attempt` for an executor. The `ticket` keeps Dask from answering a retry from its cache."""
    outcome = attempt(function, arguments, timeout)
    if isinstance(outcome, Fault) and isinstance(outcome.cause, BaseException):
        return outcome._replace(cause="".join(traceback.format_exception(outcome.cause)))
    return outcome


def _caught(function: Callable[..., Any], arguments: Mapping[str, Any]) -> Any:
    try:
        return function(**arguments)
    except Exception as error:
        detail, arrays = str(error), not any(type(a) is float for a in arguments.values())
        of_the_point = not isinstance(error, CancelledError | ImportError)
        of_the_point &= isinstance(error, CommandError) or not isinstance(function, Command)
        if arrays and any(sign in detail for sign in _FLOATS_ONLY):
            detail += "\nIt gets NumPy arrays. If it takes only floats, pass vectorized=False."
            of_the_point = False
        if not isinstance(function, Command) and (hint := _float_hint(detail, arguments, arrays)):
            detail, of_the_point = f"{detail}\n{hint}", False
        return Fault(
            f"raised {type(error).__name__}", detail, of_the_point, error, ended_from_outside(error)
        )


def _float_hint(detail: str, arguments: Mapping[str, Any], arrays: bool) -> str:
    """What to do, if the error is that a whole-number input is no integer."""
    if not _INTEGERS_ONLY.search(detail):
        return ""
    whole = [name for name, value in arguments.items() if np.all(value % 1 == 0)]
    if not whole:
        return ""
    # Any input may be zero at the centre of a design.
    name = next((name for name in whole if np.any(arguments[name])), whole[0])
    cure = f"{name}.astype(int)" if arrays else f"int({name})"
    return (
        f"Like every input, {name} is a float even when it is whole. Where an integer is needed, "
        f"write {cure}."
    )
