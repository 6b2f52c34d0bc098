"""Calls, error and coverage on the finite-element problems, which need the `examples` extra."""

from collections.abc import Callable

from harness import case, main, report, run_all

from gpurel_problems import Benchmark
from gpurel_problems.blade import turbine_blade
from gpurel_problems.bridge import arch_bridge
from gpurel_problems.pipeline import corroded_pipeline


def compare(build: Callable[[], Benchmark], published: str, seeds: range) -> None:
    """The method of the problem's own paper, with a budget of 80 calls, beside `auto`."""
    label = f"{build.__name__.replace('_', '-')} ({build().reference:.3e})"
    cases = [
        case(f"{label}, {published}", build, published, options={"max_calls": 80}),
        case(f"{label}, auto", build),
    ]
    report(run_all(cases, seeds))


def pipeline(seeds: range) -> None:
    compare(corroded_pipeline, "gelf", seeds)


def blade(seeds: range) -> None:
    compare(turbine_blade, "epak", seeds)


def bridge(seeds: range) -> None:
    compare(arch_bridge, "epak", seeds)


if __name__ == "__main__":
    suites = [(pipeline, 3), (blade, 3), (bridge, 2)]
    main({suite.__name__: (seeds, suite) for suite, seeds in suites}, __doc__)
