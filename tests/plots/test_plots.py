import functools
import io
import math

import matplotlib
import numpy as np
import pytest
from helpers import STANDARD, in_one, in_two, run
from matplotlib import pyplot
from matplotlib.figure import Figure

import gpurel as gr
from gpurel import plots

SMALL = {"population": 3000, "max_calls": 13}
SEEN = gr.Measurement("x1", value=1, std=0.5)
ODD_NAME = r"cost in $\oops_$"


def plane(x1, x2):
    return 2 - 0.8 * x1 - 0.6 * x2


def crashing(x1, x2):
    return np.where(x1 < 0, np.nan, plane(x1, x2))


def two_modes(x1, x2):
    return 1 - x1, 1000 * (1 - x2)


def ageing(start=3):
    load = gr.RandomProcess(mean=0, std=1, autocorrelation=lambda a, b: np.exp(-((a - b) ** 2)))
    inputs = {"r": gr.Normal(mean=start, std=0.2), "load": load}
    return gr.Problem(inputs, lambda r, load, t: r - (start - 2) * t - load, time=np.r_[0:1:11j])


def wide():
    inputs = {"a": STANDARD, "k": 2.0, "b": STANDARD, ODD_NAME: STANDARD}
    return gr.Problem(
        inputs, lambda **x: x["k"] - 0.36 * x["a"] - 0.48 * x["b"] - 0.8 * x[ODD_NAME]
    )


def under_way(told):
    study = gr.Study(in_two(plane), "ak-mcs", population=3000, seed=0)
    x = study.ask()[:told]
    study.tell(x, study.problem.evaluate(x))
    return study.result()


RESULTS = {
    "plane": lambda: run(in_two(plane), population=3000, max_calls=12),
    "wavy": lambda: run(in_one(lambda x: 2 - x + np.sin(3 * x)), population=3000, max_calls=6),
    "series": lambda: run(in_two(two_modes, system="series"), "ak-mcs", **SMALL),
    "parallel": lambda: run(in_two(two_modes, system="parallel"), "ak-mcs", **SMALL),
    "wide": lambda: run(wide(), "ak-mcs", **SMALL),
    "time": lambda: run(ageing(), "real", population=1000, max_calls=13),
    "late": lambda: run(ageing(start=8), "mcs", population=1000),
    "updated": lambda: result("plane").update(SEEN),
    "ruak": lambda: run(in_two(plane), "two-phase-ruak", observations=SEEN, population=3000),
    "pdem": lambda: run(in_two(plane), "pdem", population=100),
    "ak-pdemi": lambda: run(in_two(plane), "ak-pdemi", population=100, max_calls=16),
    "crashing": lambda: run(in_two(crashing), "ak-mcs", on_error="skip", **SMALL),
    "safe": lambda: run(in_two(lambda x1, x2: 50 + x1), "ak-mcs", **SMALL),
    "mcs": lambda: run(in_two(plane), "mcs", population=3000),
    "subset": lambda: run(in_two(plane), "subset", population=200),
    "form": lambda: run(wide(), "form"),
    "stalled": lambda: run(in_two(lambda x1, x2: 0 * x1 - 1), "form"),
    "one call": lambda: under_way(1),
    "no call": lambda: under_way(0),
}


@functools.cache
def result(name):
    return RESULTS[name]()


def draw(plot, name, **options):
    ax = Figure().add_subplot()
    assert plot(result(name), ax, **options) is ax
    return ax


def artist(ax, label):
    """By its id if it has one: a contour's label is on a stand-in for the legend."""
    children = ax.get_children()
    found = [each for each in children if each.get_gid() == label]
    return (found or [each for each in children if each.get_label() == label])[0]


def vertices(ax, label):
    return np.concatenate([path.vertices for path in artist(ax, label).get_paths()])


def edges(ax, label, at):
    points = vertices(ax, label)
    heights = points[points[:, 0] == at, 1]
    return heights.min(), heights.max()


def covers(ax, label, point):
    return any(path.contains_point(point) for path in artist(ax, label).get_paths())


