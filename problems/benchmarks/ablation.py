"""`auto` with each of its parts turned off in turn, on restated problems.

They are the open set's limit states of up to six inputs, and two members each of the kinds `nested`
and `polylines`. Four parts serve a kind of problem that those lack, and are also tried on that.
"""

import os
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from unittest.mock import patch

import numpy as np
from harness import each_seed, main
from unseen import from_practice, generated, sum_of_exponentials, summary

import gpurel as gr
import gpurel_problems
from gpurel.surrogates.kriging.straightening import Straightened
from gpurel_problems import engineering, trials

EFFORT = {"max_calls": 200, "batch": 4}
SPECS = gr.parts.AutoKriging.specs


def with_specs(change):
    def specs(self, *arguments):
        return list(dict.fromkeys(filter(None, map(change, SPECS(self, *arguments)))))

    return patch.object(gr.parts.AutoKriging, "specs", specs)


def unstraightened(projector, z, g):
    return Straightened(g, np.zeros((z.shape[1], g.shape[1])), np.zeros(g.shape[1]))


# The patch that turns a part off, and the changes to the method and to its options.
OFF = {
    "nothing": (nullcontext, {}, {}),
    "the warp": (partial(with_specs, lambda s: replace(s, warped=False)), {}, {}),
    "the ridge": (partial(with_specs, lambda s: not s.directions and s), {}, {}),
    "the hinged trend": (partial(with_specs, lambda s: s.trend != "hinged" and s), {}, {}),
    "the additive trend": (partial(with_specs, lambda s: s.trend != "additive" and s), {}, {}),
    "plateaus": (partial(with_specs, lambda s: replace(s, censored=False)), {}, {}),
    "follow-ups": (
        partial(patch, "gpurel.sources.audit.source.AuditSource._measure_slope"),
        {},
        {},
    ),
    "the padding": (nullcontext, {"estimator": gr.parts.MedianEstimator()}, {}),
    "the audit": (nullcontext, {}, {"audit": 0}),
    "straightening": (
        partial(patch, "gpurel.surrogates.kriging.shared.straightened", unstraightened),
        {},
        {},
    ),
}


def one(job: tuple) -> trials.Trial:
    part, build, seed = job
    turned_off, changes, options = OFF[part]
    method, options = gr.get_method("auto", **changes), {**EFFORT, **options}
    case = trials.Case(f"{part}, {build.func.__name__}{build.args}", build, method, {}, options)
    with turned_off():
        (trial,) = trials.run_trials([case], [seed], record=os.environ.get("GPUREL_RECORD"))
    return replace(trial, label=part)


def _compared(parts: list[str], problems: list[tuple]) -> None:
    runs = each_seed(one, [(part, *problem) for problem in problems for part in parts])
    groups = {part: [run for run in runs if run.label == part] for part in parts}
    summary("turned off", groups, total=False)


def parts(seeds: range) -> None:
    small = [key for key, build in engineering.LIMIT_STATES.items() if len(build().names) <= 6]
    problems = []
    for seed in seeds:
        builds = [partial(from_practice, key, 100 * seed + i) for i, key in enumerate(small)]
        members = enumerate(["nested", "polylines"] * 2, start=100 * seed)
        builds += [partial(generated, kind, member) for member, kind in members]
        problems += [(build, seed) for build in builds]
    _compared([part for part in OFF if part != "straightening"], problems)


def restated(name: str, statement: int, **parameters) -> gr.Problem:
    return gpurel_problems.restate(gpurel_problems.load(name, **parameters), statement)


def exponentials(statement: int) -> gr.Problem:
    """Its inputs are left as they are, since a rotation would end their being additive."""
    return gpurel_problems.restate(sum_of_exponentials(), statement, only="rising")


def plain_exponentials(seed: int) -> gr.Problem:
    return sum_of_exponentials()


def own_kinds(seeds: range) -> None:
    kinds = {
        "a resonance": ("the ridge", partial(restated, "oscillator-2dof")),
        "a sum of exponentials": ("the additive trend", exponentials),
        "that sum, not restated": ("the additive trend", plain_exponentials),
        "limits on both sides": ("follow-ups", partial(generated, "two-sided")),
        "a truss of 29 modes": ("straightening", partial(restated, "pratt-truss", system=True)),
    }
    jobs = {
        f"{kind}: {each}": [(each, partial(build, seed), seed) for seed in seeds]
        for kind, (part, build) in kinds.items()
        for each in ("nothing", part)
    }
    runs = iter(each_seed(one, [job for group in jobs.values() for job in group]))
    summary("turned off", {label: [next(runs) for _ in seeds] for label in jobs}, total=False)


if __name__ == "__main__":
    main({"parts": (1, parts), "own_kinds": (2, own_kinds)}, __doc__)
