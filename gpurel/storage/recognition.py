"""Whether the calls in a store are those of this problem."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from gpurel.evaluations.events import Event
from gpurel.io.digests import content_digest
from gpurel.problem import Problem
from gpurel.solvers.external.command import Command
from gpurel.solvers.function import SolverError
from gpurel.storage import code, inputs
from gpurel.storage.file import StoreError

_RECHECKED = 20  # stored calls on which a changed formula is tried
_REUSE = "Use another file. If its calls still hold, pass them on as data=gpurel.load(path)."


def describe(problem: Problem) -> dict[str, Any]:
    """The inputs, and what is known of the model without calling it."""
    function = problem._solver.function
    exact, portable, python = code.Fingerprint.of(function)
    commands = function._fingerprints() if isinstance(function, Command) else [False, False]
    return inputs.describe(problem) | {
        "code": exact,
        "portable code": portable,
        "python": python,
        "command": commands[0],
        "portable command": commands[1],
        "version": None if problem.version is None else str(problem.version),
        "files": [[path.name, content_digest(path)] for path in problem.depends_on],
    }


def recognise(
    path: Path,
    stored: dict[str, Any],
    present: dict[str, Any],
    problem: Problem,
    calls: Callable[[], Event],
) -> tuple[dict[str, Any], tuple[str, ...]]:
    """The description to keep from now on, and any reasons to doubt the stored `calls`.

    Raises:
        StoreError: they are surely another problem's.
    """
    function, doubts = problem._solver.function, []
    reason = inputs.difference(stored, present) or _stated_difference(stored, present)
    same = _same_code(stored, present, function)
    if reason is None and stored["code"] != present["code"]:
        if code.is_formula(function):
            reason = None if _reproduces(problem, calls()) else "the limit state gives other values"
        elif not same and None in (stored.get("version"), present["version"]):
            or_python = "" if "python" in stored else ", or the version of Python,"
            doubts.append(
                f"The limit state's code or constants{or_python} have changed since {path.name} "
                "was made. Its calls are used as they are: if g has changed, Pf is wrong."
            )
    if reason is not None:
        raise StoreError(f"{path} is from a different problem: {reason}. {_REUSE}")
    if doubts:
        return stored, tuple(doubts)
    # What is stated for the first time is taken to hold for the stored calls too.
    learned = ["version", "files"]
    if same:
        learned += ["code", "portable code", "python", "command", "portable command"]
    return stored | {key: present[key] for key in learned if present[key]}, ()


def _stated_difference(stored: dict[str, Any], present: dict[str, Any]) -> str | None:
    versions = stored.get("version"), present["version"]
    if None not in versions and versions[0] != versions[1]:
        return f"its model has the version {versions[0]!r}, and this one {versions[1]!r}"
    if present["files"] and (reason := _changed_file(stored.get("files", []), present["files"])):
        return reason
    same = any(stored.get(key) == present[key] for key in ("command", "portable command"))
    if stored["command"] and present["command"] and not same:
        return "its command, templates or files differ"
    return None


def _changed_file(stored: list[list[str]], present: list[list[str]]) -> str | None:
    """Files are paired by name, in order. One whose name is gone may have been renamed."""
    left, unpaired = list(present), []
    for name, digest in stored:
        if (same_name := next((each for each in left if each[0] == name), None)) is None:
            unpaired.append((name, digest))
        elif same_name[1] == digest:
            left.remove(same_name)
        else:
            return f"{name} has changed"
    for name, digest in unpaired:
        if (renamed := next((each for each in left if each[1] == digest), None)) is None:
            return f"its model depends on {name}"
        left.remove(renamed)
    return None


def _same_code(stored: dict[str, Any], present: dict[str, Any], function: Any) -> bool:
    keys = ("code", "portable code", "python")
    then, now = (code.Fingerprint(*(each.get(k, "") for k in keys)) for each in (stored, present))
    if present["command"] and then.portable == now.portable:  # another path to Python, at most
        return now.matches(then) or stored["command"] != present["command"]
    # An older store may hold the digest that stops at a wrapper.
    return now.matches(then) or then.exact == code.digest(function)


def _reproduces(problem: Problem, calls: Event) -> bool:
    good = np.flatnonzero(np.isfinite(calls.g).all(axis=1))
    if len(good) == 0:
        return True
    rows = good[:: max(len(good) // _RECHECKED, 1)]
    try:
        now, then = problem._solver.evaluate(calls.x[rows]), calls.g[rows]
    except SolverError:
        return False
    return now.shape == then.shape and np.allclose(now, then, 1e-9, 1e-9 * abs(then).max())