def titles(axes):
    return [ax.get_title().split(":")[0].split(",")[0] for ax in axes]


def test_convergence_draws_each_step():
    ax, history = draw(plots.convergence, "plane"), result("plane").history
    assert artist(ax, "Pf").get_xydata().tolist() == [[step.calls, step.pf] for step in history]
    for step in history:
        assert edges(ax, "95% interval", step.calls) == step.interval
    own = artist(ax, "the surrogate's part").get_ydata()
    assert own.tolist() == [step.surrogate_interval.low for step in history]
    assert (
        ax.get_ylim()[0] < history[-1].interval.low < history[-1].interval.high < ax.get_ylim()[1]
    )


def test_convergence_marks_an_update_and_shows_a_pf_of_zero():
    assert artist(draw(plots.convergence, "updated"), "observations added").get_xdata()[0] == 12
    low, high = draw(plots.convergence, "safe").get_ylim()
    assert low < 0 == result("safe").pf < result("safe").interval.high < high


def test_the_limit_state_of_a_plane_and_its_calls():
    ax, x, g = draw(plots.limit_state, "plane"), result("plane").x, result("plane").g
    assert abs(plane(*vertices(ax, "g = 0").T)).max() < 0.01
    assert np.array_equal(artist(ax, "calls, g > 0").get_offsets(), x[g > 0])
    assert np.array_equal(artist(ax, "calls, g ≤ 0").get_offsets(), x[g <= 0])
    assert covers(ax, "failure", (2, 2)) and not covers(ax, "in doubt at 95%", (0, 0))


def test_one_input_shows_g_in_a_calibrated_band():
    ax, found = draw(plots.limit_state, "wavy"), result("wavy")
    x, mean = artist(ax, "surrogate").get_data()
    predicted, std = found.surrogate.predict(x[:, None])
    assert mean == pytest.approx(predicted)
    widest = std.argmax()
    # No call has checked this surrogate, so its own deviation is not to be trusted.
    assert np.ptp(edges(ax, "95% band", x[widest])) > 3 * 2 * 1.96 * std[widest]
    safe = np.column_stack([found.x, found.g])[found.g > 0]
    assert np.array_equal(artist(ax, "calls, g > 0").get_offsets(), safe)


@pytest.mark.parametrize(("system", "fails"), [("series", np.any), ("parallel", np.all)])
def test_a_system_fails_as_its_modes_combine(system, fails):
    ax, x = draw(plots.limit_state, system), result(system).x
    for point in [(0, 0), (2, 0), (0, 2), (2, 2)]:
        assert covers(ax, "failure", point) == fails(np.array(point) > 1)
    assert np.array_equal(artist(ax, "calls, g > 0").get_offsets(), x[~fails(x > 1, axis=1)])


def test_a_slice_goes_through_the_design_point_along_the_important_inputs():
    ax = draw(plots.limit_state, "wide")
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("b", ODD_NAME) and "projected" in ax.get_title()
    assert artist(ax, "design point").get_offsets()[0].tolist() == pytest.approx([0.96, 1.6], 0.02)
    assert vertices(ax, "g = 0") @ [0.48, 0.8] == pytest.approx(2 - 0.36 * 0.72, abs=0.03)


def test_the_inputs_of_a_slice_can_be_chosen():
    a, g = artist(draw(plots.limit_state, "wide", inputs="a"), "surrogate").get_data()
    assert g == pytest.approx(0.36 * (0.72 - a), abs=0.03)
    for inputs, message in [("k", "unknown random input"), (("a", "a"), "two different")]:
        with pytest.raises(ValueError, match=message):
            draw(plots.limit_state, "wide", inputs=inputs)


def test_time_is_the_first_axis():
    ax = draw(plots.limit_state, "time")
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_xlim()) == ("t", "load", (0, 1))
    strength = result("time").design_point().x["r"]
    assert vertices(ax, "g = 0").sum(1) == pytest.approx(strength, abs=0.05)


