"""Calls, error and coverage on the static problems."""

import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import external
import torch
from harness import case, main, report, run_all

import gpurel as gr
import gpurel_kernels as kernels
import gpurel_problems

SEVEN = [
    "four-branch",
    "four-branch-rare",
    "quartic-2d",
    "oscillator",
    "lognormal-sum",
    "truss-23",
    "roof-truss",
]


def on_the_same_population(problem: gr.Problem, result: gr.Result) -> float:
    return sum(weights[problem.evaluate(x) <= 0].sum() for x, weights in result.samples())


def gelf(seeds: range) -> None:
    cases = [
        case(f"{name}, {method}", name, method, truth=on_the_same_population)
        for name in ("quartic-2d", "oscillator", "lognormal-sum")
        for method in ("gelf", "ak-esc")
    ]
    report(run_all(cases, seeds))


def auto(seeds: range) -> None:
    outcomes = run_all([case(name, name) for name in SEVEN], seeds)
    report(outcomes, total=True)
    name, seed, outcome = max(
        ((name, *run) for name, runs in outcomes.items() for run in zip(seeds, runs, strict=True)),
        key=lambda run: run[2].seconds,
    )
    # The runs above had one thread each. Time the slowest again as a user would run it.
    gr.analyze(gpurel_problems.load("lognormal-sum"), seed=0, progress=False)  # loads the code
    start = time.perf_counter()
    gr.analyze(gpurel_problems.load(name), seed=seed, progress=False)
    seconds, sweep = time.perf_counter() - start, sweep_seconds()
    print(
        f"\nSlowest run: {name}, {outcome.calls} calls, {seconds:.1f} s on all cores, which is "
        f"{seconds / sweep:.1f} sweeps of {sweep:.2f} s."
    )


def sweep_seconds() -> float:
    """Mean and variance at a million points, with 100 training points and 10 inputs."""
    points = torch.randn(10**6, 10, dtype=torch.float64)
    correlation = kernels.Stationary("matern52", torch.eye(10, dtype=torch.float64) / 4)
    posterior = kernels.condition(
        correlation, lambda z: z[:, :1] ** 0, points[:100], points[:100, 0], process_variance=1
    )
    times = []
    for _ in range(5):
        start = time.perf_counter()
        kernels.mean_variance(posterior, points)
        times.append(time.perf_counter() - start)
    return min(times)


def hard(seeds: range) -> None:
    budget = {"max_calls": 600}
    cases = [
        case("nonlinear-20d", "nonlinear-20d"),
        case("oscillator-2dof", "oscillator-2dof"),
        case("oscillator-2dof, Pf 3.8e-7", "oscillator-2dof", "auto", {"capacity": 27.5}, budget),
    ]
    report(run_all(cases, seeds))


def batch(seeds: range) -> None:
    cases = [
        case(f"{name}, batch=4", name, options={"batch": 4}) for name in ("four-branch", "truss-23")
    ]
    report(run_all(cases, seeds))


def uqtestfuns(seeds: range) -> None:
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        references = pool.map(external.reference, external.names())
    cases = [
        case(
            f"{name} ({pf:.4g}, cov {cov:.2%})",
            external.problem,
            "auto",
            {"name": name, "reference": pf},
        )
        for name, (pf, cov) in zip(external.names(), references, strict=True)
    ]
    report(run_all(cases, seeds), total=True)


def baselines(seeds: range) -> None:
    budget = {"importance": {"max_calls": 10**5}}
    cases = [
        case(f"{name}, {method}", name, method, options=budget.get(method, {}))
        for name in ("oscillator", "four-branch")
        for method in (
            "ak-mcs",
            "ak-eff",
            "gelf",
            "pck",
            "form",
            "sorm",
            "importance",
            "subset",
            "mcs",
        )
    ]
    system = case("four-branch as a system, auto", "four-branch", parameters={"system": True})
    report(run_all([*cases, system], seeds))


if __name__ == "__main__":
    suites = [(gelf, 20), (auto, 20), (hard, 5), (batch, 20), (uqtestfuns, 5), (baselines, 5)]
    main({suite.__name__: (seeds, suite) for suite, seeds in suites}, __doc__)
