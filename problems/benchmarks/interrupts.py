"""Studies that a signal ends at a random moment, each resumed and set beside an unbroken one."""

import contextlib
import itertools
import multiprocessing
import os
import signal
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from harness import main, table
from results import cores

import gpurel as gr

EXECUTORS = ("none", "threads", "processes", "Dask", "threads, a Command")
POLICIES = ("stop", "skip", "fail")
PROGRAM = "echo {0} {1} >> {2}/calls.txt; sleep 0.15; echo {0}"
CONTEXT = multiprocessing.get_context("forkserver")


def margin(printed: str, r: float, s: float, crashes: bool) -> float:
    """If `crashes`, the solver gives no value at a very low load."""
    return np.nan if crashes and s < 85 else float(printed) - s - 0.002 * (s - 120) ** 2


def solver(r: float, s: float, folder: Path, crashes: bool) -> float:
    arguments = ["sh", "-c", PROGRAM.format(r, s, folder)]
    return margin(subprocess.check_output(arguments, text=True), r, s, crashes)


def executor_of(kind: str, stack: contextlib.ExitStack) -> Any:
    if kind == "Dask":
        from distributed import Client

        options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
        return stack.enter_context(Client(processes=False, threads_per_worker=3, **options))
    if kind == "processes":
        return stack.enter_context(ProcessPoolExecutor(3, multiprocessing.get_context("fork")))
    return None if kind == "none" else stack.enter_context(ThreadPoolExecutor(3))


def analyse(kind: str, on_error: str, seed: int, folder: Path) -> None:
    os.setsid()
    signal.signal(signal.SIGINT, signal.default_int_handler)
    os.dup2(os.open(folder / "log", os.O_WRONLY | os.O_CREAT | os.O_APPEND), sys.stderr.fileno())
    torch.set_num_threads(1)
    function: Any = partial(solver, folder=folder, crashes=on_error != "stop")
    if "Command" in kind:
        arguments = ["sh", "-c", PROGRAM.format("{{r}}", "{{s}}", folder)]
        parse = partial(margin, crashes=on_error != "stop")
        function = gr.Command(arguments, parse=parse, directory=folder / "runs")
    inputs = {"r": gr.Lognormal(mean=220, std=20), "s": gr.Gumbel(mean=120, cov=0.15)}
    problem = gr.Problem(inputs, function, vectorized=False)
    options = {"batch": 3, "max_calls": 22, "population": 20_000, "seed": seed, "progress": False}
    with contextlib.ExitStack() as stack:
        options |= {"executor": executor_of(kind, stack), "store": folder / "study.db"}
        gr.analyze(problem, on_error=on_error, **options)


def attempt(case: tuple, folder: Path, number: int = 0, seconds: float = 0) -> float | None:
    """The time from the first call to the end; None if the signal came before that."""
    process = CONTEXT.Process(target=analyse, args=(*case, folder))
    process.start()
    while process.is_alive() and not (folder / "calls.txt").exists():
        time.sleep(0.01)
    start = time.perf_counter()
    if number:
        process.join(seconds)
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, number)
    process.join()
    if process.exitcode and not number:
        raise RuntimeError((folder / "log").read_text())
    return None if process.exitcode else time.perf_counter() - start


def outcome(folder: Path) -> dict[str, Any]:
    """Messages name a call's own folder, and so cannot be equal."""
    result = gr.load(folder / "study.db").to_dict()
    return result | {key: len(result[key]) for key in ("failed_reasons", "warnings")}


def survivals(case: tuple[str, str, int], numbers: tuple[int, ...]) -> list[tuple[int, int, bool]]:
    """For each signal: the calls stored then, how many were repeated, and the same ending."""
    random, found = np.random.default_rng([case[2], *"".join(case[:2]).encode()]), []
    with tempfile.TemporaryDirectory() as root:
        folders = (Path(tempfile.mkdtemp(dir=root)) for _ in itertools.count())
        seconds = attempt(case, whole := next(folders))
        for number in numbers:
            for broken in folders:
                ended = attempt(case, broken, number, seconds * random.uniform(0, 0.9)) is None
                if ended and gr.load(broken / "study.db").status == "running":
                    break
            stored = gr.load(broken / "study.db").x
            attempt(case, broken)
            made = np.loadtxt(broken / "calls.txt")
            repeats = sum(np.isclose(made, x, 1e-12, 0).all(1).sum() - 1 for x in stored)
            found.append((len(stored), int(repeats), outcome(broken) == outcome(whole)))
    return found


def signalled(seeds: range) -> None:
    multiprocessing.set_forkserver_preload(["gpurel.study", "distributed"])
    numbers, rows = (signal.SIGINT, signal.SIGTERM), []
    with ThreadPoolExecutor(2 * cores()) as pool:  # the solver mostly sleeps
        for kind in EXECUTORS:
            cases = itertools.product([kind], POLICIES, seeds)
            runs = list(pool.map(partial(survivals, numbers=numbers), cases))
            for number, group in zip(numbers, zip(*runs, strict=True), strict=True):
                stored, repeated, same = zip(*group, strict=True)
                counts = ", ".join(map(str, stored))
                rows.append(
                    [kind, number.name, counts, str(sum(repeated)), f"{sum(same)}/{len(same)}"]
                )
    table(["executor", "signal", "calls stored at each", "repeated", "ended the same"], rows)


if __name__ == "__main__":
    main({"signalled": (2, signalled)}, __doc__)
