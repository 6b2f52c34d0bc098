"""Runs that get SIGKILL, parallel calls, and solvers that fail."""

import itertools
import multiprocessing
import os
import tempfile
import time
import zlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import torch
from harness import case, main, report, run_all

import gpurel as gr
import gpurel_problems

KINDS = [
    ("oscillator", "auto", {}),
    ("corroded-beam", "epak", {"batch": 3}),
    ("updating-linear", "auto", {}),
    ("four-branch-rare", "ak-pdemi", {"population": 500, "max_calls": 45}),
]


def wrapped(problem: Any, before: Callable[..., Any]) -> gpurel_problems.Benchmark:
    """The problem, one point at a time. `before` sees each first, and may answer in its place."""

    def limit_state(**x: float) -> Any:
        return before(x) or problem.limit_state(**{name: np.array([v]) for name, v in x.items()})

    known = {key: getattr(problem, key) for key in ("reference", "source", "observations", "time")}
    return gpurel_problems.Benchmark(problem.inputs, limit_state, vectorized=False, **known)


def analyse(kind: int, seed: int, folder: Path) -> None:
    name, method, options = KINDS[kind]

    def logged(x: dict[str, float]) -> None:
        with (folder / "calls.txt").open("a") as log:
            print(list(x.values()), file=log)
        time.sleep(0.05)

    torch.set_num_threads(1)
    problem = wrapped(gpurel_problems.load(name), logged)
    options = {"observations": problem.observations, "seed": seed, "progress": False, **options}
    gr.analyze(problem, method, store=folder / "study.db", **options)


def survives(kind: int, seed: int) -> tuple[int, int, bool]:
    """Calls that were stored at the kill, how many of them were repeated, and the same ending."""
    context = multiprocessing.get_context("forkserver")

    def attempt(folder: Path, seconds: float | None = None) -> bool:
        process = context.Process(target=analyse, args=(kind, seed, folder))
        process.start()
        process.join(seconds)
        killed = process.is_alive()
        process.kill()
        process.join()
        return killed

    with tempfile.TemporaryDirectory() as root:
        folders = (Path(tempfile.mkdtemp(dir=root)) for _ in itertools.count())
        start = time.perf_counter()
        attempt(whole := next(folders))
        seconds, rng = time.perf_counter() - start, np.random.default_rng([kind, seed])
        broken = next(f for f in folders if attempt(f, seconds * rng.uniform(0.1, 0.95)))
        try:
            stored = gr.load(broken / "study.db").x.tolist()
        except (FileNotFoundError, gr.StoreError):  # killed before the first commit
            stored = []
        attempt(broken)
        made = (broken / "calls.txt").read_text().splitlines()
        same = gr.load(broken / "study.db").to_dict() == gr.load(whole / "study.db").to_dict()
        return len(stored), sum(made.count(str(point)) - 1 for point in stored), same


def killed(seeds: range) -> None:
    multiprocessing.set_forkserver_preload(["gpurel.study", "gpurel_problems"])
    print("| case | calls stored at each kill | repeated | ended the same |\n" + "| --- " * 4 + "|")
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        for kind, (name, method, _) in enumerate(KINDS):
            stored, repeated, same = zip(
                *pool.map(survives, [kind] * len(seeds), seeds), strict=True
            )
            counts = ", ".join(map(str, stored))
            print(f"| {name}, {method} | {counts} | {sum(repeated)} | {sum(same)}/{len(same)} |")


def parallel(seeds: range) -> None:
    problem = wrapped(gpurel_problems.four_branch(), lambda x: time.sleep(1))
    for seed in seeds:
        runs = []
        with ThreadPoolExecutor(4) as pool:
            for options in ({}, {"batch": 4, "executor": pool}):
                start = time.perf_counter()
                calls = gr.analyze(problem, seed=seed, progress=False, **options).calls
                runs.append((calls, time.perf_counter() - start))
        (single_calls, single), (calls, batched) = runs
        print(
            f"With batch=4, {calls} calls take {batched:.1f} s, {batched / single:.2f} of the "
            f"{single:.1f} s that {single_calls} calls take one by one."
        )


def flaky(repeatable: bool) -> gpurel_problems.Benchmark:
    """Four-branch, whose calls fail one time in ten: by chance, or always at the same points."""
    count = itertools.count()

    def fails(x: dict[str, float]) -> float | None:
        draw = zlib.crc32(repr((x, repeatable or next(count))).encode())
        return np.nan if draw % 10 == 0 else None

    return wrapped(gpurel_problems.four_branch(), fails)


def failing(seeds: range) -> None:
    cases = [
        case("by chance, retries=3", flaky, "auto", {"repeatable": False}, {"retries": 3}),
        case("at fixed points, skip", flaky, "auto", {"repeatable": True}, {"on_error": "skip"}),
    ]
    report(run_all(cases, seeds))


if __name__ == "__main__":
    suites = [(killed, 5), (parallel, 1), (failing, 10)]
    main({suite.__name__: (seeds, suite) for suite, seeds in suites}, __doc__)
