"""Ending a Python function that takes too long, so that it cannot disturb the next call."""

import ctypes
import os
import signal
import threading
import time
from collections.abc import Callable
from typing import Any

from gpurel.solvers.descendants import children_of, signal_trees
from gpurel.solvers.interrupts import in_main_thread

_AGAIN = 1.0  # seconds, after which a function that has swallowed `TimeIsUp` gets it again
_REMINDER = 0.05  # seconds
_overdue = threading.local()


class TimeIsUp(BaseException):
    """Raised inside the function. It is no `Exception`, so that few functions catch it."""


class StillRunning(Exception):
    """This thread's last call has timed out and has not ended, so no other was started."""


def within(seconds: float, work: Callable[[], Any]) -> Any:
    """The answer of `work`.

    Raises:
        TimeIsUp, StillRunning.
    """
    if (
        in_main_thread()
        and hasattr(signal, "setitimer")
        and signal.getsignal(signal.SIGALRM) is not None
    ):
        return _under_alarm(seconds, work)
    return _in_thread(seconds, work)


def _under_alarm(seconds: float, work: Callable[[], Any]) -> Any:
    """A signal ends a wait too. Compiled code that heeds none ends the call when it returns."""
    working, late, start = True, False, time.monotonic()

    thread = threading.get_native_id()
    earlier_children = children_of(os.getpid(), thread)

    def end_programs() -> None:
        nonlocal late
        if working:
            late = True
            _end_programs(thread, earlier_children)

    def ring(*_: object) -> None:
        if working:
            end_programs()
            raise TimeIsUp

    # While ``os.system`` waits, no handler runs.
    reminder = threading.Timer(seconds + _REMINDER, end_programs)
    reminder.start()

    earlier_timer = signal.setitimer(signal.ITIMER_REAL, 0)
    earlier_handler = signal.signal(signal.SIGALRM, ring)
    try:
        signal.setitimer(signal.ITIMER_REAL, seconds, max(seconds, _AGAIN))
        answer = work()
    finally:
        working = False
        reminder.cancel()
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, earlier_handler)
        if earlier_timer[0]:
            left = max(earlier_timer[0] - (time.monotonic() - start), 1e-3)
            signal.setitimer(signal.ITIMER_REAL, left, earlier_timer[1])
    if late:
        raise TimeIsUp
    return answer


def _in_thread(seconds: float, work: Callable[[], Any]) -> Any:
    """A thread can be ended only between two lines of Python, so it may outlive its call."""
    if (last := getattr(_overdue, "thread", None)) is not None:
        _interrupt(last)
        last.join(min(seconds, _AGAIN))
        if last.is_alive():
            raise StillRunning
    answers: list[Any] = []
    errors: list[BaseException] = []

    def run() -> None:
        try:
            answers.append(work())
        except BaseException as error:
            errors.append(error)

    thread = _overdue.thread = threading.Thread(target=run, daemon=True)
    start = time.monotonic()
    thread.start()
    thread.join(seconds)
    if not (answers or errors) or time.monotonic() - start > seconds:
        _interrupt(thread)
        raise TimeIsUp
    thread.join()
    if errors:
        raise errors[0]
    return answers[0]


def _interrupt(thread: threading.Thread) -> None:
    if thread.is_alive() and thread.ident is not None:
        identity, error = ctypes.c_ulong(thread.ident), ctypes.py_object(TimeIsUp)
        _end_programs(thread.native_id or 0, set())
        ctypes.pythonapi.PyThreadState_SetAsyncExc(identity, error)


def _end_programs(thread: int, spared: set[int]) -> None:
    if programs := children_of(os.getpid(), thread) - spared:
        signal_trees(programs, signal.SIGKILL)
