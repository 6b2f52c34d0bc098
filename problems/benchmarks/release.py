"""Whole runs beside those of the first release, which is checked out from git for the purpose."""

import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from harness import main, table
from results import cores
from static import SEVEN

RELEASE = "6801559"
ROOT = Path(__file__).parents[2]
GROUPS = {
    "static": SEVEN,
    "time": ["time-math", "corroded-beam"],
    "updating": [f"updating-{name}" for name in ("linear", "frame", "truss", "oscillator")],
}
Job = dict[str, Any]


@contextmanager
def released() -> Iterator[Path]:
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        yield Path(folder)


def timed(tree: Path, jobs: list[Job], workers: int = 1) -> list[Job]:
    """Run the jobs on the code in `tree`, in new processes that share the cores."""
    paths = os.pathsep.join(str(tree / part) for part in ("", "kernels", "problems"))
    threads = str(max((cores()) // workers, 1))
    env = os.environ | {"PYTHONPATH": paths, "OMP_NUM_THREADS": threads}

    def share(index: int) -> list[Job]:
        command = [sys.executable, Path(__file__).with_name("release_run.py"), str(tree)]
        given = json.dumps(jobs[index::workers])
        return json.loads(subprocess.check_output(command, input=given, env=env, text=True))

    with ThreadPoolExecutor(workers) as pool:
        return [run for runs in pool.map(share, range(workers)) for run in runs]


def whole(seeds: range) -> None:
    """`auto` on every smooth benchmark, with one thread for each run."""
    jobs = [{"problem": p, "seed": s} for names in GROUPS.values() for p in names for s in seeds]
    workers = cores()
    with released() as tree:
        before = timed(tree, jobs, workers)
    now, rows = timed(ROOT, jobs, workers), []
    for group, names in (GROUPS | {"all": [job["problem"] for job in jobs]}).items():
        old, new = ([run for run in runs if run["problem"] in names] for runs in (before, now))
        rows.append([group, *_beside(old, new)])
    table(["problems", *_COLUMNS], rows)


def inputs(seeds: range) -> None:
    """`auto` on a plane in 100 inputs."""
    _one_by_one({"plane in 100 inputs": [{"problem": "plane", "seed": seed} for seed in seeds]})


def _large(seeds: range, size: int, cases: list[tuple[str, str]]) -> None:
    job = {"options": {"population": size}}
    _one_by_one(
        {
            f"{name}, {method}, {size:.0e}": [
                job | {"problem": name, "method": method, "seed": seed} for seed in seeds
            ]
            for name, method in cases
        }
    )


def large(seeds: range) -> None:
    _large(seeds, 10**7, [("quartic-2d", "ak-mcs"), ("quartic-2d", "gelf"), ("oscillator", "gelf")])


def larger(seeds: range) -> None:
    _large(seeds, 10**8, [("quartic-2d", "gelf")])


def _one_by_one(cases: dict[str, list[Job]]) -> None:
    rows = []
    with released() as tree:
        for label, jobs in cases.items():
            old, new = timed(tree, jobs), timed(ROOT, jobs)
            rows.append([label, *_beside(old, new), f"{max(run['memory'] for run in new):.2f}"])
    table(["case", *_COLUMNS, "peak memory now, GB"], rows)


_COLUMNS = ["0.1.0, s", "now, s", "ratio", "mean calls, 0.1.0 and now", "interval held, the same"]


def _beside(old: list[Job], new: list[Job]) -> list[str]:
    (then, before, held_then), (now, calls, held) = (
        np.mean([(run["seconds"], run["calls"], run["held"]) for run in runs], axis=0)
        for runs in (old, new)
    )
    counts = f"{held_then * len(old):.0f} and {held * len(new):.0f} of {len(new)}"
    return [
        f"{then:.2f}",
        f"{now:.2f}",
        f"{then / now:.1f}",
        f"{before:.1f} and {calls:.1f}",
        counts,
    ]


if __name__ == "__main__":
    suites = [(whole, 2), (inputs, 1), (large, 1), (larger, 1)]
    main({suite.__name__: (seeds, suite) for suite, seeds in suites}, __doc__)
