"""Recognising the user's function again, without calling it."""

import contextlib
import dis
import functools
import hashlib
import re
from collections.abc import Iterator
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from gpurel.solvers.command import Command

_ARITHMETIC = ("math", "numpy", "scipy")
_OUTSIDE = {"open", "print", "input", "eval", "exec", "random", "load", "loadtxt", "genfromtxt"}
_STATEFUL = object()
_PLAIN = (int, float, str, np.ndarray, np.number)


def digest(function: Any) -> str:
    """Changes with a function's code, and with the numbers and the helpers that it reads."""
    if isinstance(function, Command):
        return function._fingerprint()
    summary = hashlib.sha256()
    for part in _parts(function, set()):
        if isinstance(part, CodeType):
            constants = [c for c in part.co_consts if not isinstance(c, CodeType | frozenset)]
            summary.update(part.co_code + repr((constants, part.co_names)).encode())
        elif isinstance(part, np.ndarray):
            summary.update(part.tobytes() if part.dtype.kind in "fiu" else b"")
        else:
            summary.update(repr(part if isinstance(part, _PLAIN) else type(part)).encode())
    return summary.hexdigest()


def is_formula(function: Any) -> bool:
    """Whether it is only arithmetic on its arguments, so that calling it again touches nothing."""
    return all(
        not (_OUTSIDE & set(part.co_names))
        if isinstance(part, CodeType)
        else isinstance(part, _PLAIN) or _is_arithmetic(part)
        for part in _parts(function, set())
    )


def without_addresses(value: Any) -> str:
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))


def _is_arithmetic(value: Any) -> bool:
    home = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", "")
    return value is None or isinstance(value, np.ufunc) or str(home).split(".")[0] in _ARITHMETIC


def _parts(value: Any, seen: set[int], home: str | None = None) -> Iterator[Any]:
    """The code and the values behind a function, through the helpers of its own module."""
    if isinstance(value, tuple):
        for item in value:
            yield from _parts(item, seen, home)
    elif isinstance(value, functools.partial):
        yield from _parts((value.func, value.args, tuple(value.keywords.values())), seen, home)
    elif isinstance(value, MethodType):
        yield from _parts((value.__func__, value.__self__), seen, home)
    elif isinstance(value, FunctionType) and home in (None, value.__module__):
        if id(value) not in seen:
            seen.add(id(value))
            yield from _function_parts(value, seen)
    else:
        yield value
        if home is None:  # an object that is called, and its settings
            yield from (v for v in getattr(value, "__dict__", {}).values() if isinstance(v, float))


def _function_parts(function: FunctionType, seen: set[int]) -> Iterator[Any]:
    codes = [function.__code__]
    for code in codes:
        codes += [each for each in code.co_consts if isinstance(each, CodeType)]
    yield from codes
    instructions = [each for code in codes for each in dis.get_instructions(code)]
    stores = [each for each in instructions if each.opname in ("STORE_GLOBAL", "STORE_DEREF")]
    # What it writes, as a counter, is no part of what it is.
    written = {each.argval for each in stores} - set(function.__code__.co_cellvars)
    if written or any(each.opname == "IMPORT_NAME" for each in instructions):
        yield _STATEFUL
    names = {each.argval for each in instructions if each.opname == "LOAD_GLOBAL"} - written
    values = [function.__globals__[name] for name in sorted(names & set(function.__globals__))]
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # a cell that is not filled yet
            values += [] if name in written else [cell.cell_contents]
    defaults = (*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values())
    yield from _parts((*values, *defaults), seen, function.__module__)
