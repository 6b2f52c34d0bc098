"""A fitted surrogate as a GPyTorch exact GP and a BoTorch model."""

import copy
import warnings
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
import torch
from botorch.models.model import FantasizeMixin, Model, ModelList
from botorch.posteriors import GPyTorchPosterior
from gpytorch import settings
from gpytorch.constraints import GreaterThan
from gpytorch.distributions import MultivariateNormal
from gpytorch.kernels import Kernel
from gpytorch.likelihoods import GaussianLikelihood
from gpytorch.models import ExactGP
from linear_operator import to_linear_operator
from linear_operator.operators import DiagLinearOperator
from numpy.typing import ArrayLike
from torch import Tensor

from gpurel.calls.solvers.answers import as_array
from gpurel.inputs.points import Points
from gpurel.surrogates.export.latent import (
    ConditionedPosterior,
    LatentPosterior,
    PiecewisePosterior,
    SmoothPosterior,
    Tuning,
)
from gpurel.surrogates.frozen_gp import FrozenGP
from gpurel.surrogates.kernels import kernel_matrix
from gpurel_kernels.posterior import whiten

# GPyTorch has no flat prior. One this many times wider than the estimate's error stands in for it.
_VAGUE = 1e5
_TINY = 1e-300


class AnyUnitsNormal(MultivariateNormal):
    """GPyTorch's has a floor on its variance, and a jitter, that suit only values near 1."""

    @property
    def variance(self) -> Tensor:
        diagonal = self.lazy_covariance_matrix.diagonal(dim1=-1, dim2=-2)
        return diagonal.clamp_min(_TINY).expand_as(self.loc)

    def rsample(self, sample_shape: Any = (), base_samples: Tensor | None = None) -> Tensor:
        unit = self.variance.detach().amax(-1, keepdim=True)
        scaled = to_linear_operator(self.covariance_matrix / unit[..., None])
        with settings.cholesky_max_tries(8):
            standard = MultivariateNormal(torch.zeros_like(self.loc), scaled)
            draws = standard.rsample(torch.Size(sample_shape), base_samples)
        return self.loc + unit.sqrt() * draws


class PhysicalKernel(Kernel):
    """A `base_kernel` of standardised inputs, as a kernel of physical points."""

    def __init__(self, base_kernel: Kernel, features: Callable[[Tensor], Tensor]) -> None:
        super().__init__()
        self.base_kernel, self._features = base_kernel, features

    @property
    def lengthscale(self) -> Tensor | None:
        return self.base_kernel.lengthscale

    @lengthscale.setter
    def lengthscale(self, value: Tensor) -> None:
        self.base_kernel.lengthscale = value

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **_: Any) -> Tensor:
        a, b = self._features(x1), self._features(x2)
        return self.base_kernel(a, b, diag=True) if diag else kernel_matrix(self.base_kernel, a, b)

    def __getattr__(self, name: str) -> Any:
        try:
            return super().__getattr__(name)
        except AttributeError:
            if name.startswith("_") or name == "base_kernel":
                raise
            return getattr(self.base_kernel, name)


