import json
import math

import numpy as np
import pytest
from helpers import in_two, run

import gpurel as gr
import gpurel_problems
from gpurel_problems import compare
from gpurel_problems.trials import Case


def test_the_table_has_what_single_analyses_give():
    found = compare("oscillator", ["form", "mcs"], [3, 4], progress=False)
    single = run(gpurel_problems.oscillator(), "mcs", seed=4)
    last = found.trials[-1]
    assert (last.label, last.pf, last.calls) == ("oscillator, mcs", single.pf, single.calls)
    assert last.error == pytest.approx(single.pf / 2.861e-2 - 1)
    form, mcs = (row.split(" | ") for row in str(found).splitlines()[2:])
    assert form[8] == "-" and mcs[1] == f"{(found.trials[2].calls + single.calls) / 2:.1f}"


def test_a_record_resumes_even_if_its_last_line_was_cut_short(tmp_path):
    calls, record = [], tmp_path / "runs.jsonl"
    problems = {"<mine>": in_two(lambda x1, x2: calls.append(1) or 2 - x1)}
    first = compare(problems, "form", 2, record=record, progress=False)
    each = len(calls) // 2
    record.write_text(record.read_text()[:-20])
    again = compare(problems, "form", 3, record=record, progress=False)
    assert again.trials[0].seconds == first.trials[0].seconds and len(calls) == 4 * each
    compare(problems, "form", 3, record=record, progress=False)
    assert len(calls) == 4 * each and "&lt;mine&gt;" in again._repr_html_()
    record.write_text("x,g\n1,2\n")
    with pytest.raises(ValueError, match="line 1"):
        compare(problems, "form", 1, record=record)


# Format 1, as released.
_LINE = (
    '{"format": 1, "key": "(\'Tr\\u00e4ger, form\', \'form\', {}, [], 0, None)", '
    '"label": "Tr\\u00e4ger, form", "seed": 0, "calls": 77, "iterations": 1, "pf": 0.25, '
    '"error": NaN, "held": null, "converged": true, "warned": false, "seconds": 0.5}'
)


def _resume(record, seeds=2):
    problems = {"Tr\u00e4ger": in_two(lambda x1, x2: 2 - x1)}
    return compare(problems, "form", seeds, record=record, progress=False).trials


@pytest.mark.parametrize(
    "saved",
    [
        f"\n{_LINE}".encode(),
        f"{_LINE}\r\n".encode("utf-8-sig"),
        f"{_LINE}\r\n".encode("utf-16"),
        _LINE.encode("utf-16-be"),
        _LINE.encode("utf-16") + b"\x1a",
        _LINE.encode() + b"\x1a",
        (_LINE * 2).encode(),
        json.dumps(json.loads(_LINE) | {"note": 1}, sort_keys=True, indent=2).encode(),
        _LINE.replace("NaN", "null").replace(": 77", ":77.0").replace('": ', '":').encode(),
        _LINE.replace("\\u00e4", "a\u0308").encode(),
        "\n".join(_LINE[:end] for end in range(len(_LINE) + 1)).encode(),
    ],
    ids=lambda saved: str(len(saved)),
)
def test_a_record_is_read_and_added_to_however_it_was_saved(tmp_path, saved):
    record = tmp_path / "runs.jsonl"
    record.write_bytes(saved)
    old, new = _resume(record)
    assert (old.label, repr(old.calls), old.pf, repr(old.error)) == (new.label, "77", 0.25, "nan")
    grown = record.read_bytes()
    assert repr(_resume(record)) == repr((old, new)) and record.read_bytes() == grown


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (_LINE.replace("0.25", '"n/a"'), "pf must be a number"),
        (_LINE.replace("true", '"false"'), "converged must be true or false"),
        (_LINE.replace('"seed": 0, ', ""), "seed is missing"),
        (_LINE.replace("0.5}", "0.5,}"), "is not the JSON of an analysis"),
        (_LINE.replace('"format": 1', '"format": 2'), "its format is 2"),
        (f"[{_LINE}]", "a JSON object on each line"),
    ],
    ids=range(6),
)
def test_a_damaged_record_is_refused_and_left_as_it_is(tmp_path, line, message):
    record = tmp_path / "runs.jsonl"
    record.write_text(text := f"{_LINE}\n{line}")
    with pytest.raises(ValueError, match=f"runs.jsonl, line 2: .*{message}"):
        _resume(record)
    assert record.read_text() == text


def test_a_record_tells_observations_apart_by_their_numbers(tmp_path):
    record = tmp_path / "runs.jsonl"

    def trial(value):
        seen, problems = gr.Measurement("x1", value=value, std=1), {"p": in_two(lambda x1, x2: -x1)}
        table = compare(problems, "mcs", 1, record=record, progress=False, observations=seen)
        return table.trials[0]

    low, high = trial(-1), trial(1)
    assert low.pf < 0.3 < 0.7 < high.pf and trial(-1).seconds == low.seconds
    line = json.loads(record.read_text().splitlines()[1])
    record.write_text(json.dumps(line | {"key": line["key"].rpartition(" ")[0]}))
    with pytest.warns(UserWarning, match="does not say what values were observed"):
        assert trial(-1).seconds == low.seconds


def test_a_record_tells_wrapped_quantities_apart():
    first, second = (
        Case("p", None, options={"observations": gr.Bound(np.vectorize(quantity), above=0)})
        for quantity in (lambda x1: x1, lambda x1: -x1)
    )
    assert first.key(0) != second.key(0)


def test_the_reference_is_that_of_the_observations_given():
    frame = gpurel_problems.updating_frame()

    def reference(observations):
        (trial,) = compare(
            "updating-frame", "mcs", 1, observations=observations, progress=False
        ).trials
        return trial.pf / (1 + trial.error)

    assert reference(()) == pytest.approx(frame.prior_reference)
    assert reference(reversed(frame.observations)) == pytest.approx(frame.reference)
    assert math.isnan(reference(frame.observations[0]))


@pytest.mark.slow
def test_processes_give_the_same_trials():
    alone, shared = (compare("oscillator", "mcs", 2, workers=n, progress=False) for n in (1, 2))
    assert [trial.pf for trial in alone.trials] == [trial.pf for trial in shared.trials]


@pytest.mark.parametrize(
    ("problems", "methods", "message"),
    [
        ("oscilator", "form", "Did you mean 'oscillator'"),
        ("oscillator", {"mine": "from"}, "unknown method"),
        ([gpurel_problems.oscillator()], "form", "give a dict"),
        ("oscillator", [gr.get_method("gelf")] * 2, "give a dict"),
    ],
)
def test_bad_arguments_are_refused_before_any_run(problems, methods, message):
    with pytest.raises(ValueError, match=message):
        compare(problems, methods)
