"""How often each of Wang and Shafieezadeh's six intervals holds, on their examples."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import torch
from harness import main, table
from results import cores
from static import on_the_same_population

import gpurel as gr
import gpurel_problems
from gpurel import parts

INTERVALS = {
    "independent_normal": "independent",
    "poisson": "Poisson",
    "poisson_binomial": "Poisson binomial",
    "chebyshev": "Chebyshev",
    "correlated_normal": "correlated",
    "correlated_simulation": "simulated",
}


class Clustered(parts.Design):
    """The ill-conditioned start of the paper's Figs. 2 and 12."""

    def points(self, generator: torch.Generator, count: int, taken: torch.Tensor) -> torch.Tensor:
        return 0.3 * parts.RandomDesign().points(generator, count, taken)


# The problem, the paper's population, the calls at which to look, and how the calls are chosen.
CASES = [
    ("four-branch", 100_000, (15, 40, 70), "EFF"),
    ("roof-truss", 50_000, (25, 55, 90), "EFF"),
    ("truss-23", 50_000, (40, 70, 100), "EFF"),
    ("oscillator", 70_000, (25, 50, 76), "EFF"),
    ("oscillator-2dof", 100_000, (60, 120), "EFF"),
    ("four-branch", 100_000, (15, 40, 70), "a clustered start"),
    ("oscillator-2dof", 100_000, (60, 120), "a clustered start"),
    ("four-branch", 100_000, (15, 40, 70), "random calls"),
]


def held(job: tuple[tuple, int]) -> list[list[float]]:
    """For each look, whether each interval holds the true Pf on the samples; and the error."""
    (name, size, looks, choice), seed = job
    torch.set_num_threads(1)
    problem, changes = gpurel_problems.load(name), {"stopping": parts.CallCount(calls=looks[-1])}
    changes |= {"design": Clustered()} if "clustered" in choice else {}
    options = {"method": gr.get_method("ak-eff", **changes), "population": size, "seed": seed}
    study, found, made = gr.Study(problem, **options), [], 0
    anywhere = np.random.default_rng(seed).uniform(-4, 4, (looks[-1], len(problem.names)))
    for calls in looks:
        if "random" in choice:
            data = anywhere[:calls], problem.evaluate(anywhere[:calls])
            study = gr.Study(problem, data=data, max_calls=0, **options)
        while made < calls and not study.done:
            study.tell(x := study.ask(), problem.evaluate(x))
            made += len(x)
        result = study.result()
        bounds, pf = result.intervals(points=500), on_the_same_population(problem, result)
        slack = 0.5 / size  # half a sample, for the rounding of an interval that has closed
        ends = [getattr(bounds, each) for each in INTERVALS]
        error = abs(bounds.pf_probabilistic / pf - 1)
        found.append([*(low - slack <= pf <= high + slack for low, high in ends), error])
    return found


def coverage(seeds: range) -> None:
    rows = []
    with ProcessPoolExecutor(cores(), get_context("spawn")) as pool:
        runs = pool.map(held, [(each, seed) for each in CASES for seed in seeds])
        for name, _, looks, choice in CASES:
            found = np.array([next(runs) for _ in seeds]).swapaxes(0, 1)
            for calls, look in zip(looks, found, strict=True):
                counts = [f"{count:.0f}" for count in look[:, :-1].sum(0)]
                rows.append(
                    [f"{name}, {choice}", str(calls), f"{np.median(look[:, -1]):.1%}", *counts]
                )
    table(["case", "calls", "median error", *INTERVALS.values()], rows)


if __name__ == "__main__":
    main({"coverage": (10, coverage)}, __doc__)
