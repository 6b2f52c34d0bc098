"""The random variables of a problem: from their scores to their values, and back."""

import copy
import math
from collections.abc import Mapping

import numpy as np
from torch import Tensor

from gpurel.inputs.conditional import Dependent
from gpurel.inputs.families import Families
from gpurel.inputs.marginals import Marginal

_UNLIKELY = 5.0  # score of any input, beyond which a conditional one need have no distribution


class Variables:
    """Marginals, of which those of the `dependents` only give them a scale.

    Attributes:
        stepped: the indices of those with atoms. Many scores give such a variable one value, so
            a point keeps only the score in the middle of them.
    """

    def __init__(
        self,
        marginals: Mapping[str, Marginal],
        dependents: Mapping[str, Dependent],
        constants: Mapping[str, float],
    ) -> None:
        self._marginals, self._dependents, self._constants = marginals, dependents, constants
        self._rows = {name: row for row, name in enumerate(marginals)}
        self._families = Families(list(marginals.values()))
        self._own_atoms = [n for n, m in marginals.items() if n not in dependents and m.has_atoms]
        given = [name for name, each in dependents.items() if each.has_atoms]
        self.stepped = sorted(self._rows[name] for name in (*self._own_atoms, *given))

    @property
    def combinations(self) -> float:
        """How many different points they can make; a discrete `Conditional` counts as many."""
        counts = [self._marginals[name].combinations for name in self._own_atoms]
        if len(self.stepped) < len(self._marginals) or math.inf in counts:
            return math.inf
        return min(math.prod(counts) * 1000 ** len(self._dependents), 10**18)

    def relaxed(self) -> "Variables":
        """The same, with `Marginal.relaxed` ones."""
        own = {name: self._marginals[name].relaxed for name in self._own_atoms}
        relaxed = copy.copy(self)
        relaxed._families = Families(list({**self._marginals, **own}.values()))
        relaxed._own_atoms = []
        return relaxed

    def values(self, scores: Tensor) -> tuple[Tensor, Tensor]:
        """``(v, n)`` values at ``(n, v)`` scores, and the scores that their points keep."""
        rows = self.marginal_values(scores)
        if self._dependents:
            rows = self._with_dependents(rows, scores)
        if not self._own_atoms and not any(each.has_atoms for each in self._dependents.values()):
            return rows, scores
        kept = scores.clone()
        for name in self._own_atoms:
            kept[:, self._rows[name]] = self._marginals[name].to_normal(rows[self._rows[name]])
        for name, each in self._dependents.items():
            if each.has_atoms:
                kept[:, self._rows[name]] = kept.new_tensor(each.score(self._known(rows)))
        return rows, kept

    def marginal_values(self, scores: Tensor) -> Tensor:
        """``(v, n)`` each one's own quantile, whatever the others are."""
        return self._families.from_normal(scores.mT.contiguous())

    def scores(self, value: Mapping[str, Tensor]) -> list[Tensor]:
        return [
            self._dependents[name].differentiable_score(value)
            if name in self._dependents
            else each.to_normal(value[name])
            for name, each in self._marginals.items()
        ]

    def _known(self, rows: Tensor) -> dict[str, np.ndarray]:
        read = {p for each in self._dependents.values() for p in each.parents.values()}
        return {
            name: np.full(rows.shape[1], self._constants[name])
            if name in self._constants
            else rows[self._rows[name]].cpu().numpy()
            for name in (*read, *self._dependents)
        }

    def _with_dependents(self, rows: Tensor, scores: Tensor) -> Tensor:
        known = self._known(rows)
        for name, each in self._dependents.items():
            values = each.value(scores[:, self._rows[name]].cpu().numpy(), known)
            if (bad := np.flatnonzero(~np.isfinite(values))).size:
                likely = scores[bad.tolist()].norm(dim=1).cpu().numpy() < _UNLIKELY
                if likely.any():
                    raise each.refusal(known, bad[likely][0])
                values[bad] = known[name][bad]
            known[name] = values
            rows[self._rows[name]] = rows.new_tensor(values)
        return rows
