"""Fitting hyperparameters as calls arrive: warm starts, restarts, and the choice among models."""

import contextlib
import copy
import math
from collections.abc import Callable, Sequence

import torch
from botorch.optim.core import scipy_minimize
from torch import Tensor

from gpurel.inputs.model import InputModel, Points
from gpurel.kriging.fitted import Fitted, features
from gpurel.kriging.hyperparameters import Hyperparameters, is_flat
from gpurel.kriging.recipe import ModelSpec
from gpurel.kriging.trends import Polynomial, sparse_terms
from gpurel_kernels.posterior import mean_variance

# Growth of the training set after which the hyperparameters are refitted, and searched afresh.
_REFIT_GROWTH = 1.03
_RESTART_GROWTH = 1.3


def optimise(hyperparameters: Hyperparameters, z: Tensor, g: Tensor, steps: int = 60) -> float:
    """Lower the loss from where the hyperparameters stand, and return it.

    They end at the best point visited, so a search that breaks down loses nothing.
    """
    parameters = {k: p for k, p in hyperparameters.named_parameters() if p.requires_grad}
    best_loss, best = math.inf, [p.detach().clone() for p in parameters.values()]

    def closure() -> tuple[Tensor, Sequence[Tensor | None]]:
        nonlocal best_loss, best
        with torch.enable_grad():
            loss = hyperparameters.loss(z, g)
            gradients = torch.autograd.grad(loss, list(parameters.values()), allow_unused=True)
        if loss.item() < best_loss:
            best_loss, best = loss.item(), [p.detach().clone() for p in parameters.values()]
        return loss.detach(), [None if each is None else each.contiguous() for each in gradients]

    if not parameters:
        return hyperparameters.loss(z, g).item()
    # The loss is in nats, and a hundredth of one changes no prediction that matters.
    options = {"maxiter": steps, "maxls": 8, "gtol": 0.03, "ftol": 0.003 / (10 + 5 * len(z))}
    with contextlib.suppress(ValueError):  # no factorisation exists at a trial point
        scipy_minimize(closure, parameters, bounds=hyperparameters.bounds, options=options)
    with torch.no_grad():
        for parameter, value in zip(parameters.values(), best, strict=True):
            parameter.copy_(value)
    return best_loss


class Fitter:
    """Keeps one output's hyperparameters from one fit to the next."""

    def __init__(
        self, inputs: InputModel, specs: Sequence[ModelSpec], generator: torch.Generator
    ) -> None:
        self._inputs, self._specs, self._generator = inputs, specs, generator
        self._candidates: dict[int, Hyperparameters] = {}
        self._selected = 0
        self._fitted_at = self._restarted_at = 0
        self._scale = 1.0

    def fit(self, points: Points, g: Tensor) -> Fitted:
        """The model of ``(m,)`` values g at distinct points."""
        count = len(g)
        if not self._restarted_at:
            sizes = g.abs()[g != 0]
            self._scale = float(sizes.median()) if len(sizes) else 1.0
            self._candidates = {0: self._new(0, g.device)}
        restart = count >= _RESTART_GROWTH * self._restarted_at
        if is_flat(g):
            pass  # equal values favour no hyperparameters
        elif restart or not self._admits(self._selected, points, g):
            self._select_model(points, g)
            self._fitted_at = self._restarted_at = count
        elif count >= _REFIT_GROWTH * self._fitted_at:
            selected = self._candidates[self._selected]
            self._optimise(selected, points, g, steps=20)
            self._fitted_at = count
        frozen = copy.deepcopy(self._candidates[self._selected]).requires_grad_(False)
        return Fitted.of(self._inputs, frozen, points, g)

    def _select_model(self, points: Points, g: Tensor) -> None:
        """Fit each model from where it was, and the best afresh too, and select the likeliest."""
        losses = {}
        for index, spec in enumerate(self._specs):
            if self._admits(index, points, g):
                if spec.directions and index != self._selected and index - 1 in losses:
                    self._candidates[index] = self._grown(index, points, g)
                elif index not in self._candidates:
                    self._candidates[index] = self._new(index, g.device)
                candidate = self._candidates[index]
                losses[index] = self._optimise(candidate, points, g) + spec.handicap
        selected = self._selected = min(losses, key=losses.__getitem__)
        fresh = self._new(selected, g.device)
        fresh.reset(log_stretch=3 * float(self._noise(torch.rand, ())) - 2)
        loss = self._optimise(fresh, points, g) + self._specs[selected].handicap
        if loss < losses[selected]:
            self._candidates[selected] = fresh

    def _admits(self, index: int, points: Points, g: Tensor) -> bool:
        spec = self._specs[index]
        if index == 0:
            return True
        # A warp's likelihood grows without bound at a value that repeats, as on a plateau.
        repeats = spec.warped and len(g.unique()) < 0.9 * len(g)
        outside = spec.space == "normal" and not points.scores.isfinite().all()
        return len(g) >= spec.calls_needed and not repeats and not outside

    def _new(self, index: int, device: torch.device) -> Hyperparameters:
        fresh = Hyperparameters(self._specs[index], self._inputs.width, self._scale, device)
        if fresh.spec.directions:  # zero is a saddle point
            directions = fresh.kernel.directions
            directions.data = 0.05 * self._noise(torch.randn, directions.shape)
        return fresh

    @torch.no_grad()
    def _grown(self, index: int, points: Points, g: Tensor) -> Hyperparameters:
        """A model with directions, started from the one before it, which is the same without them.

        From random directions the search seldom finds a ridge. It starts from those along which
        that model's slope varies most.
        """
        plain, fresh = self._candidates[index - 1], self._new(index, g.device)
        fresh.load_state_dict(plain.state_dict(), strict=False)
        z = features(self._inputs, plain.spec.space, points)
        posterior, steps = plain.posterior(z, g), 1e-3 * torch.diag(torch.ones_like(z[0]))
        probes = (z + torch.stack([steps, -steps])[:, :, None]).flatten(0, 2)
        ahead, behind = mean_variance(posterior, probes)[0].view(2, len(steps), len(z))
        vectors = torch.linalg.eigh((ahead - behind).cov()).eigenvectors
        vectors = vectors[:, -fresh.spec.directions :]
        sharpness = (vectors / plain.kernel.lengthscale.mT).norm(dim=0)
        fresh.kernel.directions.copy_(vectors * sharpness)
        fresh.kernel.raw_lengthscale.add_(0.7)  # the directions take over part of their work
        return fresh

    def _noise(self, draw: Callable[..., Tensor], shape: Sequence[int]) -> Tensor:
        generator = self._generator
        return draw(shape, generator=generator, dtype=torch.float64, device=generator.device)

    def _optimise(
        self, model: Hyperparameters, points: Points, g: Tensor, steps: int = 60
    ) -> float:
        z = features(self._inputs, model.spec.space, points)
        if not z.isfinite().all():
            raise ValueError('a call lies outside the support of an input; use space="physical"')
        if model.spec.trend == "sparse":
            terms = sparse_terms(z, model.targets(g))
            model.basis = Polynomial(terms, z.shape[1], z.device)
        return optimise(model, z, g, steps)
