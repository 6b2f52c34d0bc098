"""How two more version 1 stores were made, by the first release. They must never be made again."""

import json

from stores.make_version_1 import FOLDER, static_problem

import gpurel as gr
from gpurel import parts


def changed_method():
    """Every part is replaced, so the store's key holds the repr of each."""
    return gr.get_method(
        "auto",
        design=parts.SphereDesign(size=11),
        surrogate=parts.AutoKriging(noisy=True),
        population=parts.AdaptiveImportance(),
        learning=parts.SUR(),
        stopping=parts.IntervalWidth(repeats=3),
        estimator="sign",
    )


if __name__ == "__main__":
    problem = static_problem()
    changed = gr.analyze(
        problem, changed_method(), store=FOLDER / "version_1_changed.db", seed=0, max_calls=12
    )
    study = gr.Study(problem, store=FOLDER / "version_1_pending.db", seed=0, batch=3)
    study.tell(design := study.ask(), problem.evaluate(design))
    first = study.ask()[:1]
    study.tell(first, problem.evaluate(first))
    expected = {
        "changed": changed.to_dict(),
        "pending": study.result().to_dict(),
        "pending_x": study.pending.tolist(),
    }
    (FOLDER / "version_1_unfinished.json").write_text(json.dumps(expected))
