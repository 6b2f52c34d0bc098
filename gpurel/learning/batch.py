"""Choosing several points that complement each other and the calls still under way."""

from gpurel.inputs.joint import Joint, Sites
from gpurel.kriging.fit import coincide
from gpurel.learning.functions import Choice, Learning
from gpurel.populations.sweep import Sweep


def choose_batch(
    joint: Joint,
    learning: Learning,
    sweep: Sweep,
    pending: Sites,
    count: int,
    confidence: float,
    confirming: bool,
) -> Sites:
    """Up to `count` new points, each the best once those before it have lowered the variance."""
    candidates = learning.shortlist(sweep)
    candidates = candidates[~coincide(joint, candidates.x, sweep.surrogate.sites.x)]
    taken = pending
    for _ in range(count):
        candidates = candidates[~coincide(joint, candidates.x, taken.x)]
        if len(candidates) == 0:
            break
        choice = Choice(sweep, sweep.surrogate.believing(taken), candidates, confidence, confirming)
        best = learning.score(choice).argmax()
        taken = Sites.join([taken, candidates[best[None]]])
    return taken[len(pending) :]
