"""The progress bar."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from tqdm.auto import tqdm

from gpurel.error.step import Step, half_width

Show = Callable[[int, Sequence[Step]], None]


@contextmanager
def progress_bar(name: str, shown: bool) -> Iterator[Show]:
    """Yields a function that shows the calls so far and the latest estimate."""
    if not shown:
        yield lambda calls, history: None
        return
    # The number of calls is not known in advance, so there is no total to fill.
    with tqdm(desc=name, bar_format="{desc}: {n:,} calls [{elapsed}{postfix}]", miniters=1) as bar:

        def show(calls: int, history: Sequence[Step]) -> None:
            if history:
                width = half_width(history[-1].interval, history[-1].pf)
                error = f" +-{width:.1%}" if width < 10 else ""
                bar.set_postfix_str(f"Pf {history[-1].pf:.3g}{error}", refresh=False)
            bar.update(calls - bar.n)

        yield show