def test_the_limit_state_shows_the_posterior_and_lost_calls():
    cloud = artist(draw(plots.limit_state, "updated"), "posterior inputs").get_offsets()
    assert cloud.mean(0).tolist() == pytest.approx([0.8, 0], abs=0.15)
    crosses = artist(draw(plots.limit_state, "crashing"), "failed to run").get_offsets()
    assert len(crosses) and np.array_equal(crosses, result("crashing").failed_x)
    along = artist(draw(plots.limit_state, "crashing", inputs="x1"), "failed to run").get_offsets()
    assert np.array_equal(along[:, 0], crosses[:, 0])


def test_many_calls_are_thinned_and_the_legend_says_so():
    label = f"calls, g > 0 (1,000 of {(result('mcs').g > 0).sum():,})"
    assert len(artist(draw(plots.limit_state, "mcs"), label).get_offsets()) == 1000


def test_axes_stay_in_the_support_and_a_skewed_input_gets_logarithms():
    inputs = {"a": gr.Uniform(low=0, high=1), "b": gr.Lognormal(mean=1, cov=2)}
    found = run(gr.Problem(inputs, lambda a, b: 9 + a - b), "mcs", population=200)
    ax = plots.limit_state(found, Figure().add_subplot())
    assert (ax.get_xscale(), ax.get_yscale()) == ("linear", "log")
    assert 0 <= ax.get_xlim()[0] < 0.01 and 0.99 < ax.get_xlim()[1] <= 1


def test_curves_over_time():
    curve = result("time").pf_curve
    for plot, value, band in [
        (plots.pf_curve, curve.pf, (curve.low[5], curve.high[5])),
        (plots.beta_curve, curve.beta, (curve.beta_low[5], curve.beta_high[5])),
    ]:
        ax = draw(plot, "time")
        assert np.array_equal(artist(ax, "estimate").get_data(), [curve.t, value])
        assert edges(ax, "95% band", curve.t[5]) == band


def test_an_infinite_beta_keeps_its_band():
    ax, curve = draw(plots.beta_curve, "late"), result("late").pf_curve
    assert curve.beta[0] == math.inf
    assert edges(ax, "95% band", 0) == (curve.beta_low[0], ax.get_ylim()[1])


def test_prior_against_posterior():
    ax, found = draw(plots.prior_posterior, "updated"), result("updated")
    drawn = [tuple(line.get_ydata()) for line in ax.lines]
    assert drawn == [(found.prior_pf,), found.prior_interval, (found.pf,), found.interval]
    assert ax.get_ylim()[0] <= 0


def test_phases():
    ax, history = draw(plots.phases, "ruak"), result("ruak").history
    assert artist(ax, "prior Pf").get_ydata().tolist() == [s.prior_error for s in history]
    assert artist(ax, "posterior Pf").get_ydata().tolist() == [s.posterior_error for s in history]
    assert artist(ax, "tolerance").get_ydata()[0] == 0.05
    span = artist(ax, "phase two").get_window_extent().transformed(ax.transData.inverted())
    assert span.x0 == pytest.approx([s.calls for s in history if s.phase == 1][-1])


def test_density_evolution():
    found = result("ak-pdemi")
    for plot, values in [(plots.density, "pdf"), (plots.exceedance, "exceedance")]:
        drawn = artist(draw(plot, "ak-pdemi"), "ak-pdemi").get_data()
        assert np.array_equal(drawn, [found.density.response, getattr(found.density, values)])
    by_loop = artist(draw(plots.loops, "ak-pdemi"), "Pf").get_xydata().tolist()
    assert by_loop == [[step.loop, step.pf] for step in found.loops]


def test_importance_is_sorted_and_lumps_the_least():
    ax = draw(plots.importance, "form")
    assert [label.get_text() for label in ax.get_yticklabels()] == [ODD_NAME, "b", "a"]
    assert [bar.get_width() for bar in ax.patches] == pytest.approx([0.64, 0.2304, 0.1296])
    many = gr.Problem({f"x{i}": STANDARD for i in range(20)}, lambda **x: 9 - sum(x.values()))
    ax = plots.importance(run(many, "form"), Figure().add_subplot())
    assert ax.get_yticklabels()[-1].get_text() == "9 others"
    assert ax.patches[-1].get_width() == pytest.approx(9 / 20)


