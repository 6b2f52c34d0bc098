"""The joint distribution of a problem's inputs, and the coordinates that a point has in it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import torch
from torch import Tensor

from gpurel import checks
from gpurel.inputs.correlation import Pairs, copula_factor
from gpurel.inputs.marginals import Marginal, Normal, as_marginal
from gpurel.inputs.process import Expansion, RandomProcess, expand, time_axis

MAX_INPUTS = 200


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
    """Variables joined by a Gaussian copula, beside any constants and independent processes.

    A sample is a vector u of independent standard normal numbers: one for each variable, then the
    terms of each process. It gives one point at each instant.

    Attributes:
        dimension: the length of u.
        width: how many coordinates a surrogate sees (Hu, Dang, Wang, Beer and Wang, Eq. 8).
        instants: points in a sample; 1 without time.
        owners: the input to which each entry of u belongs.
    """

    def __init__(
        self, inputs: Mapping[str, object], correlation: Pairs | None = None, time: Any = None
    ) -> None:
        if not isinstance(inputs, Mapping) or not all(isinstance(name, str) for name in inputs):
            raise TypeError("inputs must be a dict from names to distributions")
        self.time = None if time is None else torch.from_numpy(time_axis(time))
        if self.time is not None and "t" in inputs:
            raise ValueError("in a problem with time, 't' is the time and cannot name an input")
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
        clock = [] if self.time is None else ["t"]
        self.names = (*inputs, *clock)
        self.columns = [self.names.index(name) for name in (*random, *clock)]
        self.width, self.instants = len(self.columns), 1 if self.time is None else len(self.time)
        self._terms = [each.modes.shape[1] for each in self.processes.values()]
        self.owners = np.repeat(random, [1] * len(self.marginals) + self._terms).tolist()
        self.dimension = len(self.owners)
        self.gaussian = all(isinstance(each, Normal) for each in self.marginals.values()) and all(
            each.shape is None for each in self.processes.values()
        )
        self._factor = None
        if correlation is not None:
            self._factor = torch.from_numpy(copula_factor(list(self.marginals), correlation))
        self._centre, self._spread = self._extent()

    def at(self, u: Tensor, instant: Tensor | None = None) -> Points:
        """The points of ``(n, dimension)`` samples, sample by sample.

        Args:
            instant: ``(n, k)`` indices of the instants wanted; by default all.
        """
        if self.time is None:
            return self._points(self._correlate(u), [], None)
        variables, *terms = u.split([len(self.marginals), *self._terms], dim=1)
        paths = [
            xi @ each.modes.to(u).mT
            for xi, each in zip(terms, self.processes.values(), strict=True)
        ]
        if instant is None:
            instant = torch.arange(self.instants, device=u.device)[None]
        else:
            paths = [path.gather(1, instant) for path in paths]
        return self._points(self._correlate(variables), paths, instant)

    def place(self, design: Tensor) -> Points:
        """The points of an ``(n, width)`` design in standard normal space.

        Its last coordinate only orders the points in time; they are spread evenly from end to end.
        """
        if self.time is None:
            return self.at(design)
        variables, paths, clock = design.split([len(self.marginals), len(self.processes), 1], dim=1)
        share = clock.argsort(0).argsort(0).to(clock) / max(len(clock) - 1, 1)
        share = torch.special.ndtr(clock) if len(clock) == 1 else share
        instant = (share * (self.instants - 1)).round().long()
        return self._points(self._correlate(variables), [p[:, None] for p in paths.mT], instant)

    def locate(self, x: Tensor) -> Points:
        """The points of ``(..., d)`` physical values."""
        value = dict(zip(self.names, x.unbind(-1), strict=True))
        scores = [each.to_normal(value[name]) for name, each in self.marginals.items()]
        if self.time is not None:
            position = self.position(value["t"])
            scores += [each.score(value[name], position) for name, each in self.processes.items()]
            scores.append(self._clock(value["t"]))
        return Points(x, torch.stack(scores, dim=-1))

    def position(self, t: Tensor) -> Tensor:
        """Where times lie among the instants, as fractional indices."""
        assert self.time is not None
        time = self.time.to(t)
        before = (torch.searchsorted(time, t.detach().contiguous()) - 1).clamp(0, len(time) - 2)
        return before + ((t - time[before]) / time.diff()[before]).clamp(0, 1)

    def likeliest_sample(self, points: Points) -> Tensor:
        """``(n, dimension)`` the shortest u that passes through each point."""
        parts = [points.scores[:, : len(self.marginals)]]
        if self._factor is not None:
            factor = self._factor.to(points.x)
            parts = [torch.linalg.solve_triangular(factor, parts[0].mT, upper=False).mT]
        for column, each in enumerate(self.processes.values(), start=len(self.marginals)):
            modes = each.modes.to(points.x)[self.position(points.x[:, -1]).round().long()]
            parts.append(
                points.scores[:, column, None] * modes / modes.square().sum(1, keepdim=True)
            )
        return torch.cat(parts, dim=1)

    def gradient_by_scores(self, gradient: Tensor) -> Tensor:
        """``(n, dimension)`` gradients by u, with the variables' entries taken by their scores."""
        if self._factor is None:
            return gradient
        own, rest = gradient.split([len(self.marginals), sum(self._terms)], dim=1)
        own = torch.linalg.solve_triangular(self._factor.to(own), own, upper=False, left=False)
        return torch.cat([own, rest], dim=1)

    def standardise(self, x: Tensor) -> Tensor:
        """``(..., width)`` coordinates of physical points, centred and scaled."""
        varying = x if self.columns == list(range(x.shape[-1])) else x[..., self.columns]
        centre, spread = self._centre.to(x.device), self._spread.to(x.device)
        return torch.addcmul(-centre / spread, varying, 1 / spread)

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
        if isinstance(value, Real):
            self.constants[name] = checks.finite(f"input {name!r}", value)
        elif isinstance(value, Expansion):
            self.processes[name] = value
        elif not isinstance(value, RandomProcess):
            self.marginals[name] = as_marginal(name, value)
        elif self.time is None:
            raise ValueError(
                f"input {name!r} is a RandomProcess, so the problem needs a time axis, as "
                "time=np.linspace(0, 20, 201)"
            )
        else:
            self.processes[name] = expand(name, value, self.time.numpy())

    def _correlate(self, u: Tensor) -> Tensor:
        return u if self._factor is None else u @ self._factor.to(u.device).mT

    def _clock(self, t: Tensor) -> Tensor:
        """Time, with the spread that a uniform variable has in standardised units."""
        assert self.time is not None
        start, end = float(self.time[0]), float(self.time[-1])
        return (t - (start + end) / 2) * (3 / (end - start))

    def _points(self, variables: Tensor, paths: list[Tensor], instant: Tensor | None) -> Points:
        """From ``(n, v)`` scores of the variables and ``(n, k)`` scores of each process."""
        own = list(variables.mT.contiguous()[..., None])
        values = {
            n: each.from_normal(z) for (n, each), z in zip(self.marginals.items(), own, strict=True)
        }
        values |= {
            name: variables.new_full((1, 1), value) for name, value in self.constants.items()
        }
        scores = variables
        if instant is not None and self.time is not None:
            for (name, each), path in zip(self.processes.items(), paths, strict=True):
                values[name] = each.value(path, instant)
            values["t"] = self.time.to(variables)[instant]
            scores = _table([*own, *paths, self._clock(values["t"])])
        return Points(_table([values[name] for name in self.names]), scores)

    def _extent(self) -> tuple[Tensor, Tensor]:
        """Centre and spread of each coordinate, from quantiles: moments do not always exist."""
        levels = torch.tensor([-1.0, 0.0, 1.0], dtype=torch.float64, device="cpu")[:, None]
        instant = None if self.time is None else torch.arange(self.instants, device="cpu")[None]
        paths = [levels.expand(3, self.instants)] * len(self.processes)
        points = self._points(levels.expand(3, len(self.marginals)), paths, instant)
        low, median, high = points.x[:, self.columns].view(3, self.instants, -1)
        drift = (median.amax(0) - median.amin(0)) / 3
        return (median.amax(0) + median.amin(0)) / 2, ((high - low).amax(0) / 2).hypot(drift)


def _table(columns: list[Tensor]) -> Tensor:
    """``(n k, c)`` from c tensors that broadcast to ``(n, k)``, stored column by column."""
    return torch.stack(torch.broadcast_tensors(*columns)).flatten(1).mT
