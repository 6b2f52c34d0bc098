"""The line that says how far a study is: in a terminal, a notebook or a log file."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from time import monotonic

from tqdm import tqdm

from gpurel.estimation.step import Step, half_width

Show = Callable[[int, Sequence[Step]], None]
_Write = Callable[[str], object]

# The least seconds between two lines.
_LIVE_PAUSE, _LOG_PAUSE = 0.1, 10.0


@contextmanager
def progress_bar(name: str, shown: bool, unit: str = "calls") -> Iterator[Show]:
    """Yields a function that shows the calls so far and the latest estimate."""
    if not shown or sys.stderr is None:
        yield lambda calls, history: None
        return
    start = written_at = monotonic()
    # The number of calls is not known in advance, so there is no bar to fill.
    latest = written = f"{name}: started"
    outlet, pause = _outlet(latest)
    with outlet as write:

        def show(calls: int, history: Sequence[Step]) -> None:
            nonlocal latest, written, written_at
            shown_at = monotonic()
            elapsed = tqdm.format_interval(shown_at - start)
            latest = f"{name}: {calls:,} {unit} [{elapsed}{_estimate(history)}]"
            if shown_at - written_at >= pause:
                write(latest)
                written, written_at = latest, shown_at

        try:
            yield show
        finally:
            if latest != written:
                write(latest)


def say(text: str) -> None:
    """A line beside the progress. A notebook would show standard error as an alarm."""
    if stream := sys.stdout if _in_a_kernel() else sys.stderr:
        print(text, file=stream, flush=True)


def _in_a_kernel() -> bool:
    # IPython is loaded already if it is running this, and is slow to import if it is not.
    return "IPython" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")


def _estimate(history: Sequence[Step]) -> str:
    if not history:
        return ""
    width = half_width(history[-1].interval, history[-1].pf)
    return f", Pf {history[-1].pf:.3g}" + (f" +-{width:.1%}" if width < 10 else "")


def _outlet(first: str) -> tuple[AbstractContextManager[_Write], float]:
    """Where the lines go, and the pause between them."""
    if _in_a_kernel():
        # Spyder's console has a kernel too, but may not redraw what it has displayed.
        return (_terminal if "spyder_kernels" in sys.modules else _notebook)(first), _LIVE_PAUSE
    if hasattr(sys.stderr, "isatty") and sys.stderr.isatty():
        return _terminal(first), _LIVE_PAUSE
    return _log(first), _LOG_PAUSE


@contextmanager
def _notebook(first: str) -> Iterator[_Write]:
    """Plain text that is replaced in place. Unlike a widget, it is still there in a saved file."""
    from IPython.display import display

    handle = display({"text/plain": first}, raw=True, display_id=True)
    yield lambda line: handle.update({"text/plain": line}, raw=True)


@contextmanager
def _terminal(first: str) -> Iterator[_Write]:
    with tqdm(desc=first, bar_format="{desc}") as bar:
        yield bar.set_description_str


@contextmanager
def _log(first: str) -> Iterator[_Write]:
    def write(line: str) -> None:
        print(line, file=sys.stderr, flush=True)

    write(first)
    yield write