def test_leave_one_out_has_a_series_for_each_mode():
    ax, errors = draw(plots.leave_one_out, "series"), result("series").leave_one_out().errors
    assert np.array_equal([artist(ax, f"mode {k}").get_ydata() for k in (1, 2)], errors.T)


KRIGING = ["Convergence", "Limit state", "Importance", "Leave-one-out"]
OVER_TIME = ["Pf over time", "Reliability index over time"]
EVOLVED = ["Density of the response", "Exceedance"]
PANELS = {
    "wide": KRIGING,
    "wavy": ["Convergence", "Limit state", "Leave-one-out"],
    "safe": ["Convergence", "Limit state", "Leave-one-out"],
    "time": [*KRIGING[:2], *OVER_TIME, *KRIGING[2:]],
    "ruak": [*KRIGING[:2], "Prior and posterior", "RUAK's error bounds", *KRIGING[2:]],
    "ak-pdemi": ["Pf by loop", "Limit state", *EVOLVED, *KRIGING[2:]],
    "pdem": ["Calls", *EVOLVED],
    "subset": ["Convergence", "Calls"],
    "form": ["Calls", "Importance"],
    "stalled": ["Calls"],
    "one call": ["Calls"],
    "no call": [""],
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", PANELS)
def test_the_summary_has_the_panels_that_suit(name):
    axes = result(name).plot(figure := Figure())
    assert titles(axes) == PANELS[name] and list(axes) == figure.axes
    assert result(name).status.replace("_", " ") in figure.get_suptitle()
    assert "nan" not in figure.get_suptitle()
    figure.savefig(io.BytesIO(), dpi=20)  # mathtext would refuse ODD_NAME here


def test_a_loaded_result_is_drawn_without_the_users_code(tmp_path):
    seen = gr.Measurement(lambda a, b: a + b, value=1, std=1)
    run(wide(), "ruak", observations=seen, store=tmp_path / "s.db", **SMALL)
    axes = gr.load(tmp_path / "s.db").plot(Figure())
    assert titles(axes)[1:] == [
        "Limit state",
        "Prior and posterior",
        "RUAK's error bounds",
        "Leave-one-out",
    ]
    assert "the call nearest g = 0" in axes[1].get_title()


@pytest.mark.parametrize(
    ("plot", "name", "message"),
    [
        (plots.convergence, "stalled", "no estimate"),
        (plots.limit_state, "no call", "no calls"),
        (plots.pf_curve, "plane", "a problem with time"),
        (plots.beta_curve, "plane", "a problem with time"),
        (plots.prior_posterior, "plane", "no observations"),
        (plots.phases, "updated", "two-phase-ruak"),
        (plots.density, "plane", "ak-pdem"),
        (plots.exceedance, "mcs", "ak-pdem"),
        (plots.loops, "form", "ak-pdem"),
        (plots.importance, "safe", "no sample fails"),
        (plots.leave_one_out, "mcs", "no surrogate"),
    ],
)
def test_a_plot_that_does_not_apply_says_why_and_opens_no_figure(plot, name, message):
    before = pyplot.get_fignums()
    with pytest.raises(ValueError, match=message):
        plot(result(name))
    assert pyplot.get_fignums() == before


def test_by_default_one_pyplot_figure_is_made_and_no_setting_changes():
    pyplot.close(pyplot.figure())  # the first figure settles the backend, which is a setting
    settings, before = matplotlib.rcParams.copy(), pyplot.get_fignums()
    figures = [plots.convergence(result("mcs")).figure, result("mcs").plot()[0].figure]
    assert pyplot.get_fignums() == before + [figure.number for figure in figures]
    assert matplotlib.rcParams.copy() == settings
    with pytest.raises(ValueError, match="empty figure"):
        result("mcs").plot(figures[0])
    for figure in figures:
        pyplot.close(figure)
