"""How a store knows the user's function again."""

import functools
import subprocess
import warnings
from contextlib import chdir

import numpy as np
import pytest
from helpers import in_two, run

import gpurel as gr
from gpurel.storage import code
from gpurel.storage.code import is_formula
from gpurel.storage.file import opened


class Model:
    def __init__(self, capacity):
        self.capacity = capacity

    def margin(self, x1, x2):
        return self.capacity - x1


@pytest.mark.parametrize(
    "build",
    [
        lambda c: Model(c).margin,
        lambda c: (lambda settings: lambda x1, x2: settings["capacity"] - x1)({"capacity": c}),
        lambda c: (lambda loads: lambda x1, x2: loads[0] - x1)([c]),
        lambda c: gr.Command(["echo", "{{x1}}"], parse=lambda text, x2: c - float(text)),
    ],
)
def test_a_changed_setting_is_not_passed_over(build, path):
    with chdir(path.parent):
        first = run(in_two(build(2)), "form", store=path)
        assert run(in_two(build(2)), "form", store=path).to_dict() == first.to_dict()
        with pytest.warns(UserWarning, match="have changed"):
            run(in_two(build(1)), "form", store=path)


def in_a_script(source):
    namespace = {"__name__": "__main__"}
    exec(source, namespace)
    return namespace["g"]


def unlabelled(function):
    return lambda **x: function(**x)


@pytest.mark.parametrize("wrap", [np.vectorize, functools.cache, unlabelled])
def test_a_change_inside_a_wrapper_is_noticed(wrap, path):
    def analysed(capacity):
        function = wrap(in_a_script(f"g = lambda x1, x2: {capacity} - x1 - x2"))
        return run(in_two(function, vectorized=False), "form", store=path)

    first = analysed(3)
    assert analysed(3).to_dict() == first.to_dict()
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        with pytest.raises((UserWarning, gr.StoreError), match=r"have changed|other values"):
            analysed(2)


def test_a_wrappers_own_settings_are_in_the_digest():
    def g(x, capacity):
        return capacity - x

    first, second = (
        code.digest(functools.update_wrapper(functools.partial(g, capacity=c), g), unwrap=True)
        for c in (2, 3)
    )
    assert first != second


def test_a_store_whose_digest_stops_at_the_wrapper_resumes_unwarned(path):
    function = functools.cache(lambda x1, x2: 3 - x1 - x2)
    first = run(in_two(function, vectorized=False), "form", store=path)
    with opened(path) as file:
        file.describe(file.description() | {"code": code.digest(function)})
    assert code.digest(function).encode() in path.read_bytes()
    assert run(in_two(function, vectorized=False), "form", store=path).to_dict() == first.to_dict()


def test_a_function_that_writes_a_file_or_hides_a_solver_is_no_formula():
    def wrapped(function, times):
        return wrapped(lambda x: function(x), times - 1) if times else function

    assert is_formula(wrapped(lambda x: np.sin(x), 3))
    assert not is_formula(wrapped(lambda x: subprocess.run(x), 10))
    assert not is_formula(lambda x: np.savetxt("x.txt", x) or 3 - x)
