"""What a release stored opens whole, and goes on as the same analysis."""

import json
import shutil
import sqlite3
import warnings
from contextlib import closing

import numpy as np
import pytest
from helpers import run
from stores import make_version_1, make_version_1_unfinished

import gpurel as gr

UNFINISHED = json.loads((make_version_1.FOLDER / "version_1_unfinished.json").read_text())


def opened(name, path, expected):
    shutil.copy(make_version_1.FOLDER / f"version_1_{name}.db", path)
    loaded = gr.load(path)
    found = json.loads(json.dumps(loaded.to_dict()))
    assert {key: found[key] for key in expected} == expected
    return loaded


def analyses_in(path):
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute("SELECT count(*) FROM analyses").fetchone()[0]


@pytest.mark.parametrize("name", make_version_1.STUDIES)
def test_a_version_1_store_opens_whole_and_resumes(name, path):
    expected = json.loads((make_version_1.FOLDER / "version_1.json").read_text())[name]
    between = expected.pop("between", None)
    loaded = opened(name, path, expected)
    if between:
        assert loaded.surrogate.predict(loaded.x.mean(0))[0] == pytest.approx(between, rel=1e-4)
    problem, options = make_version_1.STUDIES[name]
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        resumed = run(problem(), store=path, **options)
    assert np.array_equal(resumed.x[: loaded.calls], loaded.x)
    assert resumed.pf == pytest.approx(loaded.pf, rel=0.2)
    assert analyses_in(path) == 1


def test_a_store_of_a_changed_method_goes_on_as_the_same_analysis(path):
    loaded = opened("changed", path, UNFINISHED["changed"])
    method = make_version_1_unfinished.changed_method()
    resumed = run(make_version_1.static_problem(), method, store=path)
    assert loaded.status == "budget_exhausted" and resumed.converged
    assert np.array_equal(resumed.x[: loaded.calls], loaded.x) and analyses_in(path) == 1


def test_a_store_with_points_pending_calls_those_first(path):
    loaded, pending = opened("pending", path, UNFINISHED["pending"]), UNFINISHED["pending_x"]
    study = gr.Study(make_version_1.static_problem(), store=path, batch=3, progress=False)
    assert study.pending.tolist() == pending and len(pending) == 2
    resumed = study.run()
    assert resumed.x[: loaded.calls + 2].tolist() == loaded.x.tolist() + pending
    assert resumed.converged and analyses_in(path) == 1
