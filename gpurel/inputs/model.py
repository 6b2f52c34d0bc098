"""The joint distribution of a problem's inputs, and the coordinates that a point has in it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np
import torch
from torch import Tensor

from gpurel import checks
from gpurel.inputs.constant import Constant
from gpurel.inputs.correlation import Pairs, copula_factor
from gpurel.inputs.families import Families
from gpurel.inputs.marginals import Marginal, Normal, as_marginal
from gpurel.inputs.observations import Observation
from gpurel.inputs.process import Expansion, RandomProcess
from gpurel.inputs.transform import GaussianCopula, IsoprobabilisticTransform

MAX_INPUTS = 200
_FAR_SCORE = 5.0


@dataclass(frozen=True)
class Points:
    """Points at which the limit state could be called.

    Attributes:
        x: ``(n, d)`` physical values: the inputs in order, constants included, then any time.
        scores: ``(n, width)`` standard normal score of each variable, then of each process, then
            any time, standardised.
    """

    x: Tensor
    scores: Tensor

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, index: slice | Tensor) -> "Points":
        return Points(self.x[index], self.scores[index])

    @staticmethod
    def join(parts: Sequence["Points"]) -> "Points":
        return Points(torch.cat([p.x for p in parts]), torch.cat([p.scores for p in parts]))


class InputModel:
    """Random variables beside any constants, and how a sample of them is laid out as points.

    A sample is a vector u of independent standard normal numbers: one for each variable, then the
    terms of each process. It gives one point at each instant, and a static model has one instant.

    Attributes:
        dimension: the length of u.
        width: how many coordinates a surrogate sees (Hu, Dang, Wang, Beer and Wang, Eq. 8).
        owners: the input to which each entry of u belongs.
        clock: the name of the time's column, if there is one.
        tail_length: the largest standardised value at a score of 5; 5 itself for normal inputs.
        block_size: samples that are drawn from one seed.
        sampling_share: the share of the tolerance that `auto` leaves to sampling error.
    """

    time: Tensor | None = None
    instants, block_size = 1, 25_000
    clock: tuple[str, ...] = ()
    sampling_share = 1 / 9  # samples cost no calls, and this widens the interval by about 2%

    def __init__(self, inputs: Mapping[str, object], correlation: Pairs | None = None) -> None:
        if not isinstance(inputs, Mapping) or not all(isinstance(name, str) for name in inputs):
            raise TypeError("inputs must be a dict from names to distributions")
        self.constants: dict[str, float] = {}
        self.marginals: dict[str, Marginal] = {}
        self.processes: dict[str, Expansion] = {}
        for name, value in inputs.items():
            self._add(name, value)
        random = [*self.marginals, *self.processes]
        if not random:
            raise ValueError("a problem needs at least one random input")
        if len(random) > MAX_INPUTS:
            raise ValueError(f"{len(random)} random inputs is over the limit of {MAX_INPUTS}")
        self.names = (*inputs, *self.clock)
        self.columns = [self.names.index(name) for name in (*random, *self.clock)]
        self._terms = [each.modes.shape[1] for each in self.processes.values()]
        self.owners = np.repeat(random, [1] * len(self.marginals) + self._terms).tolist()
        self.width, self.dimension = len(self.columns), len(self.owners)
        self.gaussian = all(isinstance(each, Normal) for each in self.marginals.values()) and all(
            each.shape is None for each in self.processes.values()
        )
        self._transform = IsoprobabilisticTransform()
        if correlation is not None:
            factor = copula_factor(list(self.marginals), correlation)
            self._transform = GaussianCopula(factor)
        self._families = Families(list(self.marginals.values()))
        centre, spread = self._extent()
        self._scaling = Constant(torch.stack([-centre / spread, 1 / spread]))
        far = self._quantiles(centre.new_tensor([[-_FAR_SCORE], [_FAR_SCORE]]))[:, self.columns]
        self.tail_length = float(((far - centre) / spread).abs().max())
        self._columns = Constant(torch.tensor(self.columns, device="cpu"))

    def at(self, u: Tensor, instant: Tensor | None = None) -> Points:
        """The points of ``(n, dimension)`` samples, sample by sample.

        Args:
            instant: ``(n, k)`` indices of the instants wanted; by default all.
        """
        scores = self._transform.forward(u)
        return Points(self._physical(scores, {}), scores)

    def place(self, design: Tensor) -> Points:
        """The points of an ``(n, width)`` design in standard normal space."""
        return self.at(design)

    def with_scores(self, scores: Tensor) -> Points:
        """The points with these ``(n, width)`` scores, or at the nearest instants to them."""
        return Points(self._physical(scores, {}), scores)

    def variable_scores(self, u: Tensor) -> Tensor:
        """``(n, v)`` the scores of the variables in ``(n, dimension)`` samples."""
        return self._transform.forward(u[:, : len(self.marginals)])

    def locate(self, x: Tensor) -> Points:
        """The points with ``(..., d)`` physical values."""
        if x.numel() == 0:
            return Points(x, x.new_empty(*x.shape[:-1], self.width))
        value = dict(zip(self.names, x.unbind(-1), strict=True))
        return Points(x, torch.stack(self._scores(value), dim=-1))

    def likeliest_sample(self, points: Points) -> Tensor:
        """``(n, dimension)`` the shortest u that passes through each point."""
        return self._transform.inverse(points.scores[:, : len(self.marginals)])

    def samples_of(self, x: Tensor) -> Tensor:
        """``(n, dimension)`` the samples whose points, at every instant, are these."""
        return self.likeliest_sample(self.locate(x))

    def gradient_by_scores(self, gradient: Tensor) -> Tensor:
        """``(n, dimension)`` gradients by u, with the variables' entries taken by their scores."""
        own, rest = gradient.split([len(self.marginals), sum(self._terms)], dim=1)
        return torch.cat([self._transform.gradient(own), rest], dim=1)

    def instant_of(self, observation: Observation, names: Sequence[str]) -> int:
        """The index of the instant at which an observation reads the inputs with these names."""
        if observation.time is not None:
            raise ValueError(f"{observation!r} has a time, but the problem has none")
        return 0

    def standardise(self, x: Tensor) -> Tensor:
        """``(..., width)`` coordinates of physical points, centred and scaled."""
        if self.columns != list(range(x.shape[-1])):
            x = x.movedim(-1, 0)[self._columns.on(x.device)].movedim(0, -1)
        shift, slope = self._scaling.on(x.device)
        return torch.addcmul(shift, x, slope)

    def check_points(self, x: np.ndarray) -> None:
        """Refuse ``(n, d)`` points that cannot belong to this problem."""
        for name, column in zip(self.names, x.T, strict=True):
            if not np.isfinite(column).all():
                raise ValueError(f"x has a value of {name!r} that is not finite")
            if name in self.constants and not np.allclose(column, self.constants[name], 1e-3, 0):
                raise ValueError(
                    f"x varies {name!r}, which is the constant {self.constants[name]:g}"
                )

    def _add(self, name: str, value: object) -> None:
        if isinstance(value, RandomProcess):
            raise ValueError(
                f"input {name!r} is a RandomProcess, so the problem needs a time axis, as "
                "time=np.linspace(0, 20, 201)"
            )
        if isinstance(value, Real):
            self.constants[name] = checks.finite(f"input {name!r}", value)
        else:
            self.marginals[name] = as_marginal(name, value)

    def _scores(self, value: Mapping[str, Tensor]) -> list[Tensor]:
        return [each.to_normal(value[name]) for name, each in self.marginals.items()]

    def _physical(self, scores: Tensor, others: Mapping[str, Tensor]) -> Tensor:
        """``(n k, d)`` from the variables' ``(n, v)`` scores and the ``(n, k)`` other values."""
        rows = self._families.from_normal(scores.mT.contiguous())
        if len(rows) == len(self.names):
            return rows.mT
        values = dict(zip(self.marginals, rows[..., None], strict=True)) | dict(others)
        values |= {name: scores.new_full((1, 1), value) for name, value in self.constants.items()}
        return as_table([values[name] for name in self.names])

    def _quantiles(self, levels: Tensor) -> Tensor:
        """``(n instants, d)`` the values at which every input has these ``(n, 1)`` scores."""
        return self._physical(levels.expand(-1, len(self.marginals)), {})

    def _extent(self) -> tuple[Tensor, Tensor]:
        """Centre and spread of each coordinate, from quantiles: moments do not always exist."""
        levels = torch.tensor([-1.0, 0.0, 1.0], dtype=torch.float64, device="cpu")[:, None]
        low, median, high = self._quantiles(levels)[:, self.columns].view(3, self.instants, -1)
        drift = (median.amax(0) - median.amin(0)) / 3
        return (median.amax(0) + median.amin(0)) / 2, ((high - low).amax(0) / 2).hypot(drift)


def as_table(columns: list[Tensor]) -> Tensor:
    """``(n k, c)`` from c tensors that broadcast to ``(n, k)``, stored column by column."""
    return torch.stack(torch.broadcast_tensors(*columns)).flatten(1).mT
