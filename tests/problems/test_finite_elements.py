import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec

import numpy as np
import pytest
from scipy import integrate

from gpurel_problems import blade, bridge, pipeline

needs_skfem = pytest.mark.skipif(not find_spec("skfem"), reason="needs scikit-fem")
needs_opensees = pytest.mark.skipif(not find_spec("openseespy"), reason="needs OpenSeesPy")

# For each problem, a point near failure, with the capacity and the response there.
PIPELINE = (pipeline.corroded_pipeline, [5.8, 13.5, 2e5, 8.7], 612, 612.347)
BLADE = (
    blade.turbine_blade,
    [260e9, 1.5e-5, 0.27, 11.5, 150, 1010, 5e5, 4.5e5, 12],
    1.5e9 * np.exp(-0.24),
    1.171334e9,
)
BRIDGE = (bridge.arch_bridge, [2.7e-3, 1.8e11, 2.8, 2.1e11, 0.056, 1e8, 4e5, 50], 0.1, 0.0999897)
CASES = [
    pytest.param(*PIPELINE, id="pipeline", marks=needs_skfem),
    pytest.param(*BLADE, id="blade", marks=needs_skfem),
    pytest.param(*BRIDGE, id="bridge", marks=needs_opensees),
]


@pytest.mark.parametrize(("build", "point", "capacity", "response"), CASES)
@pytest.mark.slow
def test_the_response_is_pinned_and_a_finer_mesh_changes_it_little(
    build, point, capacity, response
):
    coarse, fine = (build(refinement).evaluate(point)[0] for refinement in (1, 2))
    # If this moves, the model has changed and its reference must be computed again.
    assert capacity - coarse == pytest.approx(response, rel=1e-5)
    assert 0 < abs(fine - coarse) < 0.006 * capacity


@pytest.mark.parametrize(("build", "point", "capacity", "response"), CASES)
def test_problems_survive_pickling(build, point, capacity, response):
    problem = build()
    function = pickle.loads(pickle.dumps(problem.limit_state))
    g = function(**dict(zip(problem.names, point, strict=True)))
    assert capacity - g == pytest.approx(response, rel=1e-5)


@pytest.mark.parametrize("build", [PIPELINE[0], BLADE[0], BRIDGE[0]])
def test_only_the_default_mesh_has_a_reference(build):
    assert 1e-3 < build().reference < 1e-2 and build(refinement=2).reference is None
    with pytest.raises(ValueError, match="refinement must be a whole number"):
        build(refinement=0)


