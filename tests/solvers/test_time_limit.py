"""A Python solver that outlasts its time-out disturbs no other call."""

import contextlib
import os
import re
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import pytest
from helpers import in_two, run

from gpurel.solvers.task import Fault, attempt

MODEL = {}


def with_global_state(x1, x2):
    MODEL["load"] = x1
    for _ in range(4 if x1 > 1 else 1):
        time.sleep(0.3 if x1 > 1 else 0.02)
        MODEL["load"] = x1 if x1 > 1 else MODEL["load"]
    return 3 - MODEL["load"]


@pytest.mark.filterwarnings("ignore:A call that timed out")
@pytest.mark.parametrize(
    "pool",
    [
        contextlib.nullcontext,
        lambda: ThreadPoolExecutor(1),
        lambda: ProcessPoolExecutor(1, get_context("fork")),
    ],
    ids=["here", "thread", "process"],
)
def test_every_value_is_that_of_its_own_point(pool):
    problem = in_two(with_global_state, vectorized=False)
    with pool() as executor:
        result = run(problem, timeout=0.25, on_error="fail", max_calls=10, executor=executor)
    assert (result.failed_x[:, 0] > 1).sum() >= 2 and result.calls >= 4
    assert result.g.tolist() == (3 - result.x[:, 0]).tolist()


def swallows():
    with contextlib.suppress(BaseException):
        time.sleep(60)
    return 1.0


def spins():
    while True:
        pass


@pytest.mark.parametrize(
    "work", [swallows, spins, lambda: re.match("(a+)+$", "a" * 60 + "b"), lambda: sum(range(10**8))]
)
def test_a_late_call_gives_no_answer_even_if_it_holds_the_interpreter(work):
    before = signal.getsignal(signal.SIGALRM)
    outcome = attempt(work, {}, 0.05)
    assert isinstance(outcome, Fault) and "time-out" in outcome.detail
    assert signal.getsignal(signal.SIGALRM) == before


def test_a_thread_starts_no_call_beside_one_that_it_cannot_end():
    with ThreadPoolExecutor(1) as pool:
        late, refused = (pool.submit(attempt, lambda: time.sleep(2), {}, 0.05) for _ in range(2))
        assert late.result().started and not refused.result().started
    with ThreadPoolExecutor(1) as pool:
        pool.submit(attempt, spins, {}, 0.5)
        assert pool.submit(attempt, lambda: 7, {}, 1).result() == 7


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
@pytest.mark.parametrize("threaded", [False, True])
@pytest.mark.parametrize("start", [os.system, lambda line: subprocess.run(line, shell=True)])
def test_the_programs_of_a_late_call_end_with_it(start, threaded, tmp_path):
    arguments = lambda: start(f"(sleep 0.8; touch '{tmp_path}/late'); true"), {}, 0.2
    with ThreadPoolExecutor(1) as pool:
        outcome = pool.submit(attempt, *arguments).result() if threaded else attempt(*arguments)
    time.sleep(1)
    assert isinstance(outcome, Fault) and not (tmp_path / "late").exists()
