"""The format on disk, and how an older one becomes it."""

import json
import math
import shutil
import sqlite3
from contextlib import closing
from unittest import mock

import numpy as np
import pytest
from helpers import in_two, run
from stores import make_version_2

import gpurel as gr
from gpurel.storage import rows, strict_json
from gpurel.storage.file import StoreFile, opened

RELEASED = sorted(make_version_2.FOLDER.glob("*.db"))
JSON_COLUMNS = {
    "problem": ["description"],
    "analyses": ["summary"],
    "events": ["shapes", "note"],
    "contents": ["tallies"],
}


def query(path, statement, *values):
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        return database.execute(statement, values).fetchall()


def contents(path):
    with opened(path) as file, np.printoptions(floatmode="unique", threshold=10**6):
        analyses = [(each, file.summary(each.id), file.events(each.id)) for each in file.analyses()]
        return repr((file.description(), analyses))


def assert_strict_json(path):
    for table, columns in JSON_COLUMNS.items():
        for column in columns:
            for (text,) in query(path, f"SELECT json_extract({column}, '$') FROM {table}"):
                json.loads(text or "null", parse_constant=pytest.fail)


@pytest.mark.parametrize("released", RELEASED, ids=lambda each: each.stem)
def test_a_released_store_is_read_as_it_is_and_upgraded_with_nothing_lost(released, path):
    shutil.copy(released, path)
    before = contents(path)
    assert path.read_bytes() == released.read_bytes()
    with opened(path) as file:
        file.upgrade()
    assert query(path, "PRAGMA user_version") == [(3,)] and contents(path) == before
    assert_strict_json(path)


def test_an_upgrade_that_fails_leaves_the_old_store(path):
    shutil.copy(released := make_version_2.FOLDER / "version_2_system.db", path)
    with (
        mock.patch.object(StoreFile, "_fill", side_effect=KeyboardInterrupt),
        pytest.raises(KeyboardInterrupt),
        opened(path) as file,
    ):
        file.upgrade()
    assert path.read_bytes() == released.read_bytes()


def test_an_upgrade_gives_no_new_checksum_to_a_damaged_event(path):
    shutil.copy(make_version_2.FOLDER / "version_2_system.db", path)
    query(path, "UPDATE events SET g = zeroblob(length(g)) WHERE position = 4")
    with pytest.raises(gr.StoreError, match="event 4"), opened(path) as file:
        file.upgrade()
    assert query(path, "PRAGMA user_version") == [(2,)]


def test_numbers_that_are_not_finite_come_back_from_strict_json(path):
    result = run(in_two(lambda x1, x2: 9 - x1), "mcs", population=100, store=path)
    assert_strict_json(path)
    assert "$number" in query(path, "SELECT summary FROM analyses")[0][0]
    assert repr(gr.load(path).history) == repr(result.history)
    data = {"NaN": ["NaN", "inf", math.nan, [-math.inf, math.inf]], "$number": 1.0}
    assert repr(strict_json.loads(strict_json.dumps(data))) == repr(data)


def add_to_notes(path, more):
    for row in query(path, "SELECT * FROM events WHERE kind = 'answer'"):
        row = rows.EventRow(*row)
        row = row._replace(note=json.dumps(json.loads(row.note) | more))
        statement = "UPDATE events SET note = ?, checksum = ? WHERE position = ?"
        query(path, statement, row.note, row.checksum_in(3), row.position)


def test_a_reader_passes_over_a_new_key_unless_it_is_needed(path):
    problem = in_two(lambda x1, x2: 2 - x1)
    first = run(problem, store=path, max_calls=10)
    add_to_notes(path, {"calls": [{"id": "a7", "cost": 12.5, "gradient": [-1, 0]}]})
    with opened(path) as file:
        file.describe(file.description() | {"models": ["coarse", "fine"]})
        summary = file.summary(1)
        file.summarise(1, summary | {k: summary[k] | {"new": 1} for k in ("audit", "provenance")})
    assert gr.load(path).to_dict() == first.to_dict()
    assert run(problem, store=path, max_calls=11).calls == 11
    with opened(path) as file:
        assert file.description()["models"] == ["coarse", "fine"]
    add_to_notes(path, {"needs": ["censoring"]})
    for reading in (gr.load, lambda store: run(problem, data=store)):
        with pytest.raises(gr.StoreError, match="knows censoring"):
            reading(path)
