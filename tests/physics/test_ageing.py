import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator
from scipy.optimize import linprog

from feederflex_physics.ageing import AgeingMap, BeyondMapWarning
from feederflex_physics.ageing_files import (
    BUNDLED_MAPS,
    MAX_FILE_BYTES,
    MAX_POINTS,
    load_ageing_map,
)
from feederflex_physics.errors import InputError

HEADER = "c_rate,soc,fade_per_hour\n"
CORNERS = "-1,0,1e-6\n-1,1,2e-6\n1,0,3e-6\n1,1,4e-6\n"


def map_of(function, c_rates=(-1, -0.5, 0, 0.5, 1), socs=(0, 0.5, 1)):
    return AgeingMap(c_rates, socs, [[function(c, s) for s in socs] for c in c_rates])


def random_map(rng):
    c_rates = np.sort(np.r_[-1, rng.uniform(-1, 1, 5), 1])
    socs = np.sort(np.r_[0, rng.uniform(0, 1, 4), 1])
    return AgeingMap(c_rates, socs, rng.uniform(0, 1e-5, (7, 6)))


def envelope(planes, c_rate, soc):
    return np.max([a * c_rate + b * soc + c for a, b, c in planes], axis=0)


def load_text(tmp_path, text):
    path = tmp_path / "map.csv"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return load_ageing_map(path)


def test_interpolation_matches_scipy_for_any_shape():
    rng = np.random.default_rng(1)
    ageing = random_map(rng)
    expected = RegularGridInterpolator((ageing.c_rates, ageing.socs), ageing.fades_per_hour.copy())
    c_rate, soc = rng.uniform(-1, 1, (4, 1, 9)), rng.uniform(0, 1, (5, 1))
    np.testing.assert_allclose(ageing.fade_per_hour(c_rate, soc), expected((c_rate, soc)))
    assert ageing.fade_per_hour(1, 1) == ageing.fades_per_hour[-1, -1]
    assert ageing.fade_per_hour([], []).shape == (0,)


def test_beyond_the_grid_fade_keeps_rising_and_warns():
    ageing = map_of(lambda c, s: c * c + s)
    with pytest.warns(BeyondMapWarning, match="from -1 to 1"):
        assert ageing.fade_per_hour([-2, 0.5, 3], 0.25) == pytest.approx([2.75, 0.5, 4.25])


def test_beyond_the_grid_fade_never_falls():
    with pytest.warns(BeyondMapWarning):
        assert map_of(lambda c, s: 1 + c).fade_per_hour([-5, 5], 0.5) == pytest.approx([0, 6])


@pytest.mark.filterwarnings("error")
def test_rounding_at_the_edges_is_quiet_and_nan_is_not_hidden():
    ageing = map_of(lambda c, s: c * c + s)
    assert ageing.fade_per_hour(1 + 1e-12, [-0.01, 1.01]) == pytest.approx([1, 2])
    assert np.isnan(ageing.fade_per_hour([np.nan, 0], [0.5, np.nan])).all()


def test_c_rate_limit_is_the_nearer_edge():
    assert map_of(lambda c, s: 1, c_rates=(-2, 0, 0.5)).c_rate_limit == 0.5


@pytest.mark.parametrize(
    ("function", "planes"),
    [
        (lambda c, s: 0, [(0, 0, 0)]),
        (lambda c, s: 3, [(0, 0, 3)]),
        (lambda c, s: 2 + c + 3 * s, [(1, 3, 2)]),
        (lambda c, s: 1 + 2 * abs(c) + s, [(-2, 1, 1), (2, 1, 1)]),
        (lambda c, s: 2 - c * c, [(0, 0, 1)]),
    ],
)
def test_hulls_known_by_hand(function, planes):
    found = 1e6 * map_of(lambda c, s: 1e-6 * function(c, s)).hull_planes()
    np.testing.assert_allclose(sorted(found.tolist()), planes, atol=1e-9)


def test_a_smaller_range_gives_a_tighter_hull():
    planes = map_of(lambda c, s: 2 - abs(c)).hull_planes(c_rate_max=0.25)
    np.testing.assert_allclose(planes, [(0, 0, 1.75)], atol=1e-12)


def test_hull_equals_the_cheapest_mix_of_grid_points():
    rng = np.random.default_rng(2)
    for _ in range(5):
        ageing = random_map(rng)
        c_rates, socs = (a.ravel() for a in np.meshgrid(ageing.c_rates, ageing.socs, indexing="ij"))
        planes = ageing.hull_planes()
        for c_rate, soc in rng.uniform((-1, 0), (1, 1), (6, 2)):
            mix = linprog(
                1e6 * ageing.fades_per_hour.ravel(),
                A_eq=[c_rates, socs, np.ones_like(socs)],
                b_eq=[c_rate, soc, 1],
            )
            assert 1e6 * envelope(planes, c_rate, soc) == pytest.approx(mix.fun, abs=1e-7)


@pytest.mark.filterwarnings("ignore::feederflex_physics.ageing.BeyondMapWarning")
@pytest.mark.parametrize("c_rate_max", [0.01, 0.43, 1.0, 1.7])
@pytest.mark.parametrize("max_planes", [None, 1, 6])
def test_hull_is_never_above_the_map(max_planes, c_rate_max):
    rng = np.random.default_rng(3)
    c_rate, soc = np.meshgrid(np.linspace(-c_rate_max, c_rate_max, 41), np.linspace(0, 1, 41))
    for ageing in [*map(load_ageing_map, BUNDLED_MAPS), *(random_map(rng) for _ in range(5))]:
        planes = ageing.hull_planes(max_planes, c_rate_max)
        fades = ageing.fade_per_hour(c_rate, soc)
        assert (envelope(planes, c_rate, soc) - fades).max() <= 1e-14 * fades.max()
        assert max_planes is None or len(planes) <= max_planes


