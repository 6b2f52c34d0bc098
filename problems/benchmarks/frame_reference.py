"""The reference Pf of shear-frame, by importance sampling of the true model.

A Monte Carlo pilot, and then two rounds of the cross-entropy method, place a mixture of normal
densities on the failure regions. The estimate uses fresh samples of that mixture, so it is unbiased
however well the mixture fits. The pilot's own estimate is a check on it.
"""

import argparse
import time

import numpy as np
from scipy import special, stats

from gpurel_problems.benchmark import Benchmark
from gpurel_problems.frame import shear_frame

# A wide density about the origin bounds the weights, and covers any region that the fit missed.
DEFENSIVE_SHARE, DEFENSIVE_STD = 0.1, 1.5


class Mixture:
    """Unit normal densities at `centres` in standard normal space, beside the defensive one."""

    def __init__(self, centres: np.ndarray, shares: np.ndarray) -> None:
        self.centres = np.vstack([centres, np.zeros(centres.shape[1])])
        self.shares = np.append((1 - DEFENSIVE_SHARE) * shares / shares.sum(), DEFENSIVE_SHARE)
        self.stds = np.append(np.ones(len(centres)), DEFENSIVE_STD)

    def sample(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Points, and the ratio of the true density to the mixture's at each."""
        part = rng.choice(len(self.shares), size=count, p=self.shares)
        noise = rng.standard_normal((count, self.centres.shape[1]))
        u = self.centres[part] + self.stds[part, None] * noise
        log_density = special.logsumexp(self.log_parts(u), axis=1)
        return u, np.exp(stats.norm.logpdf(u).sum(axis=1) - log_density)

    def log_parts(self, u: np.ndarray) -> np.ndarray:
        parts = zip(self.centres, self.stds, strict=True)
        logs = [stats.norm.logpdf(u, centre, std).sum(axis=1) for centre, std in parts]
        return np.log(self.shares) + np.column_stack(logs)

    def refitted(self, u: np.ndarray, weights: np.ndarray) -> "Mixture":
        """The mixture that expectation-maximisation reaches from this one, on weighted points."""
        mixture = self
        for _ in range(20):
            owned = weights[:, None] * special.softmax(mixture.log_parts(u)[:, :-1], axis=1)
            mass = owned.sum(axis=0)
            mixture = Mixture(owned.T @ u / mass[:, None], mass)
        return mixture


def margins(problem: Benchmark, u: np.ndarray) -> np.ndarray:
    marginals = zip(problem.inputs.values(), special.ndtr(u).T, strict=True)
    g = problem.evaluate(np.column_stack([each.distribution.ppf(p) for each, p in marginals]))
    if not np.isfinite(g).all():
        raise RuntimeError("the model gave no answer at some samples")
    return g


def report(label: str, terms: np.ndarray) -> None:
    pf = terms.mean()
    cov = terms.std(ddof=1) / np.sqrt(len(terms)) / pf
    print(
        f"{label}: Pf {pf:.4e}, cov {cov:.2%}, from {len(terms):,} calls; "
        f"the largest term is {terms.max() / terms.sum():.2%} of the sum"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pilot", type=int, default=80_000, help="Monte Carlo calls")
    parser.add_argument("--samples", type=int, default=90_000, help="importance sampling calls")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    problem, rng = shear_frame(), np.random.default_rng(arguments.seed)
    storeys = len(problem.names)

    u = rng.standard_normal((arguments.pilot, storeys))
    g = margins(problem, u)
    report("Monte Carlo", g <= 0)

    # The fit starts from one soft storey at a time, and from the pilot's worst samples.
    worst = u[np.argsort(g)[: len(g) // 100]]
    mixture = Mixture(np.vstack([-3 * np.eye(storeys), worst[:storeys]]), np.ones(2 * storeys))
    mixture = mixture.refitted(worst, np.ones(len(worst)))
    for _ in range(2):
        u, weights = mixture.sample(arguments.samples // 10, rng)
        failed = margins(problem, u) <= 0
        mixture = mixture.refitted(u[failed], weights[failed])

    u, weights = mixture.sample(arguments.samples, rng)
    report("importance sampling", weights * (margins(problem, u) <= 0))
    print(f"{time.process_time():.0f} s of CPU")


if __name__ == "__main__":
    main()
