"""Full disks, locks that fail, and two jobs at once."""

import contextlib
import shutil
import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from helpers import in_two, run

import gpurel as gr
from gpurel.storage import journal, lock
from gpurel.storage.file import StoreFile


def plane(x1, x2):
    return 2.5 - 0.6 * x1 - 0.8 * x2


@pytest.mark.parametrize("workers", [None, 3])
def test_two_jobs_past_a_broken_lock_keep_all_their_calls(workers, path, monkeypatch):
    monkeypatch.setattr(journal, "locked", lambda _: contextlib.nullcontext())
    made, others, once = [], [], threading.Lock()

    def solver(x1, x2):
        made.append((x1, x2))
        if len(made) > 10 and once.acquire(blocking=False):
            others.append(run(problem, store=path, batch=2, max_calls=15))
        return plane(x1, x2)

    problem = in_two(solver, vectorized=False, version=1)
    with (
        ThreadPoolExecutor(workers) if workers else contextlib.nullcontext() as pool,
        pytest.raises(gr.StoreError, match="another job") as caught,
    ):
        run(problem, store=path, batch=3, executor=pool)
    assert others[0].calls > 10 and len(caught.value.x) > 10
    every = set(made)
    for kept in (gr.load(path), run(problem, store=path)):
        assert every <= set(map(tuple, kept.x))
        assert kept.g == pytest.approx(plane(*kept.x.T))


def test_a_solver_that_copies_the_stores_folder_does_no_harm(path, tmp_path_factory):
    def copying(x1, x2):
        shutil.copytree(path.parent, tmp_path_factory.mktemp("copy"), dirs_exist_ok=True)
        return plane(x1, x2)

    assert run(in_two(copying), store=path).to_dict() == run(in_two(plane)).to_dict()


def test_on_a_full_disk_every_finished_call_is_on_the_exception(path):
    meeting, append = threading.Barrier(10, timeout=20), StoreFile.append

    def until_full(self, analysis, position, event, *again):
        if event.kind == "answer":
            raise gr.StoreError("database or disk is full")
        return append(self, analysis, position, event, *again)

    problem = in_two(lambda x1, x2: 0 * meeting.wait() + plane(x1, x2))
    with ThreadPoolExecutor(10) as pool:
        study = gr.Study(problem, executor=pool, store=path, max_calls=10, progress=False)
        with (
            mock.patch.object(StoreFile, "append", until_full),
            pytest.raises(gr.StoreError, match="full") as caught,
        ):
            study.run()
        assert len(caught.value.x) == 10 and str(path) not in str(caught.value.__notes__)
        assert study.run().calls == gr.load(path).calls == 10


def test_a_store_is_opened_by_its_path_and_not_by_a_uri(path):
    with mock.patch.object(Path, "as_uri", return_value="file://server/share/study.db"):
        assert run(in_two(plane), "form", store=path).calls == gr.load(path).calls


def test_a_file_system_without_locks_is_named_as_the_cause(path):
    class Lockless(sqlite3.Connection):
        def execute(self, query):
            raise sqlite3.OperationalError("database is locked")

    connect = sqlite3.connect
    with (
        mock.patch.object(
            lock.sqlite3, "connect", lambda *a, **k: connect(*a, factory=Lockless, **k)
        ),
        pytest.raises(gr.StoreError, match="may have no locks"),
    ):
        run(in_two(plane), store=path)


@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize("method", ["mcs", "subset", "importance"])
def test_stored_samples_are_kept_where_the_generator_draws_others(method, timed, path):
    calls = []

    def g(x1, x2, t=0):
        calls.append(len(x1))
        return plane(x1, x2)

    load = gr.RandomProcess(mean=0, std=1, autocorrelation=lambda a, b: np.exp(-((a - b) ** 2)))
    inputs = {"x1": gr.Gumbel(mean=0, std=1), "x2": load}
    problem = gr.Problem(inputs, g, time=np.linspace(0, 1, 6)) if timed else in_two(g)
    first = run(problem, method, store=path, tolerance=0.2)
    made = sum(calls)
    with mock.patch("gpurel.sampling.context.stream_seed", lambda *_: 7):
        again = run(problem, method, store=path, tolerance=0.2)
    assert sum(calls) == made and again.converged
    assert again.pf == pytest.approx(first.pf, rel=0.15 if method == "subset" else 1e-6)
