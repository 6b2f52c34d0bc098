import pytest
from helpers import in_two, run

import gpurel as gr
import gpurel_problems
from gpurel_problems import compare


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
