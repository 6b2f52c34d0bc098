"""How a store knows the user's model and method again."""

import logging
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path
from unittest import mock

import gpytorch
import numpy as np
import pytest
import torch
from helpers import in_two, run

import gpurel as gr
import gpurel_problems
from gpurel import parts
from gpurel.storage import code
from gpurel.storage.file import opened

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def defined(source, name="g"):
    namespace = {"__name__": "__main__"}
    exec(source, namespace)
    return namespace[name]


def solver(expression):
    return defined(f"import os\ndef g(x1, x2):\n    os.getpid()\n    return {expression}")


def analyses_in(path):
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute("SELECT count(*) FROM analyses").fetchone()[0]


def test_a_version_stands_for_the_code(path):
    first = run(in_two(solver("3 - x1"), version="a"), "form", store=path)
    assert run(in_two(solver("-x1 + 3"), version="a"), "form", store=path).pf == first.pf
    with pytest.raises(gr.StoreError, match="version 'a', and this one 'b'"):
        run(in_two(solver("3 - x1"), version="b"), "form", store=path)
    with pytest.warns(UserWarning, match="have changed"):
        run(in_two(solver("4 - x1")), "form", store=path)


@pytest.mark.parametrize("named", ["model", "model/mesh.txt"])
def test_a_changed_file_is_refused_and_a_moved_one_is_not(named, path):
    (path.parent / "model").mkdir()
    (mesh := path.parent / "model" / "mesh.txt").write_text("1 2 3")
    shutil.copytree(mesh.parent, path.parent / "moved" / "model")
    run(in_two(solver("3 - x1")), "form", store=path)  # the files are named only later
    for folder in (path.parent, path.parent / "moved"):
        run(in_two(solver("3 - x1"), depends_on=folder / named), "form", store=path)
    mesh.write_text("1 2 4")
    with pytest.raises(gr.StoreError, match=f"{Path(named).name} has changed"):
        run(in_two(solver("3 - x1"), depends_on=[path.parent / named]), "form", store=path)


def test_a_changed_file_is_seen_beside_its_former_twin(path):
    files = [path.with_name(name) for name in ("left", "right")]
    for file in files:
        file.write_text("1.5")
    run(in_two(solver("3 - x1"), depends_on=files), "form", store=path)
    files[1].write_text("0.5")
    with pytest.raises(gr.StoreError, match="right has changed"):
        run(in_two(solver("3 - x1"), depends_on=files), "form", store=path)


def test_a_first_version_does_not_vouch_for_code_that_has_changed(path):
    run(in_two(solver("3 - x1")), "form", store=path)
    for _ in range(2):
        with pytest.warns(UserWarning, match="have changed"):
            run(in_two(solver("2 - x1"), version=2), "form", store=path)


def test_a_formula_is_checked_by_its_values_under_another_python(path):
    run(in_two(lambda x1, x2: 3 + x2 - x1), "form", store=path)
    with (
        mock.patch.object(sys.implementation, "cache_tag", "cpython-399"),
        pytest.raises(gr.StoreError, match="other values"),
    ):
        run(in_two(lambda x1, x2: 3 + x1 - x2), "form", store=path)


def test_bad_statements_of_the_model_are_refused():
    with pytest.raises(FileNotFoundError, match="depends_on names"):
        in_two(solver("x1"), depends_on="no such mesh")
    with pytest.raises(TypeError, match="version must be"):
        in_two(solver("x1"), version=1.10)


def test_another_python_raises_no_alarm_and_still_sees_a_change(path):
    def analysed(expression):
        seen = gr.Measurement(defined("g = lambda x1, x2: x1 + x2"), value=1, std=1)
        return run(in_two(solver(expression)), store=path, observations=seen, max_calls=11)

    first, digest = analysed("3 - x1"), code.digest
    with (
        mock.patch.object(sys.implementation, "cache_tag", "cpython-399"),
        mock.patch.object(code, "digest", lambda *a, **k: digest(*a, **k)[::-1]),
    ):
        assert analysed("3 - x1").to_dict() == first.to_dict() and analyses_in(path) == 1
        for changed in ("3 + x1", "4 - x1", "3 - abs(x1)"):
            with pytest.warns(UserWarning, match="have changed"):
                analysed(changed)


