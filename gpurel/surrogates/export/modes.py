"""The surrogate of a system as a BoTorch list of models."""

from collections.abc import Sequence
from typing import Any

from botorch.models import ModelListGP
from botorch.posteriors import GPyTorchPosterior
from torch import Tensor

from gpurel.surrogates.export.distributions import ModesPosterior, transformed


class ModesModel(ModelListGP):
    """A `KrigingModel` for each failure mode, in `models`."""

    @property
    def num_outputs(self) -> int:
        return len(self.models)

    def posterior(
        self,
        X: Tensor,
        output_indices: list[int] | None = None,
        observation_noise: bool | Tensor = False,
        posterior_transform: Any = None,
    ) -> GPyTorchPosterior:
        """The joint posterior of the modes at ``(..., q, d)`` points, differentiable in them."""
        own = []
        for mode in range(self.num_outputs) if output_indices is None else output_indices:
            noise = observation_noise
            if isinstance(noise, Tensor):
                noise = noise.expand(*noise.shape[:-1], self.num_outputs)[..., mode, None]
            own.append(self.models[mode].posterior(X, observation_noise=noise))
        return transformed(own[0] if len(own) == 1 else ModesPosterior(own), posterior_transform, X)

    def condition_on_observations(
        self, X: Tensor | Sequence[Tensor], Y: Tensor, noise: Tensor | None = None, **_: Any
    ) -> "ModesModel":
        """A new model that also has the ``(..., q, k)`` values Y at ``(..., q, d)`` points.

        X may also be a list, with each mode's own points.
        """
        count = self.num_outputs
        if Y.shape[-1] != count:
            raise ValueError(f"Y needs a column for each of {count} failure modes")
        points = [X] * count if isinstance(X, Tensor) else X
        if len(points) != count:
            raise ValueError(f"a list X needs the points of each of {count} failure modes")
        noises = [None] * count if noise is None else noise.unbind(-1)
        each = zip(self.models, points, Y.unbind(-1), noises, strict=True)
        return ModesModel(*(model.get_fantasy_model(x, g, own) for model, x, g, own in each))

    def to_botorch(self) -> ModelListGP:
        """A stock ``ModelListGP`` of each mode's `KrigingModel.to_botorch`."""
        return ModelListGP(*(model.to_botorch() for model in self.models)).eval()