@pytest.mark.parametrize("name", BUNDLED_MAPS)
def test_eight_planes_keep_most_of_the_hull_also_at_rest(name):
    ageing = load_ageing_map(name)
    c_rate, soc = np.meshgrid(np.linspace(-0.5, 0.5, 31), np.linspace(0, 1, 31))
    few, full = (ageing.hull_planes(count, 0.5) for count in (8, None))
    for rate in (c_rate, 0):
        assert envelope(few, rate, soc).mean() > 0.95 * envelope(full, rate, soc).mean()


def test_no_plane_is_repeated_to_fill_the_allowance():
    assert len(map_of(lambda c, s: abs(c)).hull_planes(10)) == 2


@pytest.mark.parametrize(("name", "source_years"), [("lfp", 19.5), ("nmc", 7.7), ("lco", 84.7)])
def test_bundled_maps_give_the_life_of_their_source_models(name, source_years):
    """The solar home's day of docs/batteries.md, on which the source models were run directly."""
    ageing, socs = load_ageing_map(name), np.linspace(0.2, 1, 201)
    in_hours, out_hours = 0.8 / (0.2 * 0.95), 0.8 * 0.95 / 0.1
    daily_fade = (
        in_hours * ageing.fade_per_hour(0.2, socs).mean()
        + out_hours * ageing.fade_per_hour(-0.1, socs).mean()
        + (24 - in_hours - out_hours) * ageing.fade_per_hour(0, [0.2, 1]).mean()
    )
    assert 0.2 / daily_fade / 365.25 == pytest.approx(source_years, rel=0.05)


def test_a_spreadsheet_export_is_read(tmp_path):
    text = (
        '\ufeff# cell A\r\n"soc", fade_per_hour,c_rate,note\r\n\r\n'
        "1,4e-6,1,x\r\n0,1e-6,-1, # cold\r\n0.0,3e-6,1,\r\n1,2e-6,-1.0,\r\n,,,\r\n"
    )
    assert load_text(tmp_path, text).fades_per_hour.tolist() == [[1e-6, 2e-6], [3e-6, 4e-6]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# nothing\n", "empty"),
        (HEADER, "0 rows"),
        ("# note\nc_rate;soc;fade_per_hour\n", "line 2: the header"),
        ("c_rate,soc,soc,fade_per_hour\n", "line 1: the header"),
        (HEADER + "1,0,0,5\n", "line 2: has 4 fields"),
        (HEADER + "1,50,0\n", "line 2: soc must be a number from 0 to 1, not '50'"),
        (HEADER + "inf,0,0\n", "line 2: c_rate"),
        (HEADER + "1,0,nan\n", "line 2: fade_per_hour"),
        (HEADER + "1,0,-1e-6\n", "line 2: fade_per_hour"),
        (HEADER + CORNERS + "1.0,0,5e-6\n", "line 6: repeats the c_rate and soc of line 4"),
        (HEADER + CORNERS + "0,1,0\n", "lacks 1 of its points, the first at c_rate 0.0, soc 0.0"),
        (HEADER + CORNERS.replace("-1,", "0,"), "both discharging"),
        (HEADER + CORNERS.replace(",0,", ",0.2,"), "soc must run from 0 to 1, not 0.2 to 1"),
        (HEADER.encode("utf-16"), "line 1: not UTF-8"),
        pytest.param(HEADER + "1" * 200_000, "line 2: field larger", id="long line"),
        pytest.param(HEADER + "0,0,0\n" * (MAX_POINTS + 1), "12,001 rows", id="many rows"),
        pytest.param("#" * (MAX_FILE_BYTES + 1), "at most 1,000,000 bytes", id="large file"),
    ],
)
def test_faults_are_named_with_their_place(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"map\.csv.*{message}"):
        load_text(tmp_path, text)


def test_faults_are_listed_together(tmp_path):
    with pytest.raises(InputError, match=r"(?s)line 2: c_rate.*line 2: soc.*line 6.*and 4 more$"):
        load_text(tmp_path, HEADER + "x,,0\n" * 7)


def test_an_unknown_name_or_a_folder_lists_the_bundled_maps(tmp_path):
    for source in ("lead-acid", tmp_path):
        with pytest.raises(InputError, match="lfp, nmc, lco"):
            load_ageing_map(source)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: map_of(lambda c, s: 1, c_rates=(-1, 1, 0.5)), "increasing"),
        (lambda: map_of(lambda c, s: -1), "negative"),
        (lambda: map_of(lambda c, s: np.inf), "finite"),
        (lambda: AgeingMap([-1, 0, 1], [0, 1], np.ones((2, 3))), "a row per c_rate"),
        (lambda: map_of(lambda c, s: 1).hull_planes(0), "max_planes"),
        (lambda: map_of(lambda c, s: 1).hull_planes(c_rate_max=0.0), "c_rate_max"),
    ],
)
def test_impossible_arguments_are_refused(build, message):
    with pytest.raises(InputError, match=message):
        build()
