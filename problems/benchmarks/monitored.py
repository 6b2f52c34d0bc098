"""Updating by measurements that only the solver can predict. No reference uses Kriging."""

import sys
from functools import partial

import numpy as np
from finite_element_references import BLOCK, Surface, bridge_response, reach, transform, widths
from harness import each_seed, main, table
from scipy import special, stats

import gpurel as gr
import gpurel_problems
from gpurel_problems import bridge, monitored

_EVIDENCE, _SOFT_MODE = 1.5095e-3, 1.0  # of two storeys; and the x1 that parts its two modes


def one_run(name: str, batch: int, seed: int) -> tuple[float, ...]:
    problem = gpurel_problems.load(name)
    result = gr.analyze(
        problem, observations=problem.observations, batch=batch, seed=seed, progress=False
    )
    soft = np.nan
    if name == "two-storeys":
        soft = (result.posterior.samples(20_000)["x1"] < _SOFT_MODE).mean()
    evidence = np.exp(result.posterior.log_evidence)
    print(f"{name}, seed {seed}: {result.status} in {result.calls} calls", file=sys.stderr)
    return result.calls, result.converged, result.pf, *result.interval, evidence, soft


def report(name: str, seeds: range, evidence: float, batch: int = 1) -> np.ndarray:
    """Print a row, and return the share of each posterior that has a soft first storey."""
    calls, converged, pf, low, high, found, soft = np.array(
        each_seed(partial(one_run, name, batch), seeds)
    ).T
    truth = gpurel_problems.load(name).reference
    row = {
        "problem": name,
        "mean calls": f"{calls.mean():.1f}",
        "most calls": f"{calls.max():.0f}",
        "worst error": f"{abs(pf / truth - 1).max():.1%}",
        "interval held": f"{((low <= truth) & (truth <= high)).sum()}/{len(seeds)}",
        "converged": f"{converged.sum():.0f}/{len(seeds)}",
        "worst error of the evidence": f"{abs(found / evidence - 1).max():.1%}",
    }
    table(list(row), [list(row.values())])
    return soft


def truss(seeds: range) -> None:
    problem = monitored.tested_truss()
    (reading,), x = problem.observations, problem.sample(2_000_000, seed=0)
    evidence = stats.norm.pdf(problem.limit_state(**x)["sag"], reading.value, reading.std).mean()
    report("tested-truss", seeds, evidence)


def storeys(seeds: range) -> None:
    soft, problem = report("two-storeys", seeds, _EVIDENCE), monitored.two_storeys()
    x = problem.sample(4_000_000, seed=0)
    outputs = problem.limit_state(**x)
    weights = special.softmax(problem.observations[0].quantity(outputs["f1"], outputs["f2"]))
    print(
        f"\nThe mode with the soft first storey holds {soft.min():.1%} to {soft.max():.1%} of the "
        f"posterior, and {weights @ (x['x1'] < _SOFT_MODE):.1%} by sampling the model itself."
    )


def bridge_reference(blocks: int = 1200) -> tuple[float, float, float]:
    """The posterior Pf, its coefficient of variation and the evidence, by importance sampling on
    an interpolation of the model that is exact in the loads."""
    problem, generator = monitored.monitored_bridge(), np.random.default_rng(0)
    (reading,), response, inputs = (
        problem.observations,
        bridge_response(problem),
        transform(problem),
    )

    def unit_sags(rib: float, inertia: float, suspender: float) -> np.ndarray:
        frame = (1, suspender, 1, rib, inertia)
        sags = np.array([bridge.deck_sag(*frame, *loads, t=reading.time) for loads in np.eye(2)])
        return sags[:, sags.shape[1] // 2]

    rib, suspender = (reach(problem, f"E{i}") * reach(problem, f"A{i}") for i in (2, 1))
    surface = Surface(unit_sags, [rib, reach(problem, "inertia"), suspender], order=7)

    def likelihood(x: dict[str, np.ndarray]) -> np.ndarray:
        terms = surface.polynomials(2, x["E1"] * x["A1"])
        dead, live = (terms @ surface(x["E2"] * x["A2"], x["inertia"]))[:, 0].T
        sag = dead * x["F1"][:, 0] + live * monitored.TEST_LOAD
        return stats.norm.pdf(sag, reading.value, reading.std)

    def sample(centre: np.ndarray, count: int, failing: bool) -> tuple[np.ndarray, np.ndarray]:
        u = centre + generator.standard_normal((count, BLOCK, len(centre)))
        terms = [
            likelihood(x) * (response(**x).max(1) >= problem.threshold if failing else 1)
            for x in map(inputs, u)
        ]
        u = np.concatenate(u)
        return u, np.concatenate(terms) * np.exp(centre @ centre / 2 - u @ centre)

    means, centre = [], np.zeros(sum(widths(problem)))
    for failing in (False, True):
        for count in (blocks // 8, blocks // 8, blocks):
            u, terms = sample(centre, count, failing)
            centre = terms @ u / terms.sum()
        means.append((terms.mean(), stats.sem(terms) / terms.mean()))
    (evidence, first), (joint, second) = means
    return joint / evidence, float(np.hypot(first, second)), evidence


def arch(seeds: range) -> None:
    pf, cov, evidence = bridge_reference()
    print(f"The reference is {pf:.3e}, with a coefficient of variation of {cov:.1%}.\n")
    report("monitored-bridge", seeds, evidence, batch=4)  # its last sweeps take a minute each


if __name__ == "__main__":
    main({"truss": (20, truss), "storeys": (20, storeys), "arch": (5, arch)}, __doc__)
