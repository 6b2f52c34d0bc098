"""No writer destroys a store or a model."""

import functools

import pytest
from helpers import in_one, run

import gpurel as gr
import gpurel_problems
from gpurel.cli import main

MODEL = """import gpurel as gr
def g(x):
    raise SystemExit("a call was paid for")
problem = gr.Problem({"x": gr.Normal(mean=0, std=1)}, g, depends_on="loads.csv")
"""
COMMAND = """import gpurel as gr
solver = gr.Command(["no-such-program"], templates="loads.csv", directory=None)
problem = gr.Problem({"x": gr.Normal(mean=0, std=1)}, solver)
"""
STORES = ["paid.db", "paid.csv", "paid.html", "paid.png", "link.csv"]


def solved(**options):
    return run(in_one(lambda x: 3 - x), "form", **options)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """It has stores under any name, and models. None has changed when the test ends."""
    monkeypatch.chdir(tmp_path)
    for name in STORES[:-1]:
        solved(store=name)
    (tmp_path / "link.csv").symlink_to("paid.db")
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "command.py").write_text(COMMAND)
    (tmp_path / "notepad.py").write_text("a, b = 1, 2\nc = 3\n", "utf-8-sig", newline="\r\n")
    (tmp_path / "loads.csv").write_text("load\n{{x}}\n")
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    yield tmp_path
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


@pytest.mark.parametrize("writer", ["to_csv", "report"])
def test_a_result_replaces_no_store_and_no_model(writer, folder):
    for name in (*STORES, "model.py", "notepad.py"):
        with pytest.raises(FileExistsError, match="will not replace it"):
            getattr(solved(), writer)(name)


def test_a_record_of_compare_is_not_added_to_a_store_or_a_model(folder):
    compare = functools.partial(gpurel_problems.compare, ["oscillator"], ["form"], seeds=1)
    for name in ("paid.db", "model.py"):
        with pytest.raises(ValueError, match=name):
            compare(record=name)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("model.py --csv paid.db", "is a store"),
        ("model.py --csv paid.csv --data paid.csv", "is a store"),
        ("model.py --csv link.csv", "is a store"),
        ("model.py --plot paid.png", "is a store"),
        ("model.py --report paid.html", "is a store"),
        ("model.py --csv model.py", "does not end in .csv"),
        ("model.py --csv loads.csv", "part of the model"),
        ("command.py --csv loads.csv", "part of the model"),
        ("model.py --csv new.db --store ./new.db", "would be overwritten"),
        ("model.py --csv new.png --plot new.png", "would be overwritten"),
    ],
)
def test_the_command_line_refuses_before_any_call(arguments, message, folder, capsys):
    assert main(["run", *arguments.split()]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("name", ["calls.csv", "calls.txt", "calls"])
def test_a_script_may_write_its_table_again_under_any_name(name, tmp_path):
    solved().to_csv(tmp_path / name)
    longer = run(in_one(lambda x: 1 - x), "mcs", population=100)
    longer.to_csv(tmp_path / name)
    assert len((tmp_path / name).read_bytes().splitlines()) == 101


def test_a_store_is_not_taken_for_the_lock_of_another(tmp_path):
    first = solved(store=tmp_path / "door-lock")
    with pytest.raises(gr.StoreError, match="cannot be the lock"):
        solved(store=tmp_path / "door")
    assert gr.load(tmp_path / "door-lock").calls == first.calls
