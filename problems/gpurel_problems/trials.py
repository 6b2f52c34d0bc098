"""Many analyses, side by side in processes, with a record from which they resume."""

import hashlib
import math
import os
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import dataclass, field, replace
from multiprocessing import get_context
from typing import Any

import threadpoolctl
import torch

from gpurel.inputs.observations import as_observations
from gpurel.io.text import FilePath
from gpurel.problem import Problem
from gpurel.result import Result
from gpurel.storage.code import digest, portable_digest, without_addresses
from gpurel.storage.observations import describe
from gpurel.storage.part_state import PartState
from gpurel.study import analyze
from gpurel.study.progress import progress_bar
from gpurel_problems.record import Record, Trial


@dataclass(frozen=True)
class Case:
    """A problem, a method and its options.

    Attributes:
        problem: a problem, or a function that builds one from the `parameters`.
        truth: gives the Pf to measure the error against, if that is not the problem's reference.
    """

    label: str
    problem: Problem | Callable[..., Problem]
    method: Any = "auto"
    parameters: Mapping[str, Any] = field(default_factory=dict)
    options: Mapping[str, Any] = field(default_factory=dict)
    truth: Callable[[Any, Result], float] | None = None

    def key(self, seed: int) -> str:
        """What a record knows it by. Reprs lack the numbers of observations and of users' parts."""
        described = _described(self.options.get("observations", ()))
        if (parts := PartState(self.method)).values:
            described += [repr(parts.values), *map(portable_digest, parts.functions)]
        hashed = hashlib.sha256(repr(described).encode()).hexdigest()
        return self.bare_key(seed) + (f" {hashed}" if described else "")

    def bare_key(self, seed: int) -> str:
        """Without those numbers, as a record of format 1 may also have it."""
        parts = (self.label, self.method, self.parameters, sorted(self.options.items()), seed)
        return without_addresses((*parts, getattr(self.truth, "__name__", None)))


def run_trials(
    cases: Sequence[Case],
    seeds: Sequence[int],
    *,
    record: FilePath | None = None,
    workers: int = 1,
    progress: bool = False,
) -> list[Trial]:
    """Every case with every seed, but for those that the `record` already has."""
    file = None if record is None else Record(record)
    keys = [{seed: case.key(seed) for seed in seeds} for case in cases]
    done: dict[str, Trial] = {}
    jobs: dict[str, tuple[Case, int]] = {}
    for seed in seeds:
        for case, key in zip(cases, keys, strict=True):
            if file and (found := file.find(key[seed]) or _find_bare(file, case, seed)):
                done[key[seed]] = replace(found, label=case.label)
            else:
                jobs[key[seed]] = case, seed
    with progress_bar("compare", progress, f"of {len(jobs)} analyses") as show:
        for count, (finished, trial) in enumerate(_finished(jobs, workers), start=1):
            done[finished] = trial
            if file:
                file.append(finished, trial)
            show(count, ())
    return [done[key[seed]] for key in keys for seed in seeds]


def _find_bare(file: Record, case: Case, seed: int) -> Trial | None:
    if found := file.find(case.bare_key(seed)):
        warnings.warn(
            f"The record of {case.label!r} does not say what values were observed. If they have "
            "changed, use a new file.",
            stacklevel=4,
        )
    return found


def _finished(jobs: dict[str, tuple[Case, int]], workers: int) -> Iterator[tuple[str, Trial]]:
    if workers == 1:
        yield from ((key, _trial(*job)) for key, job in jobs.items())
        return
    pool = ProcessPoolExecutor(workers, get_context("spawn"), _share_cores, (workers,))
    try:
        keys = {pool.submit(_trial, *job): key for key, job in jobs.items()}
        yield from ((keys[f], f.result()) for f in as_completed(keys) if not f.exception())
        for future in keys:  # only now, so that one bad case loses none of the others
            future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def _share_cores(workers: int) -> None:
    threads = max((os.cpu_count() or 1) // workers, 1)
    torch.set_num_threads(threads)
    threadpoolctl.threadpool_limits(threads)


def _described(observations: Any) -> list[str]:
    every = as_observations(observations)
    return sorted(repr(describe(each)) + digest(each.quantity, unwrap=True) for each in every)


def _reference(problem: Problem, observations: Any) -> float | None:
    """The problem's Pf given these observations, if it is known."""
    own = getattr(problem, "observations", observations)
    if own is observations or _described(own) == _described(observations):
        return getattr(problem, "reference", None)
    return None if _described(observations) else getattr(problem, "prior_reference", None)


def _trial(case: Case, seed: int) -> Trial:
    problem = case.problem if isinstance(case.problem, Problem) else case.problem(**case.parameters)
    options = {"observations": getattr(problem, "observations", ()), **case.options}
    start = time.perf_counter()
    result = analyze(problem, case.method, seed=seed, progress=False, **options)
    seconds, reference = time.perf_counter() - start, _reference(problem, options["observations"])
    truth, interval = case.truth(problem, result) if case.truth else reference, result.interval
    reference = reference or truth
    return Trial(
        label=case.label,
        seed=seed,
        calls=result.calls,
        iterations=result.iterations,
        pf=result.pf,
        error=float(result.pf / truth - 1) if truth else math.nan,
        held=bool(interval.low <= reference <= interval.high) if interval and reference else None,
        converged=result.converged,
        warned=bool(result.warnings),
        seconds=seconds,
    )
