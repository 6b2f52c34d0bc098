"""No value under a mask is ever used."""

import numpy as np
import pytest
from helpers import STANDARD, in_two, run

import gpurel as gr
from gpurel.result.hazard import as_hazard

SAMPLE = np.random.default_rng(0).normal(30, 3, 40)


def masked(values, entry=-1):
    mask = np.zeros(np.shape(values), dtype=bool)
    mask[entry] = True
    return np.ma.array(values, mask=mask)


@pytest.mark.parametrize("form", [np.ma.array, list, lambda values: values[:, None]])
@pytest.mark.parametrize("gaps", ["fill", "keep"])
def test_a_sample_is_its_unmasked_values(form, gaps):
    found = gr.Empirical(form(masked([*SAMPLE, -999])), gaps=gaps)
    expected, levels = gr.Empirical(SAMPLE, gaps=gaps), [1e-4, 0.02, 0.5, 0.99]
    assert np.array_equal(found.distribution.ppf(levels), expected.distribution.ppf(levels))
    assert found.sample_size == 40


def field(points=(0, 1, 2), autocorrelation=lambda a, b: np.exp(-abs(a - b)), **options):
    stated = gr.RandomField(STANDARD, points=points, autocorrelation=autocorrelation, **options)
    return gr.Problem({"E": stated}, lambda E: E[:, 0])


@pytest.mark.parametrize(
    "state",
    [
        lambda: gr.Discrete(masked([1, 2, -999])).mean,
        lambda: gr.Discrete([1, 2], masked([0.5, 0.5])).mean,
        lambda: gr.Measurement("a", value=masked([1, 2, -999]), std=1),
        lambda: gr.Measurement(["a", "b"], value=[[1, 2], masked([1, -999])], std=1),
        lambda: gr.Measurement("a", value=[1, 2], std=masked([1, 999])),
        lambda: in_two(lambda x1, x2: x1, correlation=masked([[1, 0.5], [0.5, 1]], (0, 1))),
        lambda: in_two(lambda x1, x2, t: x1, time=masked([0, 1, 999])),
        lambda: field(points=masked([0, 1, 999])),
        lambda: field(numbers=masked([1, 2, 999])),
        lambda: as_hazard(([1, 2, 3], masked([0.1, 0.01, 1e-3]))),
        lambda: gr.Command(["solver"])(E=masked([1, -999])),
    ],
)
def test_a_masked_value_that_cannot_be_left_out_is_refused(state):
    with pytest.raises(ValueError, match="masked entries"):
        state()


def test_what_a_function_masks_is_not_a_number():
    with pytest.raises(ValueError, match="between -1 and 1"):
        field(autocorrelation=lambda a, b: masked(np.exp(-abs(a - b))))
    evidence = gr.Likelihood(lambda x1: np.ma.log(x1))
    with pytest.raises(ValueError, match="not a number"):
        run(in_two(lambda x1, x2: 3 - x1), observations=evidence)


def test_masked_rows_in_a_list_are_not_read_as_values():
    problem = in_two(lambda x1, x2: x1)
    assert np.isnan(problem.arguments([masked([1, -999]), [2, 3]])["x2"]).tolist() == [True, False]
    system = in_two(lambda x1, x2: (x1, masked(x2)), system="series")
    assert np.isnan(system.evaluate([[1, 2], [3, -999]])).tolist() == [[0, 0], [0, 1]]


def test_an_array_with_nothing_masked_is_taken():
    assert gr.Measurement("a", value=np.ma.array([1.0, 2.0]), std=1).value == (1, 2)
    assert gr.Discrete(np.ma.array([1.0, 2.0])).mean == pytest.approx(1.5)
