"""No program outlives its call."""

import signal
import subprocess
import time
from concurrent.futures import CancelledError, ThreadPoolExecutor

import pytest
from commands import RUNS, failure, posix, printing

from gpurel.calls.solvers.external import programs
from gpurel.calls.solvers.external.command import Command


def soon(condition):
    deadline = time.monotonic() + 10
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.01)
    return condition()


def ended(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True)
    return state.stdout.strip()[:1] in ("", "Z")


def grandchildren():
    return [int(word) for path in RUNS.glob("*/pid") for word in path.read_text().split()]


# The grandchild ignores TERM and outlives its parent, which notes that it was asked first.
STUBBORN = ["sh", "-c", "trap '' TERM; sleep 60 & trap 'touch asked' TERM; echo $! > pid; wait"]


@posix
def test_a_timeout_ends_the_group_and_nothing_else():
    with subprocess.Popen(["sleep", "60"]) as bystander:
        try:
            error = failure(Command(STUBBORN, timeout=0.5))
            assert bystander.poll() is None
        finally:
            bystander.kill()
    assert "timed out after 0.5 s" in str(error) and (error.folder / "asked").exists()
    (pid,) = grandchildren()
    assert soon(lambda: ended(pid))


@posix
def test_an_interrupt_ends_the_group():
    def interrupt(*_):
        if grandchildren():
            signal.setitimer(signal.ITIMER_REAL, 0)
            raise KeyboardInterrupt

    previous = signal.signal(signal.SIGALRM, interrupt)
    signal.setitimer(signal.ITIMER_REAL, 0.1, 0.1)
    try:
        with pytest.raises(KeyboardInterrupt):
            Command(STUBBORN, timeout=20)()
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)
    (pid,) = grandchildren()
    assert soon(lambda: ended(pid))


@posix
def test_nothing_outlives_a_successful_call():
    pid = int(Command(["sh", "-c", "sleep 60 & echo $!"])())
    assert soon(lambda: ended(pid))


@posix
def test_stop_all_ends_the_commands_of_other_threads():
    with ThreadPoolExecutor(2) as pool:
        futures = [pool.submit(Command(STUBBORN, timeout=20)) for _ in range(2)]
        assert soon(lambda: len(grandchildren()) == 2)
        programs.stop_all()
    assert all(isinstance(future.exception(), CancelledError) for future in futures)
    assert soon(lambda: all(map(ended, grandchildren())))
    assert printing("1")() == 1
