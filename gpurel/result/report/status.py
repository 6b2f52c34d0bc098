"""The verdict at the top of the page."""

from gpurel.methods import run
from gpurel.outcome import Outcome
from gpurel.result.report import page
from gpurel.result.report.subject import Subject

_UNFINISHED = {
    run.RUNNING: "The study had not finished: it was interrupted, or is still under way. Run it "
    "again with its store, or with this result as data, to go on.",
    run.BUDGET_EXHAUSTED: "The budget of solver calls, max_calls, was spent before the method met "
    "its stopping rule. Go on with a larger budget.",
    run.NO_FAILURE_FOUND: "The search found no failure. That does not prove that there is none. "
    "Check the limit state, and the ranges of the inputs.",
    run.POPULATION_TOO_SMALL: "The samples on which Pf is estimated are too few for this Pf and "
    "this tolerance. Use a larger population, or a method that is made for rare events.",
    run.NEEDS_MORE_CALLS: "The surrogate was trained before the latest observations, and does not "
    "meet the tolerance under them. Go on with this result as data.",
    run.STALLED: "The method could not go on, or could not resolve Pf. Read the warnings, and try "
    "another method.",
    run.TARGET_NOT_MET: "No design was found that meets the target. The design shown is the "
    "safest that was found, and it is not acceptable.",
}
_MOSTLY_FAILS = 0.9


def banner(subject: Subject) -> page.Html:
    result = subject.result
    texts = [f"{subject.headline}.", f"Status: {result.status}. {_meaning(result)}"]
    flipped = subject.draw is None and result.pf > _MOSTLY_FAILS
    if flipped:
        texts.append("Nearly everything fails. Failure is g ≤ 0, so check the sign of g.")
    if result.warnings:
        texts.append(f"It has {page.counted(len(result.warnings), 'warning')}, given below.")
    if not result.converged:
        missed = " The target is not met." * (result.status == run.TARGET_NOT_MET)
        lead = f"This analysis has not converged.{missed} Do not rely on its figures."
        return page.box("alarm", lead, texts)
    caveats = ["with warnings"] * bool(result.warnings)
    caveats += ["with no bound on its error"] * (result.interval is None)
    lead = f"This analysis converged{', but ' * bool(caveats)}{' and '.join(caveats)}."
    return page.box("caution" if caveats or flipped else "sound", lead, texts)


def _meaning(result: Outcome) -> str:
    if not result.converged:
        return _UNFINISHED[result.status]
    calls = page.counted(result.calls + len(result.failed_x), "solver call")
    return f"The method {result.method} met its stopping rule, with {calls}."
