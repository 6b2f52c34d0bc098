"""Many analyses, side by side in processes, with a record from which they resume."""

import json
import math
import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import asdict, dataclass, field
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import threadpoolctl
import torch

from gpurel.problem import Problem
from gpurel.progress import progress_bar
from gpurel.result import Result
from gpurel.storage.code import without_addresses
from gpurel.study import analyze
from gpurel.text import FilePath, read_text

_FORMAT = 1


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
        parts = (self.label, self.method, self.parameters, sorted(self.options.items()), seed)
        return without_addresses((*parts, getattr(self.truth, "__name__", None)))


@dataclass(frozen=True)
class Trial:
    """One analysis.

    Attributes:
        error: of `pf`, signed and relative; NaN without a reference.
        held: whether the interval held the reference; None without either.
    """

    label: str
    seed: int
    calls: int
    iterations: int
    pf: float
    error: float
    held: bool | None
    converged: bool
    warned: bool
    seconds: float


def run_trials(
    cases: Sequence[Case],
    seeds: Sequence[int],
    *,
    record: FilePath | None = None,
    workers: int = 1,
    progress: bool = False,
) -> list[Trial]:
    """Every case with every seed, but for those that the `record` already has."""
    done = {} if record is None else _recorded(Path(record))
    jobs = [(case, seed) for seed in seeds for case in cases if case.key(seed) not in done]
    with progress_bar("compare", progress, f"of {len(jobs)} analyses") as show:
        for count, (key, trial) in enumerate(_finished(jobs, workers), start=1):
            done[key] = trial
            if record is not None:
                _append(record, key, trial)
            show(count, ())
    return [done[case.key(seed)] for case in cases for seed in seeds]


def _finished(jobs: list[tuple[Case, int]], workers: int) -> Iterator[tuple[str, Trial]]:
    if workers == 1:
        yield from ((case.key(seed), _trial(case, seed)) for case, seed in jobs)
        return
    pool = ProcessPoolExecutor(workers, get_context("spawn"), _share_cores, (workers,))
    try:
        keys = {pool.submit(_trial, case, seed): case.key(seed) for case, seed in jobs}
        yield from ((keys[f], f.result()) for f in as_completed(keys) if not f.exception())
        for future in keys:  # only now, so that one bad case loses none of the others
            future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def _share_cores(workers: int) -> None:
    threads = max((os.cpu_count() or 1) // workers, 1)
    torch.set_num_threads(threads)
    threadpoolctl.threadpool_limits(threads)


def _trial(case: Case, seed: int) -> Trial:
    problem = case.problem if isinstance(case.problem, Problem) else case.problem(**case.parameters)
    options = {"observations": getattr(problem, "observations", ()), **case.options}
    start = time.perf_counter()
    result = analyze(problem, case.method, seed=seed, progress=False, **options)
    seconds, reference = time.perf_counter() - start, getattr(problem, "reference", None)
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


def _append(record: FilePath, key: str, trial: Trial) -> None:
    with open(record, "a", encoding="utf-8") as file:
        # A line starts with its break, so that one cut short by a crash stays apart.
        file.write("\n" + json.dumps({"format": _FORMAT, "key": key, **asdict(trial)}))


def _recorded(path: Path) -> dict[str, Trial]:
    if not path.parent.is_dir():
        raise FileNotFoundError(f"there is no folder for {path}")
    done = {}
    lines = read_text(path).splitlines() if path.exists() and path.stat().st_size else []
    for number, line in enumerate(map(str.strip, lines), start=1):
        start = f'{{"format": {_FORMAT},'
        if not start.startswith(line[: len(start)]):
            raise ValueError(f"{path}, line {number}: this is no record of format {_FORMAT}")
        if line.endswith("}") and line.count('"seconds": ') == 1:
            values = json.loads(line)
            _, key = values.pop("format"), values.pop("key")
            done[key] = Trial(**values)
    return done