class KrigingModel(ExactGP, Model, FantasizeMixin):
    """The Kriging model of one output of a limit state.

    Its methods and `train_inputs` have physical points, with a column for every input. Its values
    and `train_targets` are in the units of g. New data leave the hyperparameters as they are.
    After a change to `covar_module`'s parameters or to the noise, the posterior is recomputed.
    Where the model is of a warped g, the mean is g's median and the spread is linearised there.
    """

    def __init__(self, fitted: FrozenGP) -> None:
        frozen, smooth = fitted.posterior, SmoothPosterior(fitted)
        # The default constraint would raise the nugget to 1e-4.
        likelihood = GaussianLikelihood(noise_constraint=GreaterThan(0.0, transform=None))
        noise = frozen.nugget * _variance(fitted)
        likelihood.to(frozen.values).initialize(raw_noise=frozen.values.new_full((1,), noise))
        g = smooth.to_units(fitted.x, frozen.values[: len(fitted.x)])[0]
        ExactGP.__init__(self, fitted.x.contiguous(), g, likelihood)
        self._smooth, self._fitted = smooth, fitted
        # A copy, so that no change to it can meet the factors of the old kernel.
        self.covar_module = PhysicalKernel(copy.deepcopy(smooth.kernel), smooth.features)
        self.requires_grad_(False).eval()
        self._last_latent: LatentPosterior = smooth
        self._last_values = [self._values()]

    @property
    def _latent(self) -> LatentPosterior:
        """That of the hyperparameters as they are now."""
        if (values := [each._values() for each in self._deciding]) != self._last_values:
            tunings = [each._tuning() for each in self._deciding]
            self._last_latent, self._last_values = self._last_latent.retuned(tunings), values
        return self._last_latent

    @property
    def _deciding(self) -> Sequence["KrigingModel"]:
        """The models whose hyperparameters the posterior has."""
        return [self]

    def _values(self) -> list[Any]:
        """What shows a change of hyperparameters. GPyTorch's setters leave no other trace."""
        if not isinstance(self.covar_module, PhysicalKernel):
            raise TypeError("put another kernel in covar_module.base_kernel, not in covar_module")
        return [self.covar_module.base_kernel, *(each.tolist() for each in self.parameters())]

    def _tuning(self) -> Tuning:
        kernel = copy.deepcopy(self.covar_module.base_kernel).to(self._fitted.x)
        nugget = float(self.likelihood.noise.detach()) / _variance(self._fitted)
        return Tuning(kernel.requires_grad_(False), nugget)

    def _with_own_hyperparameters(self, latent: LatentPosterior) -> Self:
        """A copy with this current belief. A change to either leaves the other as it is."""
        model = copy.copy(self)
        model._modules = dict(self._modules)
        model.likelihood = copy.deepcopy(self.likelihood)
        kernel = copy.deepcopy(self.covar_module.base_kernel)
        model.covar_module = PhysicalKernel(kernel, self._smooth.features)
        model._last_latent = latent
        model._last_values = [each._values() for each in model._deciding]
        return model

    @property
    def num_outputs(self) -> int:
        return 1

    @property
    def batch_shape(self) -> torch.Size:
        return self.train_targets.shape[:-1]

    def transform_inputs(self, X: Tensor, input_transform: Any = None) -> Tensor:
        """``(..., d)`` physical points, in the model's precision and on its device."""
        names = self._fitted.inputs.names
        if X.ndim < 2 or X.shape[-1] != len(names):
            raise ValueError(f"points need the columns {', '.join(names)}; got {tuple(X.shape)}")
        return X.to(self._fitted.x)

    def forward(self, X: Tensor) -> MultivariateNormal:
        """The prior, the trend's uncertainty included."""
        frozen, z = self._fitted.posterior, self._smooth.features(X)
        flat, basis = frozen.precision == 0, frozen.basis(z)
        error = frozen.trend_projection[:, :-1].square().sum(1)
        trend = basis * torch.where(flat, _VAGUE * error, 1 / frozen.precision) @ basis.mT
        correlation = kernel_matrix(self.covar_module.base_kernel, z, z)
        covariance = frozen.process_variance * (correlation + trend)
        target = whiten(frozen, z.detach()).mean
        g, slope = self._smooth.to_units(X, target)
        return MultivariateNormal(
            g + slope * (basis @ (frozen.coefficients * flat) - target),
            to_linear_operator(covariance * slope[..., None] * slope[..., None, :]),
        )

    def __call__(self, X: Tensor, **_: Any) -> MultivariateNormal:
        """The posterior; or the prior, in GPyTorch's training mode and in its prior mode."""
        X = self.transform_inputs(X[:, None] if X.ndim == 1 else X)
        if self.training or settings.prior_mode.on():
            return self.forward(X)
        return self.posterior(X).distribution

    def posterior(
        self,
        X: Tensor,
        output_indices: list[int] | None = None,
        observation_noise: bool | Tensor = False,
        posterior_transform: Any = None,
    ) -> GPyTorchPosterior:
        """The joint posterior of g at ``(..., q, d)`` points, differentiable in them."""
        latent = self._latent
        moments = latent.at(self.transform_inputs(X))
        mean, covariance = moments.mean, latent.joint(moments)
        if observation_noise is not False:
            own = observation_noise is True
            noise = self.likelihood.noise if own else torch.as_tensor(observation_noise)[..., 0]
            covariance = covariance + DiagLinearOperator(noise.expand_as(mean))
        posterior = GPyTorchPosterior(AnyUnitsNormal(mean, covariance))
        if posterior_transform is None:
            return posterior
        posterior = posterior_transform(posterior)
        made: Any = getattr(posterior, "distribution", None)
        if type(made) is MultivariateNormal:
            return GPyTorchPosterior(AnyUnitsNormal(made.mean, made.lazy_covariance_matrix))
        return posterior

    def predict(self, x: ArrayLike, tile: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """``(n,)`` mean and standard deviation of g.

        Args:
            x: ``(n, d)`` physical points.
            tile: how many rows are worked on at a time.
        """
        points = self.transform_inputs(torch.from_numpy(np.atleast_2d(as_array(x))))
        with torch.no_grad():
            mean, variance = self._latent.predict(points, tile)
        return mean.cpu().numpy(), variance.sqrt().cpu().numpy()

    def condition_on_observations(
        self, X: Tensor, Y: Tensor, noise: Tensor | None = None, **_: Any
    ) -> Self:
        """A new model that also has the ``(..., q, 1)`` values Y at ``(..., q, d)`` points."""
        return self.get_fantasy_model(X, Y[..., 0], noise=None if noise is None else noise[..., 0])

    def get_fantasy_model(
        self, inputs: Tensor | Sequence[Tensor], targets: Tensor, noise: Tensor | None = None
    ) -> Self:
        """A new model that also has the ``(..., q)`` values at ``(..., q, d)`` points."""
        x, g = self._checked(inputs, targets)
        latent = self._latent
        if x.shape[-2]:
            own = self.likelihood.noise.detach().clone().expand(x.shape[-2])
            noise = own if noise is None else noise.to(g)
            latent = ConditionedPosterior(latent, x, g, noise)
        model = self._with_own_hyperparameters(latent)
        batch = torch.broadcast_shapes(self.batch_shape, x.shape[:-2], g.shape[:-1])
        points = [each.expand(*batch, -1, -1) for each in (self.train_inputs[0], x)]
        values = [each.expand(*batch, -1) for each in (self.train_targets, g)]
        ExactGP.set_train_data(model, torch.cat(points, -2), torch.cat(values, -1), strict=False)
        return model

    def set_train_data(
        self,
        inputs: Tensor | Sequence[Tensor] | None = None,
        targets: Tensor | None = None,
        strict: bool = True,
    ) -> None:
        """Put ``(m, d)`` points and ``(m,)`` values in place of its calls, as in GPyTorch."""
        x, g = self._checked(
            self.train_inputs if inputs is None else inputs,
            self.train_targets if targets is None else targets,
        )
        if x.ndim > 2 or g.ndim > 1:
            raise ValueError("set_train_data takes no batch of calls; use get_fantasy_model")
        latent = self._latent.of_calls(x, g)
        ExactGP.set_train_data(self, x, g, strict)
        self._last_latent = latent

    def _checked(self, inputs: Tensor | Sequence[Tensor], g: Tensor) -> tuple[Tensor, Tensor]:
        x = inputs if isinstance(inputs, Tensor) else inputs[0]
        x = self.transform_inputs(x[:, None] if x.ndim == 1 else x)
        if g.shape[-1:] != x.shape[-2:-1]:
            raise ValueError(f"got values of shape {tuple(g.shape)} for {x.shape[-2]} point(s)")
        return x, g.to(x)


class PiecewiseModel(KrigingModel):
    """The model of a g that has several smooth pieces.

    It answers from the piece that holds at each point, and different pieces are independent. Its
    prior and its `covar_module` are those of one smooth model of all the calls.

    Attributes:
        pieces: the `KrigingModel` of each. Their hyperparameters decide the posterior.
    """

    def __init__(
        self, smooth: FrozenGP, pieces: Sequence[FrozenGP], piece_at: Callable[[Points], Tensor]
    ) -> None:
        super().__init__(smooth)
        self.pieces = tuple(map(KrigingModel, pieces))
        self._last_latent = PiecewisePosterior(
            tuple(each._smooth for each in self.pieces), piece_at
        )
        self._last_values = [each._values() for each in self.pieces]
        self._prior_values = self._values()[1:]

    @property
    def _deciding(self) -> Sequence[KrigingModel]:
        if self._values()[1:] != self._prior_values:
            self._prior_values = self._values()[1:]
            warnings.warn(
                "This surrogate is in pieces, and its own hyperparameters decide only its prior. "
                "To change the posterior, change those of the models in its attribute pieces.",
                stacklevel=2,
            )
        return self.pieces


class ModesModel(ModelList):
    """A `KrigingModel` for each failure mode, in `models`."""

    @property
    def num_outputs(self) -> int:
        return len(self.models)

    def condition_on_observations(
        self, X: Tensor, Y: Tensor, noise: Tensor | None = None, **_: Any
    ) -> "ModesModel":
        """A new model that also has the ``(..., q, k)`` values Y at ``(..., q, d)`` points."""
        if Y.shape[-1] != self.num_outputs:
            raise ValueError(f"Y needs a column for each of {self.num_outputs} failure modes")
        noises = [None] * self.num_outputs if noise is None else noise.unbind(-1)
        each = zip(self.models, Y.unbind(-1), noises, strict=True)
        return ModesModel(*(model.get_fantasy_model(X, g, own) for model, g, own in each))


def _variance(fitted: FrozenGP) -> float:
    """The process variance, in the units of g."""
    return fitted.posterior.process_variance * fitted.hyperparameters.scale**2


def botorch_model(modes: Sequence[FrozenGP]) -> Model:
    """A `KrigingModel`, or a list of them for several failure modes."""
    models = [KrigingModel(mode) for mode in modes]
    return models[0] if len(models) == 1 else ModesModel(*models)
