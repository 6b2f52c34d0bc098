"""A fitted surrogate as a GPyTorch exact GP and a BoTorch model."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from botorch.models.model import Model, ModelList
from botorch.posteriors import GPyTorchPosterior
from gpytorch.constraints import GreaterThan
from gpytorch.distributions import MultivariateNormal
from gpytorch.likelihoods import GaussianLikelihood
from gpytorch.models import ExactGP
from linear_operator import to_linear_operator
from numpy.typing import ArrayLike
from torch import Tensor

from gpurel.inputs.model import Points
from gpurel.kriging.fitted import Fitted
from gpurel.kriging.kernels import General, kernel_matrix
from gpurel.solvers.answers import as_array
from gpurel_kernels.posterior import covariance_block, mean_variance, whiten

# GPyTorch has no flat prior. One this many times wider than the estimate's error stands in for it.
_VAGUE = 1e5


class KrigingModel(ExactGP, Model):
    """The Kriging model of one output of a limit state.

    `predict` and BoTorch's `posterior` take physical points, with a column for every input, and
    answer in the units of g. Called as a GPyTorch module, it takes `transform_inputs` of those
    points and answers in the standardised units of `train_targets`.

    Where the model is of a warped g, the mean is g's median and the spread is linearised there.
    """

    def __init__(self, fitted: Fitted) -> None:
        frozen = fitted.posterior
        # The default constraint would raise the nugget to 1e-4.
        likelihood = GaussianLikelihood(noise_constraint=GreaterThan(0.0, transform=None))
        likelihood.to(frozen.values).initialize(
            raw_noise=frozen.values.new_full((1,), frozen.nugget * frozen.process_variance)
        )
        ExactGP.__init__(self, frozen.points, frozen.values, likelihood)
        self._fitted = fitted
        self.covar_module = fitted.hyperparameters.kernel(frozen.points.device)
        self.requires_grad_(False).eval()

    @property
    def num_outputs(self) -> int:
        return 1

    @property
    def batch_shape(self) -> torch.Size:
        return torch.Size()

    def transform_inputs(self, X: Tensor, input_transform: Any = None) -> Tensor:
        """``(..., r)`` standardised random inputs of ``(..., d)`` physical points."""
        names = self._fitted.inputs.names
        if X.ndim < 2 or X.shape[-1] != len(names):
            raise ValueError(f"points need the columns {', '.join(names)}; got {tuple(X.shape)}")
        return self._fitted.features(self._fitted.inputs.locate(X.to(self.train_targets)))

    def forward(self, z: Tensor) -> MultivariateNormal:
        """The prior at standardised points, the trend's uncertainty included."""
        frozen = self._fitted.posterior
        flat = frozen.precision == 0
        error = frozen.trend_projection[:, :-1].square().sum(1)
        basis = frozen.basis(z)
        trend = basis * torch.where(flat, _VAGUE * error, 1 / frozen.precision) @ basis.mT
        covariance = frozen.process_variance * (kernel_matrix(self.covar_module, z, z) + trend)
        return MultivariateNormal(
            basis @ (frozen.coefficients * flat), to_linear_operator(covariance)
        )

    def posterior(
        self,
        X: Tensor,
        output_indices: list[int] | None = None,
        observation_noise: bool | Tensor = False,
        posterior_transform: Any = None,
    ) -> GPyTorchPosterior:
        """The joint posterior of g at ``(..., q, d)`` physical points, differentiable in them."""
        mean, covariance = self._moments(X, noisy=observation_noise is True)
        if isinstance(observation_noise, Tensor):
            covariance = covariance + torch.diag_embed(observation_noise[..., 0].expand_as(mean))
        posterior = GPyTorchPosterior(MultivariateNormal(mean, to_linear_operator(covariance)))
        return posterior if posterior_transform is None else posterior_transform(posterior)

    def predict(self, x: ArrayLike, tile: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """``(n,)`` mean and standard deviation of g at ``(n, d)`` points, `tile` rows at a time."""
        z = self.transform_inputs(torch.from_numpy(np.atleast_2d(as_array(x))))
        warped, variance = mean_variance(self._fitted.posterior, z, tile)
        mean, slope = self._to_units(warped)
        return mean.cpu().numpy(), (slope * variance.sqrt()).cpu().numpy()

    def _moments(self, X: Tensor, noisy: bool) -> tuple[Tensor, Tensor]:
        frozen = replace(self._fitted.posterior, correlation=General(self.covar_module))
        white = whiten(frozen, self.transform_inputs(X))
        covariance = covariance_block(frozen, white, white)
        variance = white.variance
        if noisy:
            variance = variance + self.likelihood.noise
        covariance = covariance.diagonal_scatter(variance, dim1=-2, dim2=-1)
        mean, slope = self._to_units(white.mean)
        return mean, covariance * slope[..., None] * slope[..., None, :]

    def _to_units(self, target: Tensor) -> tuple[Tensor, Tensor]:
        """The value of g that gives `target`, and its derivative by the target."""
        scale, warp = self._fitted.hyperparameters.scale, self._fitted.hyperparameters.warp
        g = self._fitted.hyperparameters.untargets(target)
        log_slope = torch.zeros_like(g) if warp is None else warp.log_slope(g / scale)
        return g, scale * torch.exp(-log_slope)


class PiecewiseModel(KrigingModel):
    """The model of a g that has several smooth pieces.

    `predict` and `posterior` answer from the piece that holds at each point, and different pieces
    are independent. Called as a GPyTorch module, it is one smooth model of all the calls.

    Attributes:
        pieces: the `KrigingModel` of each.
    """

    def __init__(
        self, smooth: Fitted, pieces: Sequence[Fitted], piece_at: Callable[[Points], Tensor]
    ) -> None:
        super().__init__(smooth)
        self.pieces, self._piece_at = tuple(map(KrigingModel, pieces)), piece_at

    def _moments(self, X: Tensor, noisy: bool) -> tuple[Tensor, Tensor]:
        means, covariances = zip(*(each._moments(X, noisy) for each in self.pieces), strict=True)
        holds = torch.nn.functional.one_hot(self._holding(X), len(means)).movedim(-1, 0)
        both = holds[..., None] * holds[..., None, :]
        return (holds * torch.stack(means)).sum(0), (both * torch.stack(covariances)).sum(0)

    def predict(self, x: ArrayLike, tile: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        every = np.array([each.predict(x, tile) for each in self.pieces])
        piece = self._holding(torch.from_numpy(np.atleast_2d(as_array(x)))).cpu().numpy()
        mean, std = every[piece, :, np.arange(len(piece))].T
        return mean, std

    def _holding(self, X: Tensor) -> Tensor:
        flat = X.detach().to(self.train_targets).flatten(0, -2)
        return self._piece_at(self._fitted.inputs.locate(flat)).view(X.shape[:-1])


def botorch_model(modes: Sequence[Fitted]) -> Model:
    """A `KrigingModel`, or a list of them for several failure modes."""
    models = [KrigingModel(mode) for mode in modes]
    return models[0] if len(models) == 1 else ModelList(*models)
