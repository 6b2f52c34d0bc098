"""Observations bound to a problem's inputs."""

import inspect
from collections.abc import Mapping, Sequence

import numpy as np
import torch
from torch import Tensor

from gpurel import checks
from gpurel.inputs.conditional import ancestors
from gpurel.inputs.model import InputModel
from gpurel.inputs.observations import Likelihood, Observation

_CONFLICT = 5.0  # standard deviations


class LogLikelihood:
    """The joint log-likelihood of independent observations, as a function of samples."""

    def __init__(
        self, inputs: InputModel, observations: Sequence[Observation], prior: Tensor
    ) -> None:
        """Check the observations against the problem, and try them on `prior` samples."""
        self.observations, self._inputs = tuple(observations), inputs
        self._arguments = [_arguments(inputs, each) for each in observations]
        read = [list(each.values()) for each in self._arguments]
        self._instants = list(map(inputs.instant_of, observations, read))
        self._spreads: list[float] = []
        self.doubts: list[str] = []
        for each, values in zip(observations, self._quantities(prior), strict=True):
            if np.isnan(values).any() or (
                isinstance(each, Likelihood) and (values == np.inf).any()
            ):
                raise ValueError(f"{each!r} is not a number for some likely values of the inputs")
            self._spreads.append(_spread(values))
            if isinstance(each, Likelihood) and _like_a_probability(values):
                self.doubts.append(
                    f"{each!r} is never negative, as a probability or a density would be. It must "
                    "return the logarithm: np.log(p), and not p."
                )

    def __call__(self, u: Tensor) -> Tensor:
        """``(n,)`` at ``(n, dimension)`` samples."""
        terms = zip(self.observations, self._quantities(u), self._spreads, strict=True)
        with np.errstate(all="ignore"):
            total = sum(each._log_likelihood(values, spread) for each, values, spread in terms)
        return u.new_tensor(total).nan_to_num(-np.inf, -np.inf, -np.inf)

    def conflicts(self, posterior: Tensor) -> dict[Observation, float]:
        """The observations that even these posterior samples miss, and by how many deviations."""
        pairs = zip(self.observations, self._quantities(posterior), strict=True)
        return {
            each: misfit for each, values in pairs if (misfit := each._misfit(values)) > _CONFLICT
        }

    def _quantities(self, u: Tensor) -> list[np.ndarray]:
        if (count := self._inputs.parts(len(u))) > 1:
            parts = zip(*map(self._quantities, u.chunk(count)), strict=True)
            return list(map(np.concatenate, parts))
        tables, read = {}, {name for names in self._arguments for name in names.values()}
        for instant in set(self._instants):
            index = torch.full_like(u[:, :1], instant, dtype=torch.long)
            tables[instant] = self._inputs.by_name(self._inputs.at(u, index).x.cpu().numpy(), read)
        return [
            _evaluate(each, {key: tables[instant][name] for key, name in names.items()}, len(u))
            for each, names, instant in zip(
                self.observations, self._arguments, self._instants, strict=True
            )
        ]


def _like_a_probability(values: np.ndarray) -> bool:
    low, high = values.min(), values.max()
    return bool(0 <= low < high and (high <= 1 or low < 0.01 * high))


def _spread(values: np.ndarray) -> float:
    """The typical gap between distinct values, summed over them: a range that ignores outliers."""
    gaps = np.diff(np.unique(values[np.isfinite(values)]))
    return float(np.quantile(gaps, 0.25, method="lower") * len(gaps)) if len(gaps) else 1.0


def _evaluate(observation: Observation, inputs: Mapping[str, np.ndarray], count: int) -> np.ndarray:
    if isinstance(observation.quantity, str):
        return inputs[observation.quantity]
    try:
        with np.errstate(all="ignore"):
            answer = observation.quantity(
                **{name: column.copy() for name, column in inputs.items()}
            )
        return np.asarray(answer, dtype=float).reshape(count)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{observation!r} must take NumPy arrays and return one value for each point: {error}"
        ) from error


def _arguments(inputs: InputModel, observation: Observation) -> dict[str, str]:
    """The inputs that an observation reads, by the keywords that it has for them."""
    if isinstance(observation.quantity, str):
        names = [observation.quantity]
        if observation.quantity in inputs.fields:
            raise ValueError(
                f"{observation!r} observes a whole field. Give a function that picks its point, "
                f"as lambda {names[0]}: {names[0]}[:, 0]"
            )
    else:
        parameters = inspect.signature(observation.quantity).parameters.values()
        names = [
            p.name
            for p in parameters
            if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
            and (
                p.default is p.empty
                or checks.spelled_as(p.name, inputs.declared) in inputs.declared
            )
        ]
        if any(p.kind is p.VAR_KEYWORD for p in parameters):
            timeless = [*inputs.marginals, *inputs.constants, *inputs.fields]
            taken = {checks.spelled_as(name, inputs.declared) for name in names}
            offered = timeless if observation.time is None else inputs.declared
            names += [name for name in inputs.declared if name in offered and name not in taken]
    keyed = {name: checks.spelled_as(name, inputs.declared) for name in names}
    for name in keyed.values():
        if name not in inputs.declared:
            raise ValueError(
                f"{observation!r} observes {name!r}, which is not an input."
                f"{checks.suggestion(name, inputs.declared)} The inputs are: "
                + checks.listed(inputs.declared)
            )
    if chosen := sorted(
        ancestors(inputs.dependents, list(keyed.values())) & set(inputs.parameters)
    ):
        raise ValueError(
            f"{observation!r} depends on the parameter {chosen[0]!r}, whose value in that "
            "observation is not known"
        )
    if not any(name in inputs.owners for name in keyed.values()):
        raise ValueError(f"{observation!r} observes no random input, so it can update nothing")
    return keyed