def test_building_imports_no_solver():
    code = (
        "import sys; from gpurel_problems import blade, bridge, pipeline;"
        "blade.turbine_blade(); bridge.arch_bridge(); pipeline.corroded_pipeline();"
        "sys.exit('skfem' in sys.modules or 'openseespy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize(("build", "point"), [PIPELINE[:2], BLADE[:2], BRIDGE[:2]])
def test_a_missing_solver_says_how_to_install_it(build, point, monkeypatch):
    for module in ("skfem", "openseespy.opensees"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(RuntimeError, match=r'pip install "\.\[examples\]"'):
        build().evaluate(point)


@pytest.mark.parametrize(
    ("case", "column", "value", "message"),
    [
        (PIPELINE, 3, 14.0, "does not fit a wall"),
        pytest.param(BLADE, 2, 0.5, "no material has", marks=needs_skfem),
        (BRIDGE, 7, 150.0, "must be positive"),
    ],
)
def test_impossible_structures_are_refused(case, column, value, message):
    build, point = case[:2]
    with pytest.raises(ValueError, match=message):
        build().evaluate([*point[:column], value, *point[column + 1 :]])


@needs_skfem
def test_an_intact_pipe_has_lames_stresses():
    radii, stresses = pipeline.wall_stresses(4.5, 14.3, 2e5, depth=0)
    bore, outer = 610 - 14.3, 610
    axial = 4.5 * bore**2 / (outer**2 - bore**2)
    # The mean of axial (outer / r)^2 over the volume of each layer.
    spread = axial * outer**2 * 2 * np.diff(np.log(radii)) / np.diff(radii**2)
    assert radii[[0, -1]] == pytest.approx([bore, outer])
    assert stresses[:, 1] == pytest.approx(axial + spread, rel=1e-7)
    assert stresses[:, 2] == pytest.approx(axial, rel=1e-7)
    assert stresses[:, 0] == pytest.approx(axial - spread, abs=1e-6)


@needs_skfem
def test_the_wall_around_a_groove_takes_some_of_its_load():
    radii, stresses = pipeline.wall_stresses(1, 13.5, 2e5, 8.7)
    hoop_force = stresses[:, 1] @ np.diff(radii)
    assert 0.9 < hoop_force / radii[0] < 0.99


@needs_skfem
def test_a_blade_at_one_temperature_grows_freely():
    state = blade.solve_blade(220e9, 1e-5, 0, 11.5, blade.DISC, blade.DISC, 0, 0)
    strain = 1e-5 * (blade.DISC - blade.STRESS_FREE)
    tip = np.isclose(state.points[:, 2], 0.12)
    assert state.displacements[tip, 2].mean() == pytest.approx(0.12 * strain, rel=1e-3)
    assert abs(state.stresses[state.centres[:, 2] > 0.045]).max() < 0.01 * 220e9 * strain


@needs_skfem
def test_the_stress_in_a_blade_is_mostly_thermal():
    mean = np.array([220e9, 1.27e-5, 0.27, 11.5, 150, 1000, 5e5, 4.5e5, 0])
    steps = np.diag([0, 0, 0, 0, 0, 0, 1e5, 9e4, 0])[[0, 6, 7]]
    stress = 1.5e9 - blade.turbine_blade().evaluate(mean + steps)
    assert stress[0] == pytest.approx(832e6, abs=0.5e6)
    assert np.all(abs(stress[1:] - stress[0]) < 7e6)


def blade_outline(share):
    """The corners of the section at this share of the thickness."""
    return np.column_stack([blade._CHORD, blade._CAMBER + share * blade._THICKNESS])


def blade_polygons():
    """The outline of the section and of each duct, anticlockwise."""
    ducts = [
        np.vstack([blade_outline(-0.25)[i : i + 2], blade_outline(0.25)[i : i + 2][::-1]])
        for i in (1, 3, 5)
    ]
    return np.vstack([blade_outline(-0.5), blade_outline(0.5)[::-1]]), ducts


def moments(polygon):
    """The integrals over a polygon of the products of 1, x and y."""
    total = np.zeros((3, 3))
    for a, b in zip(polygon, np.roll(polygon, -1, 0), strict=True):
        corners = np.array([[1, 0, 0], [1, *a], [1, *b]])
        sums = corners.sum(0)
        total += np.linalg.det(corners) / 24 * (corners.T @ corners + np.outer(sums, sums))
    return total


def length(line):
    return np.linalg.norm(np.diff(line, axis=0), axis=1).sum()


@needs_skfem
def test_a_blade_that_conducts_well_is_a_fin():
    outline, ducts = blade_polygons()
    area = moments(outline)[0, 0] - sum(moments(duct)[0, 0] for duct in ducts)
    hot = 50 * length(blade_outline(-0.5)) + 40 * length(blade_outline(0.5))
    cold = 30 * sum(length(np.vstack([duct, duct[0]])) for duct in ducts)
    ambient, conductivity = (1000 * hot + 150 * cold) / (hot + cold), 400
    m = np.sqrt((hot + cold) / (conductivity * area))
    state = blade.solve_blade(220e9, 1e-5, 0.27, conductivity, 150, 1000, 0, 0)
    root = np.cosh(m * 0.12) + conductivity * m / 1000 * np.sinh(m * 0.12)
    fin = ambient + (blade.DISC - ambient) * np.cosh(m * (0.12 - state.points[:, 2])) / root
    for z in (0, 0.12):
        level = np.isclose(state.points[:, 2], z)
        assert state.temperatures[level].mean() == pytest.approx(fin[level].mean(), abs=0.1)


@needs_skfem
def test_a_blade_bends_as_a_cantilever():
    outline, ducts = blade_polygons()
    section = moments(outline) - sum(map(moments, ducts))
    state = blade.solve_blade(220e9, 0, 0, 11.5, 150, 1000, F1=5e5, F2=2e5)
    load = sum(
        sign * pressure * np.diff(blade_outline(-sign / 2)[[0, -1]], axis=0)[0, ::-1] * [-1, 1]
        for sign, pressure in ((1, 5e5), (-1, 2e5))
    )
    layer = (state.centres[:, 2] > 0.018) & (state.centres[:, 2] < 0.045)
    arm = np.diff(-((0.12 - np.array([0.018, 0.045])) ** 3) / 6)[0] / 0.027
    plane = np.linalg.solve(section, [0, *(-arm * load)])
    beam = plane[0] + state.centres[layer, :2] @ plane[1:]
    assert state.stresses[layer, 2] == pytest.approx(beam, abs=0.025 * abs(beam).max())


@needs_opensees
def test_a_deck_with_no_suspenders_is_a_simple_beam():
    sag = bridge.deck_sag(1e-15, 2e11, 2.8, 2.1e11, 0.056, F1=3e6, F=4e5, t=0)
    beam = (5 * 1e6 / 384 + 4e5 / 48) * 150**3 / (2.1e11 * 0.056)
    assert sag.max() == pytest.approx(beam, rel=1e-6)


@needs_opensees
@pytest.mark.parametrize(("refinement", "tolerance"), [(1, 2e-4), (4, 2e-5)])
def test_a_limp_deck_hangs_from_a_two_hinged_arch(refinement, tolerance):
    x = np.linspace(0, 75, 2001)
    height, angle = 30 * x * (150 - x) / 75**2, np.arctan(60 * (75 - x) / 75**2)
    # Virtual work over half the rib, whose radius of gyration is 1 m. Rows are moment and thrust.
    point_load = np.array([x / 2, np.sin(angle) / 2])
    abutment = np.array([-height, np.cos(angle)])

    def work(a, b):
        return 2 * integrate.simpson((a * b).sum(0) / np.cos(angle), x=x) / (2.1e11 * 2.8)

    crown = work(point_load, point_load) - work(point_load, abutment) ** 2 / work(
        abutment, abutment
    )
    stretch = 30 / (2 * 3e-3 * (1 - 0.007 * 50) * 2e11)
    sag = bridge.deck_sag(3e-3, 2e11, 2.8, 2.1e11, 1e-9, F1=0, F=4e5, t=50, refinement=refinement)
    assert sag.max() == pytest.approx(4e5 * (crown + stretch), rel=tolerance)


@needs_opensees
def test_the_bridge_is_safe_in_threads_and_prints_nothing(capfd):
    problem = bridge.arch_bridge(refinement=4)
    points = BRIDGE[1] * np.random.default_rng(0).uniform(0.8, 1, (100, 8))
    with ThreadPoolExecutor(4) as pool:
        threaded = np.concatenate(list(pool.map(problem.evaluate, points)))
    assert np.array_equal(threaded, problem.evaluate(points))
    assert capfd.readouterr() == ("", "")
