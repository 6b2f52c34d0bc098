"""Detecting a limit state that is the minimum of many margins, and is better stated as a system."""

import numpy as np

from gpurel.surrogates.kriging.hinged import HingedHyperparameters
from gpurel.surrogates.surrogate import Surrogate
from gpurel_kernels.conditioning import leave_one_out

_SLOW = 100  # calls, before which a run needs no advice
_MANY, _CALLS_A_MARGIN = 4, 3
_ALL_AROUND = 0.9  # of the first calls
_UNEXPLAINED = 0.1  # of the variance of g. A smooth g leaves far less after so many calls


def many_margins(surrogate: Surrogate) -> list[str]:
    """The warning for a run that has not converged, if its calls show either sign."""
    if surrogate.g.shape[1] > 1 or surrogate.valued.sum() < _SLOW:
        return []
    if (count := _margins(surrogate)) >= _MANY:
        sign = f"At least {count} different margins govern it at the calls."
    elif _falls_all_around(surrogate):
        sign = "It falls in every direction from the median, and no smooth model explains how."
    else:
        return []
    return [
        f"g seems to be the least of many margins. {sign} Return all the margins, as of each "
        "member or each instant, and state system='series'. That takes far fewer calls."
    ]


def _margins(surrogate: Surrogate) -> int:
    model = surrogate.models[0]
    if not isinstance(model.hyperparameters, HingedHyperparameters):
        return 0
    hinges, z = model.hyperparameters.hinges, model.posterior.points.cpu().numpy()
    calls = np.bincount(hinges.shares(z)[0][1:].argmax(0), minlength=hinges.count)
    return int((np.bincount(hinges.branches(), calls) >= _CALLS_A_MARGIN).sum())


def _falls_all_around(surrogate: Surrogate) -> bool:
    """The first calls lie in all directions, so half of them would be above a single margin."""
    g = surrogate.g[:, 0].cpu().numpy()
    middle = int(surrogate.points.scores.norm(dim=1).argmin())
    first = np.delete(g, middle)[: _SLOW // 5]
    return bool((first < g[middle]).mean() >= _ALL_AROUND) and _unexplained(surrogate)


def _unexplained(surrogate: Surrogate) -> bool:
    """Whether the calls are poorly predicted from one another, beside their own spread."""
    posterior = surrogate.models[0].posterior
    errors = posterior.values - leave_one_out(posterior)[0]
    spread = posterior.values - posterior.values.median()
    return bool(errors.square().median() > _UNEXPLAINED * spread.square().median())
