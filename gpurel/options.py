"""Checking the arguments of a study."""

import secrets
from collections.abc import Sequence

import torch

from gpurel import checks
from gpurel.error.stopping import Goal
from gpurel.inputs.observations import Observation
from gpurel.methods.direct import Baseline
from gpurel.methods.method import Method
from gpurel.methods.run import Settings
from gpurel.populations.source import Source
from gpurel.problem import Problem


def settings_for(
    problem: Problem,
    method: Method | Baseline,
    *,
    tolerance: float,
    confidence: float,
    batch: int,
    max_calls: int | None,
    population: int | None,
    observations: Sequence[Observation],
    has_data: bool,
    device: str | torch.device,
    seed: int | None,
) -> Settings:
    """The settings that these arguments ask for, or an error that names the one at fault."""
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a gpurel.Problem, got {problem!r}")
    given = {
        "tolerance": tolerance != 0.05,
        "confidence": confidence != 0.95,
        "batch": batch != 1,
        "population": population is not None,
        "system": problem.system is not None,
        "time": problem.time is not None,
        "observations": len(observations) > 0,
        "data": has_data,
    }
    for name in method.refuses:
        if given[name]:
            raise ValueError(f"the method {method.name} cannot use {name}=")
    goal = Goal(
        checks.fraction("tolerance", tolerance, 0.05),
        checks.fraction("confidence", confidence, 0.95),
    )
    if problem.time is not None:  # each sample then costs a prediction at every instant
        goal = goal._replace(sampling_share=1 / 6)
    if population is not None:
        population = checks.whole("population", population, minimum=100)
    if max_calls is not None:
        max_calls = checks.whole("max_calls", max_calls)
    seed = secrets.randbits(32) if seed is None else checks.whole("seed", seed, minimum=0)
    return Settings(
        source=Source(problem._joint, resolve_device(device), seed),
        goal=goal,
        batch=checks.whole("batch", batch),
        max_calls=method.budget(max_calls, population, problem._joint),
        population=population,
        parallel=problem.system == "parallel",
        threshold=problem.threshold or 0.0,
    ).observing(observations)


def resolve_device(device: str | torch.device) -> torch.device:
    """The CPU or CUDA device that a user means."""
    if device == "auto":
        device = "cuda" if torch.cuda.is_available() else "cpu"
    try:
        resolved = torch.device(device)
    except (RuntimeError, TypeError):
        resolved = None
    if resolved is None or resolved.type not in ("cpu", "cuda"):
        raise ValueError(f'device must be "auto", "cpu", "cuda" or "cuda:N", got {device!r}')
    if resolved.type == "cuda" and (resolved.index or 0) >= torch.cuda.device_count():
        found = torch.cuda.device_count() or "no"
        raise ValueError(
            f'device="{device}" is not available: torch finds {found} CUDA GPU(s) on this '
            'machine. Use device="cpu" or device="auto".'
        )
    return resolved
