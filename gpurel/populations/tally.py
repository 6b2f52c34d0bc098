"""The weighted count of failed samples, and its sampling error."""

import math
from dataclasses import dataclass, replace

from scipy import special
from torch import Tensor


@dataclass(frozen=True)
class Tally:
    """Running sums over a population of `size` independent samples, or families of samples.

    Attributes:
        failures: how many samples failed.
        total: the sum of their weights.
        squares: the sum of their squared weights, a family's weights being added first.
        fourths: the same for fourth powers, which tell how well `squares` is known.
        unseen: the upper bound if none failed and weights are unequal.
    """

    size: int
    equal_weights: bool
    failures: int = 0
    total: float = 0.0
    squares: float = 0.0
    fourths: float = 0.0
    unseen: float = 1.0

    def plus(self, weight: Tensor, failed: Tensor, family: Tensor | None = None) -> "Tally":
        terms = weight[failed]
        failures = len(terms)
        if family is not None:
            # Families are independent where chains are not (Chan and Lai, "A general theory of
            # particle filters in hidden Markov models and some applications").
            terms = terms.new_zeros(int(family.max()) + 1).index_add_(0, family[failed], terms)
        return replace(
            self,
            failures=self.failures + failures,
            total=self.total + float(terms.sum()),
            squares=self.squares + float(terms.square().sum()),
            fourths=self.fourths + float(terms.pow(4).sum()),
        )

    def resized(self, size: int) -> "Tally":
        """The same samples as the first part of a larger population."""
        share = self.size / size
        return replace(
            self,
            size=size,
            total=self.total * share,
            squares=self.squares * share**2,
            fourths=self.fourths * share**4,
        )

    @property
    def pf(self) -> float:
        return self.failures / self.size if self.equal_weights else min(self.total, 1.0)

    @property
    def cov(self) -> float:
        """Coefficient of variation of `pf` (Wang and Shafieezadeh, Eq. 13, for equal weights)."""
        if self.failures == 0:
            return math.inf
        if self.equal_weights:
            return math.sqrt((1 - self.pf) / self.failures)
        return math.sqrt(max(self.squares / self.total**2 - 1 / self.size, 0))

    def interval(self, confidence: float) -> tuple[float, float]:
        """Clopper and Pearson's for equal weights; otherwise Student's, on the logarithm."""
        tail, count, rest = (1 - confidence) / 2, self.failures, self.size - self.failures
        if self.equal_weights or (self.cov == 0 and rest == 0):
            low = special.betaincinv(count, rest + 1, tail) if count else 0.0
            return float(low), float(special.betaincinv(count + 1, rest, 1 - tail) if rest else 1)
        if count == 0:
            return 0.0, self.unseen
        freedom = max(self.squares**2 / max(self.fourths, 1e-300), 2.0)
        factor = math.exp(special.stdtrit(freedom, 1 - tail) * math.sqrt(math.log1p(self.cov**2)))
        return self.pf / factor, min(self.pf * factor, 1.0)
