"""Runs analyses side by side in processes, and prints tables."""

import argparse
import os
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from multiprocessing import get_context
from typing import Any

import numpy as np
import torch

import gpurel as gr
import gpurel_problems


@dataclass(frozen=True)
class Case:
    """One row of a table: a problem, a method and its options.

    Attributes:
        problem: a benchmark's name, or a module-level function that builds one.
        truth: gives the Pf to measure the error against, if that is not the problem's reference.
    """

    label: str
    problem: str | Callable[..., Any]
    method: Any = "auto"
    parameters: dict[str, Any] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)
    truth: Callable[[Any, gr.Result], float] | None = None


@dataclass(frozen=True)
class Outcome:
    """One run. `error` is signed and relative, and `held` is None where there is no interval."""

    calls: int
    iterations: int
    pf: float
    error: float
    held: bool | None
    converged: bool
    warned: bool
    seconds: float


def run_one(case: Case, seed: int) -> Outcome:
    if isinstance(case.problem, str):
        problem = gpurel_problems.load(case.problem, **case.parameters)
    else:
        problem = case.problem(**case.parameters)
    start = time.perf_counter()
    options = {"observations": problem.observations, "seed": seed, "progress": False}
    result = gr.analyze(problem, case.method, **options, **case.options)
    seconds = time.perf_counter() - start
    truth = case.truth(problem, result) if case.truth else problem.reference
    held = result.interval and result.interval.low <= problem.reference <= result.interval.high
    return Outcome(
        result.calls,
        result.iterations,
        result.pf,
        result.pf / truth - 1,
        held,
        result.converged,
        bool(result.warnings),
        seconds,
    )


def _one_thread() -> None:
    torch.set_num_threads(1)


def run_all(cases: Sequence[Case], seeds: Iterable[int]) -> dict[str, list[Outcome]]:
    """Every case with every seed, one process for each core."""
    jobs = [(case, seed) for seed in seeds for case in cases]
    outcomes = defaultdict(list)
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(mp_context=get_context("spawn"), initializer=_one_thread) as pool:
        for (case, _), outcome in zip(
            jobs, pool.map(run_one, *zip(*jobs, strict=True)), strict=True
        ):
            outcomes[case.label].append(outcome)
    return outcomes


def report(outcomes: dict[str, list[Outcome]], total: bool = False) -> None:
    """Print a Markdown table with one row for each case."""
    rows = dict(outcomes)
    if total:
        rows["all"] = [outcome for group in outcomes.values() for outcome in group]
    print(
        "| case | mean calls | most calls | iterations | mean error | worst error | bias "
        "| off by over 5% | interval held | converged | warned | seconds |"
    )
    print("| --- " * 12 + "|")
    for label, group in rows.items():
        calls, errors = np.array([(o.calls, o.error) for o in group]).T
        held = (
            "no interval" if group[0].held is None else f"{sum(o.held for o in group)}/{len(group)}"
        )
        print(
            f"| {label} | {calls.mean():.1f} | {calls.max():.0f} "
            f"| {np.mean([o.iterations for o in group]):.1f} "
            f"| {abs(errors).mean():.2%} | {abs(errors).max():.1%} | {errors.mean():+.1%} "
            f"| {(~(abs(errors) <= 0.05)).sum()} | {held} | {sum(o.converged for o in group)} "
            f"| {sum(o.warned for o in group)} | {np.mean([o.seconds for o in group]):.1f} |",
            flush=True,
        )


def main(suites: dict[str, tuple[int, Callable[[range], None]]], description: str | None) -> None:
    """The command line of a benchmark. Each suite has its number of seeds and its function."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("suite", nargs="*", help=f"any of {', '.join(suites)} (default: all)")
    parser.add_argument("--first-seed", type=int, default=2000)
    parser.add_argument("--seeds", type=int, help="how many (default: the suite's own number)")
    options = parser.parse_args()
    if unknown := set(options.suite) - set(suites):
        parser.error(f"unknown suite {unknown.pop()}")
    for name in options.suite or suites:
        count, suite = suites[name]
        seeds = range(options.first_seed, options.first_seed + (options.seeds or count))
        print(f"\n## {name}, seeds {seeds[0]} to {seeds[-1]}\n", flush=True)
        suite(seeds)
