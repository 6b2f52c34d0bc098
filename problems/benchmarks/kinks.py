"""`auto` on limit states with kinks and jumps, and on systems of many modes."""

import time

import numpy as np
from harness import apart, case, main, peak_memory, report, run_all, table

import gpurel as gr
import gpurel_problems

BUDGET = {"max_calls": 300}
NESTED = ["nested", "polylines"]


def generated(seeds: range) -> None:
    _families([kind for kind in gpurel_problems.kinds() if kind not in NESTED], seeds)


def nested(seeds: range) -> None:
    _families(NESTED, seeds)


def _families(kinds: list[str], seeds: range) -> None:
    """Each seed is also the member of each family, so that no two runs share a problem."""
    runs = {kind: [] for kind in kinds}
    for seed in seeds:
        cases = [
            case(kind, gpurel_problems.generate, "auto", {"kind": kind, "member": seed}, BUDGET)
            for kind in runs
        ]
        for kind, found in run_all(cases, [seed]).items():
            runs[kind] += found
    runs["all"] = [run for group in runs.values() for run in group]
    columns = ["converged within 10%", "converged and over 10% off", "interval held"]
    table(
        ["kind", "problems", "mean calls", *columns, "worst error if converged"],
        [[kind, str(len(group)), *_counts(group)] for kind, group in runs.items()],
    )


def _counts(runs: list) -> list[str]:
    errors = np.array([abs(run.error) for run in runs if run.converged])
    counts = (errors <= 0.1).sum(), (errors > 0.1).sum(), sum(run.held for run in runs)
    worst = f"{errors.max():.1%}" if len(errors) else "-"
    return [f"{np.mean([run.calls for run in runs]):.0f}", *map(str, counts), worst]


def systems(seeds: range) -> None:
    rows = [("the 29-bar truss", "pratt-truss"), ("1,000 sections of a beam", "tapered-beam")]
    report(
        run_all(
            [case(label, name, "auto", {"system": True}, BUDGET) for label, name in rows], seeds
        )
    )


def modes(seeds: range) -> None:
    """Whole runs on the beam. The memory includes `result.modes`."""
    print(
        "| sections | seconds an iteration | peak memory, GB |\n" + "| --- " * 3 + "|", flush=True
    )
    for sections in (1, 1000, 10_000):
        apart(_modes, (sections, seeds))


def _modes(job: tuple[int, range]) -> None:
    sections, seeds = job
    problem = gpurel_problems.tapered_beam(sections, system=True)
    gr.analyze(problem, max_calls=11, seed=0, progress=False)  # loads the code
    start = time.perf_counter()
    results = [gr.analyze(problem, seed=seed, progress=False) for seed in seeds]
    each = (time.perf_counter() - start) / sum(result.iterations for result in results)
    assert results[0].modes is not None
    print(f"| {sections:,} | {each:.3f} | {peak_memory():.2f} |", flush=True)


if __name__ == "__main__":
    suites = [(generated, 10), (nested, 50), (systems, 5), (modes, 2)]
    main({suite.__name__: (seeds, suite) for suite, seeds in suites}, __doc__)
