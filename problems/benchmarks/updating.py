"""Calls, error, coverage and speed on the problems with measurements."""

import time

import numpy as np
import papers
import torch
from harness import case, main, report, run_all

import gpurel as gr
import gpurel_problems
from gpurel.estimation.rejection import Rejection

PROBLEMS = [f"updating-{name}" for name in ("linear", "frame", "truss", "oscillator")]


def with_the_true_g(problem: gr.Problem, result: gr.Result) -> float:
    """RUAK's estimate from the same samples and the same auxiliary numbers, with exact signs."""
    artifacts = result._artifacts
    rejection = Rejection(artifacts.context, result.calls)
    for block in artifacts.blocks():
        failed = problem.evaluate(block.points.x) <= 0
        rejection(block, torch.from_numpy(np.where(failed, -99.0, 99.0)))
    return rejection.applied_to(result.history[-1], result.confidence).pf


def against_the_paper(method: str, seeds: range) -> None:
    runs = run_all(
        [case(f"{name}, {method}", name, method, truth=with_the_true_g) for name in PROBLEMS], seeds
    )
    paper = {"case": ["within 6.5%", *papers.RUAK["case"]]}
    for label, group in runs.items():
        paper[label] = [str(sum(abs(run.error) <= 0.065 for run in group)), *papers.RUAK[label]]
    report(runs, paper=paper)


def phases(seeds: range) -> None:
    against_the_paper("two-phase-ruak", seeds)


def ruak(seeds: range) -> None:
    against_the_paper("ruak", seeds)


def auto(seeds: range) -> None:
    report(run_all([case(name, name) for name in PROBLEMS], seeds), total=True)


def sharp(seeds: range) -> None:
    row = case("updating-linear, errors of 0.01", "updating-linear", parameters={"std": 0.01})
    report(run_all([row], seeds))


def update(seeds: range) -> None:
    """An analysis with no observations, and then `update` with all of them."""
    gr.analyze(gpurel_problems.load("lognormal-sum"), seed=0, progress=False)  # loads the code
    print("| problem | analysis, s | update, s | ratio | interval held | converged |")
    print("| --- " * 6 + "|")
    for name in PROBLEMS:
        problem, rows = gpurel_problems.load(name), []
        for seed in seeds:
            start = time.perf_counter()
            first = gr.analyze(problem, seed=seed, progress=False)
            middle = time.perf_counter()
            updated = first.update(problem.observations)
            held = updated.interval.low <= problem.reference <= updated.interval.high
            rows.append((middle - start, time.perf_counter() - middle, held, updated.converged))
        analysis, seconds, held, converged = np.sum(rows, axis=0)
        print(
            f"| {name} | {analysis / len(seeds):.2f} | {seconds / len(seeds):.2f} "
            f"| {seconds / analysis:.2f} | {held:.0f}/{len(seeds)} | {converged:.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    suites = [(auto, 20), (sharp, 20), (phases, 20), (ruak, 10), (update, 3)]
    main({suite.__name__: (seeds, suite) for suite, seeds in suites}, __doc__)