MODEL = """
import dataclasses, math
@dataclasses.dataclass
class Model:
    loads: tuple = (1.5, 2)
    def __call__(self, x1, x2):
        total = sum([load * x1 for load in self.loads if load > 0])
        while total > 10 and not x2 < 1:
            total /= 2
        try:
            with open(f"{x1:.3f}.txt", mode="w") as file:
                print(total[1:], file=file)
        except OSError:
            return None
        return -max(math.sin(x) for x in (total, x2))
g = Model()
"""
PRINT_DIGEST = """
import sys
from unittest import mock
sys.modules["numpy"] = mock.Mock(ndarray=bytearray, number=complex)  # it may not be installed there
sys.modules["gpurel.calls.solvers.external.command"] = mock.Mock(Command=memoryview)
from gpurel.storage.code import portable_digest
exec(sys.argv[1])
print(portable_digest(g))
"""


@pytest.mark.parametrize("version", ["3.12", "3.13", "3.14"])
def test_the_portable_digest_is_that_of_other_interpreters(version):
    found = sorted(Path(sys.base_prefix).parent.glob(f"{version}*/bin/python{version}"))
    if not found:
        pytest.skip(f"needs Python {version} beside this one")
    arguments = [found[0], "-B", "-c", PRINT_DIGEST, MODEL]
    printed = subprocess.check_output(arguments, text=True, cwd=Path(gr.__file__).parents[1])
    assert printed.strip() == code.portable_digest(defined(MODEL))


def test_a_command_is_the_same_under_another_path_to_python(path):
    def analysed():
        arguments = [sys.executable, "-c", "print(3 - {{x1}} - {{x2}})"]
        return run(in_two(gr.Command(arguments, directory=path.parent)), store=path, max_calls=2)

    first = analysed()
    with mock.patch.object(sys, "executable", "/elsewhere/python3.12"):
        assert analysed().x.tolist() == first.x.tolist()


def test_an_older_store_learns_the_portable_digest(path):
    run(in_two(solver("3 - x1")), "form", store=path)
    with opened(path) as file:
        whole, later = file.description(), ("python", "portable code", "files", "details")
        file.describe({key: value for key, value in whole.items() if key not in later})
        run(in_two(solver("3 - x1")), "form", store=path)
        assert file.description() | {"files": []} == whole


class Straddle(parts.Learning):
    def __init__(self, width):
        self.width = width

    def screen(self, mean, std):
        return 2 * std - mean.abs()


def edited(factor):
    source = (
        "from gpurel import parts\nclass Own(parts.Learning):\n    def screen(self, mean, std):"
    )
    return defined(f"{source}\n        return {factor} * std - mean.abs()", "Own")()


@pytest.mark.parametrize(
    "changed",
    [
        lambda n: {"learning": Straddle(n)},
        lambda n: {
            "learning": Straddle(
                {"weights": torch.arange(2000.0).index_fill(0, torch.tensor(999), n)}
            )
        },
        lambda n: {"learning": Straddle(defined(f"g = lambda x: {n} * x"))},
        lambda n: {"learning": Straddle((lambda w: lambda x: w * x)(torch.tensor(n)))},
        lambda n: {
            "learning": Straddle([np.random.default_rng(n), Path("a"), logging.getLogger()])
        },
        lambda n: {"learning": edited(n)},
        lambda n: {"surrogate": gr.Kriging(kernel=gpytorch.kernels.MaternKernel(n + 0.5))},
    ],
    ids=["attribute", "tensor", "function", "closure", "generator", "code", "kernel"],
)
def test_a_users_part_that_differs_is_a_new_analysis(changed, path):
    for number, count in ((1, 1), (1, 1), (2, 2)):
        method = gr.get_method("ak-mcs", **changed(number))
        run(in_two(lambda x1, x2: 2 - x1), method, store=path, max_calls=13, population=500)
        assert analyses_in(path) == count


def test_the_papers_reading_of_a_method_is_not_taken_for_ours(path):
    literal = gr.get_method("ak-esc", stopping=parts.ESC(), name="ak-esc")
    for method in (literal, gr.get_method("ak-esc")):
        run(in_two(lambda x1, x2: 2 - x1), method, store=path, max_calls=7, population=500)
    assert analyses_in(path) == 2


def test_a_record_of_compare_tells_such_parts_apart():
    methods = (gr.get_method("ak-mcs", learning=Straddle(n)) for n in (1, 1, 2))
    first, again, other = (gpurel_problems.trials.Case("a", None, m).key(0) for m in methods)
    assert first == again != other
