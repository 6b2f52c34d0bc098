"""The method, and what repeats the analysis."""

import platform
from dataclasses import replace
from datetime import UTC, datetime
from importlib import metadata
from itertools import pairwise
from typing import Any

import torch

from gpurel import __version__
from gpurel.diagnostics.artifacts import KrigingArtifacts
from gpurel.methods import run
from gpurel.methods.catalogue import SUMMARIES
from gpurel.methods.method import Method
from gpurel.methods.recipes import resolve
from gpurel.outcome import Outcome
from gpurel.report import page
from gpurel.report.page import Html
from gpurel.report.subject import Subject

_LIBRARIES = ("torch", "gpytorch", "botorch", "numpy", "scipy", "scikit-learn", "matplotlib")
_AUTO = (
    "adaptive Kriging. A surrogate of g chooses each call of the solver, until the interval's "
    "relative half-width is within the tolerance"
)


def method(result: Outcome) -> list[Html]:
    name = result.method
    summary = _AUTO if name == "auto" else SUMMARIES.get(name, "a method of the user's own parts")
    rows = [("method", f"{name}: {summary}")]
    if name in SUMMARIES and isinstance(recipe := resolve(name), Method):
        parts: dict[str, Any] = recipe.parts._asdict()
        if _noisy(result):
            parts["surrogate"] = replace(parts["surrogate"], noisy=True)
        rows.append(("its usual parts", "\n".join(f"{role}: {p!r}" for role, p in parts.items())))
    rows.append(("iterations", f"{result.iterations:,}"))
    if result.history and (size := result.history[-1].population):
        rows.append(("samples at the end", f"{size:,}"))
    return [page.pairs(rows)]


def repetition(subject: Subject) -> list[Html]:
    result, parts = subject.result, []
    if subject.command:
        parts += [page.paragraph("This command made the report:"), page.code(subject.command)]
    first = ["problem", *["cost"] * (subject.function == "optimize")]
    named = [f"{key}={value!r}" for key, value in {**subject.arguments, **_options(result)}.items()]
    named += ["observations=observations"] * bool(result.observations)
    lines = "".join(f"    {argument},\n" for argument in (*first, *named))
    parts += [
        page.paragraph("With the same problem, versions and kind of device, this repeats it:"),
        page.code(f"gpurel.{subject.function}(\n{lines})"),
        page.bullets(_caveats(subject)),
        page.heading("Versions"),
        page.paragraph("These are of the installation that wrote this report."),
        page.pairs(_versions(result)),
    ]
    return parts


def _options(result: Outcome) -> dict[str, Any]:
    settings = result._settings
    refused: tuple[str, ...] = ()
    if result.method in SUMMARIES:
        recipe = resolve(result.method)
        counted = not recipe.adaptive and settings.population is not None  # which sets its calls
        refused = recipe.refuses + ("max_calls",) * (counted and result.converged)
    options = {
        "method": result.method,
        "tolerance": settings.goal.tolerance,
        "confidence": result.confidence,
        "batch": settings.batch,
        "max_calls": settings.max_calls,
        "population": settings.population,
        "audit": settings.audit,
        "on_error": settings.on_error.name,
        "noisy": _noisy(result) or None,
        "device": settings.context.device.type,
        "seed": result.seed,
    }
    if _may_be_loaded(result):
        refused = (*refused, "batch", "device")
        refused += ("max_calls",) * (result.status != run.BUDGET_EXHAUSTED)
    return {key: v for key, v in options.items() if v is not None and key not in refused}


def _may_be_loaded(result: Outcome) -> bool:
    """Whether its settings are those that `load` supplies, for want of the study's own."""
    own = result._settings
    options = own.batch, own.max_calls, own.population, own.audit, own.context.device.type
    return options == (1, result.calls, None, None, "cpu")


def _noisy(result: Outcome) -> bool:
    """`auto` has a rough model that learns a nugget unasked. The others do so only if asked."""
    if not isinstance(artifacts := result._artifacts, KrigingArtifacts):
        return False
    specs = (own.spec for each in artifacts.snapshots for own in each.surrogate.hyperparameters)
    return any(spec.noisy and spec.kernel != "matern12" for spec in specs)


def _caveats(subject: Subject) -> list[str]:
    result = subject.result
    extra = "constraints, " * (subject.function == "optimize")
    notes = [
        "This report does not hold the solver or any other function, so keep the program with it.",
        f"A result does not record {extra}data, retries or timeout. Give them again if they were "
        "used, and then take the calls in data off max_calls.",
    ]
    if result.method not in SUMMARIES:
        notes.append("In place of the method's name, give the Method that was used.")
    steps = pairwise(result.history)
    if result.observations and any(
        a.calls == b.calls and not a.effective_sample_size for a, b in steps
    ):
        notes.append("Observations were added to an earlier result. Add them by update again.")
    if _may_be_loaded(result) and not subject.command:
        notes.append(
            "If this result was read from a store, take batch, max_calls, population, audit and "
            "device from the program, because a store does not keep them. It keeps no code either: "
            "a conditional input is then shown by a rough table, and a vine copula is not shown."
        )
    return notes


def _versions(result: Outcome) -> list[tuple[str, str]]:
    device = result._settings.context.device
    rows = [
        ("gpurel", __version__),
        ("Python", platform.python_version()),
        ("libraries", ", ".join(f"{name} {_version(name)}" for name in _LIBRARIES)),
        ("platform", f"{platform.system()} {platform.machine()}"),
    ]
    if device.type == "cuda" and torch.cuda.is_available():
        rows.append(("GPU", torch.cuda.get_device_name(device)))
    return [*rows, ("written", f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC")]


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "unknown"
