"""What the benchmarks share: `gpurel_problems.compare`'s machinery, and a command line."""

import argparse
import os
import resource
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from multiprocessing import get_context
from typing import Any

from results import cores

import gpurel_problems
from gpurel_problems import trials


def case(label: str, problem: Any, *arguments: Any, **options: Any) -> trials.Case:
    """A row of a table. The problem is a benchmark's name, or a module-level function."""
    build = partial(gpurel_problems.load, problem) if isinstance(problem, str) else problem
    return trials.Case(label, build, *arguments, **options)


def run_all(cases: Sequence[trials.Case], seeds: Sequence[int]) -> dict[str, list[trials.Trial]]:
    """Every case with every seed, one process for each core."""
    record, workers = os.environ.get("GPUREL_RECORD"), cores()
    found = trials.run_trials(cases, seeds, record=record, workers=workers)
    return {each.label: [trial for trial in found if trial.label == each.label] for each in cases}


def each_seed(work: Callable[[int], Any], seeds: Sequence[int]) -> list[Any]:
    """For work that is more than one `analyze`."""
    if cores() == 1:
        return list(map(work, seeds))
    with ProcessPoolExecutor(
        cores(), get_context("spawn"), trials._share_cores, (cores(),)
    ) as pool:
        return list(pool.map(work, seeds))


def table(columns: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    lines = [columns, ["---"] * len(columns), *rows]
    print("\n".join(f"| {' | '.join(line)} |" for line in lines), flush=True)


def report(
    outcomes: dict[str, list[trials.Trial]],
    total: bool = False,
    iterations: bool = False,
    paper: Mapping[str, Sequence[str]] | None = None,
) -> None:
    """Print a Markdown table with one row for each case.

    Args:
        iterations: show their number. They are always shown beside a paper's.
        paper: more cells for some cases, by label. Those of ``"case"`` are their headings.
    """
    every = [trial for group in outcomes.values() for trial in group]
    summed = [replace(trial, label="all") for trial in every] if total else []
    lines = str(gpurel_problems.Comparison((*every, *summed))).splitlines()
    rows = [line[2:-2].split(" | ") for line in lines]
    more = paper or {}
    theirs = more.get("case", ())
    wanted = {
        "most calls": not theirs,
        "iterations": iterations or "paper's iterations" in theirs,
        "bias": "paper's error of the mean" in theirs,
        **dict.fromkeys(("off by over 5%", "warned", "seconds"), False),
    }
    shown = [index for index, name in enumerate(rows[0]) if wanted.get(name, True)]
    blank = [""] * len(theirs)
    head, _, *body = ([*(row[i] for i in shown), *more.get(row[0], blank)] for row in rows)
    table(head, body)


def apart(work: Callable[[Any], None], argument: Any) -> None:
    """Run in a new process, whose `peak_memory` is that of this work alone."""
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        pool.submit(work, argument).result()


def peak_memory() -> float:
    """Of this process so far, in GB."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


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
        span = f"seeds {seeds[0]} to {seeds[-1]}" if len(seeds) > 1 else f"seed {seeds[0]}"
        print(f"\n## {name}, {span}\n", flush=True)
        suite(seeds)
