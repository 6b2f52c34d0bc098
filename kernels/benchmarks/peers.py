"""Each kernel beside its peers, in float64, at the same hyperparameters."""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from botorch.models import SingleTaskGP
from gpytorch import settings
from gpytorch.kernels import MaternKernel, RBFKernel
from gpytorch.means import ZeroMean
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, Matern
from torch import Tensor

import gpurel_kernels as kernels
from gpurel_kernels.lookahead import maximum_error, side_powers
from gpurel_kernels.poisson_binomial import bernoulli_cumulants, cumulant_quantile
from gpurel_kernels.special import normal_tail

TRAINING, INPUTS, NUGGET = 100, 10, 1e-6  # the least noise that GPyTorch accepts
POINTS, DOUBTFUL, CANDIDATES = 10**6, 10**4, 2000
TRIAL_POINTS, TIMED_CANDIDATES = 40_000, 8


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The shortest of a few runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def models(family: str) -> tuple[kernels.Posterior, GaussianProcessRegressor, SingleTaskGP]:
    """One Gaussian process in each library. None has a trend: scikit-learn offers none."""
    x = torch.randn(TRAINING, INPUTS, dtype=torch.float64)
    y = 2 - x.sum(1) / INPUTS**0.5 + 0.3 * x[:, 0].sin()
    lengthscale = torch.linspace(3, 6, INPUTS, dtype=torch.float64)
    correlation = kernels.Stationary(family, torch.diag(1 / lengthscale))
    ours = kernels.condition(
        correlation, lambda z: z[:, :0], x, y, process_variance=1, nugget=NUGGET
    )
    gaussian = family == "gaussian"
    prior = RBF(lengthscale.numpy()) if gaussian else Matern(lengthscale.numpy(), nu=2.5)
    sklearn = GaussianProcessRegressor(prior, alpha=NUGGET, optimizer=None).fit(
        x.numpy(), y.numpy()
    )
    kernel = (RBFKernel if gaussian else MaternKernel)(ard_num_dims=INPUTS).double()
    kernel.lengthscale = lengthscale
    botorch = SingleTaskGP(
        x,
        y[:, None],
        torch.full_like(y[:, None], NUGGET),
        covar_module=kernel,
        mean_module=ZeroMean(),
        outcome_transform=None,
    )
    return ours, sklearn, botorch.eval()


def sklearn_sweep(model: GaussianProcessRegressor, points: Tensor, size: int) -> Tensor:
    parts = [model.predict(part.numpy(), return_std=True) for part in points.split(size)]
    mean, std = np.concatenate(parts, axis=1)
    return torch.from_numpy(np.stack([mean, std**2]))


def botorch_sweep(model: SingleTaskGP, points: Tensor, batching: tuple[int, int]) -> Tensor:
    """`batching` is the number of points in a call, and how many share a joint posterior."""
    size, joint = batching
    parts = []
    for part in points.split(size):
        posterior = model.posterior(part if joint == size else part.view(-1, joint, INPUTS))
        parts.append(torch.stack([posterior.mean.flatten(), posterior.variance.flatten()]))
    return torch.cat(parts, dim=1)


FLAT = [(size, size) for size in (250, 500, 1000, 2000)]
BATCHINGS = [*FLAT, (1000, 1), (2000, 50), (2000, 100), (10_000, 200)]


def compare_sweeps(family: str) -> None:
    ours, sklearn, botorch = models(family)
    points = torch.randn(POINTS, INPUTS, dtype=torch.float64)
    expected = torch.stack(kernels.mean_variance(ours, points))
    own = seconds(lambda: kernels.mean_variance(ours, points), 5)
    for name, sweep, model, choices in [
        ("scikit-learn", sklearn_sweep, sklearn, [250, 500, 1000, 2000, 10_000, 40_000]),
        ("BoTorch `posterior`, flat", botorch_sweep, botorch, FLAT),
        ("BoTorch `posterior`, best", botorch_sweep, botorch, BATCHINGS),
    ]:
        trials = [seconds(partial(sweep, model, points[:TRIAL_POINTS], c), 2) for c in choices]
        best = choices[int(np.argmin(trials))]
        torch.testing.assert_close(
            sweep(model, points[:TRIAL_POINTS], best), expected[:, :TRIAL_POINTS], atol=1e-6, rtol=0
        )
        row(
            f"mean and variance, {family}",
            own,
            f"{name}, batches of {best}",
            seconds(partial(sweep, model, points, best), 2),
        )


def compare_gelf(family: str) -> None:
    ours, _, botorch = models(family)
    points = torch.randn(DOUBTFUL, INPUTS, dtype=torch.float64)
    candidates, weights = points[:CANDIDATES], points.new_ones(DOUBTFUL)
    mean = kernels.mean_variance(ours, points)[0]
    failure, powers = float((mean <= 0).sum()), side_powers(weights, mean <= 0)
    batching = min(BATCHINGS, key=lambda c: seconds(partial(botorch_sweep, botorch, points, c)))

    def by_conditioning() -> Tensor:
        scores = []
        for candidate, value in zip(candidates[:TIMED_CANDIDATES], mean, strict=False):
            noise = value.new_full((1, 1), NUGGET)
            future = botorch.condition_on_observations(
                candidate[None], value.view(1, 1), noise=noise
            )
            wrong = normal_tail(mean.abs() / botorch_sweep(future, points, batching)[1].sqrt())
            bounds = cumulant_quantile(bernoulli_cumulants(wrong[:, None], powers), 0.975)
            scores.append(maximum_error(failure, *bounds))
        return torch.cat(scores)

    ours_at_once = partial(kernels.gelf, ours, points, weights, candidates, failure)
    torch.testing.assert_close(
        by_conditioning(), ours_at_once()[:TIMED_CANDIDATES], rtol=1e-4, atol=0
    )
    peer = seconds(by_conditioning) * CANDIDATES / TIMED_CANDIDATES
    name = f"BoTorch `condition_on_observations`, scaled up from {TIMED_CANDIDATES} candidates"
    row(f"GELF, {family}", seconds(ours_at_once, 5), name, peer)


def row(kernel: str, own: float, peer_name: str, peer: float) -> None:
    print(f"| {kernel} | {own:.2f} | {peer_name} | {peer:.2f} | {peer / own:.1f} |", flush=True)


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    torch.manual_seed(0)
    warnings.simplefilter("ignore")  # BoTorch would have the inputs in the unit cube
    print(f"CPU, {torch.get_num_threads()} threads\n")
    print("| kernel | ours, s | peer | peer, s | ratio |\n" + "| --- " * 5 + "|")
    with torch.no_grad(), settings.fast_pred_var():
        for family in ("matern52", "gaussian"):
            compare_sweeps(family)
            compare_gelf(family)


if __name__ == "__main__":
    main()
