"""`verify`, against the `scores` package, the reference scorer and closed forms."""

import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import wasserstein_distance
from scores import probability

from tests.contract import strategies
from tests.helpers import reference
from tests.helpers.builders import geographic, gridded, refuse_to_compute, showers
from tests.skill import cascade as cascade_skill
from xr_raindown import samples, verify

THEIR_NAMES = {"tail": "tail_999", "conservation": "mass"}


def errors(table):
    return table.error.to_series().to_dict()


def members_of(*fields):
    return xr.concat(fields, "realization")


@pytest.fixture(scope="module")
def case():
    truth = samples.storm(size=32, steps=3).pr
    return truth.rain.coarsen_mass(8).rain.cascade(8, members=4, seed=1), truth


def in_rainy_cells(rain, truth, factor):
    means = truth.coarsen(y=factor, x=factor).mean().values
    return rain.astype(float).where((means >= 0.1).repeat(factor, -1).repeat(factor, -2))


@pytest.mark.filterwarnings("ignore:Encountered a NaN in `fcst`")
def test_crps_and_ranks_equal_those_of_the_scores_package(case):
    ensemble, truth = case
    table = verify.scores(ensemble, truth, 8)
    members, observed = (in_rainy_cells(each, truth, 8) for each in case)
    assert ((members == 0) & (observed == 0)).any(), "ties must be among the cases"
    crps = probability.crps_for_ensemble(members, observed, "realization", method="fair")
    assert table.crps == pytest.approx(float(crps), rel=1e-9)
    ranks = probability.rank_histogram(members, observed, "realization")
    np.testing.assert_allclose(table.rank_histogram, ranks, rtol=1e-9)
    np.testing.assert_array_equal(table["rank"], ranks["rank"])


def test_the_distance_within_a_cell_equals_scipys():
    truth, first, second = (gridded(showers((8, 8), seed)) for seed in range(3))
    table = verify.scores(members_of(first, second), truth, 8)
    expected = [
        wasserstein_distance(e.values.ravel(), truth.values.ravel()) for e in (first, second)
    ]
    assert table.emd == pytest.approx(np.mean(expected))


@given(seed=st.integers(0, 999), level=st.floats(0, 1), scale=st.sampled_from([1, 30, 1000]))
def test_tail_quantiles_are_within_a_thousandth_of_numpys(seed, level, scale):
    ensemble, truth = (gridded(scale * showers((3, 32, 32), seed + n)) for n in (0, 1))
    ensemble, truth = (each.rain.declare(check_values=False) for each in (ensemble, truth))
    table = verify.scores(ensemble, truth, 16, quantiles=level)
    expected = [np.quantile(each.astype(float), level) for each in (ensemble, truth)]
    np.testing.assert_allclose(table["tail"][:, 0], expected, rtol=1e-3, atol=1e-4)


@reference.needs_reference
@pytest.mark.parametrize(
    ("name", "factor"), [("radar_brisbane_hourly", 16), ("radar_germany_hourly", 10)]
)
def test_errors_equal_the_reference_scorers_on_real_radar(name, factor):
    truth = cascade_skill.halves(name)[1][:2, :480, :480].clip(0, keep_attrs=True)
    assert name != "radar_germany_hourly" or truth.isnull().any()
    ensemble = truth.rain.coarsen_mass(factor).rain.cascade(factor, members=3, seed=1)
    theirs = reference.scorer("score_downscaling").scores(ensemble.values, truth.values, factor)
    ours = errors(verify.scores(ensemble, truth, factor))
    for score in ours.keys() - {"ranks"}:
        # Our tail is binned, and our 0.1 mm stays wet after rounding.
        slack = {"tail": 2e-3, "wet_area": 2e-2}.get(score, 1e-4)
        assert ours[score] == pytest.approx(theirs[THEIR_NAMES.get(score, score)], abs=slack), score


def test_the_truth_itself_is_perfect(case):
    table = verify.scores(case[1], case[1], 8)
    np.testing.assert_allclose(table.error, 0, atol=1e-12)
    assert table.cells == 3 * 16


def test_flat_cells_score_one_and_show_their_seams(case):
    truth = case[1]
    flat = truth.copy(data=truth.rain.coarsen_mass(8).values.repeat(8, -1).repeat(8, -2))
    table = verify.scores(flat, truth, 8)
    assert errors(table)["crps"] == pytest.approx(1)
    assert errors(table)["emd"] == pytest.approx(1)
    assert errors(table)["seams"] == np.inf


def test_lost_and_invented_water_both_show(case):
    truth = case[1]
    table = verify.scores(truth.copy(data=0.9 * truth.values), truth, 8)
    assert errors(table)["conservation"] == pytest.approx(0.1, rel=1e-5)
    assert table.mean_depth.values == pytest.approx(float(truth.mean()) * np.array([0.9, 1]))
    dry_corner = truth.where((truth.x > 8) | (truth.y > 8), 0)
    wetted = dry_corner.where((truth.x > 8) | (truth.y > 8), 1e-3)
    assert errors(verify.scores(wetted, dry_corner, 8))["conservation"] == 1


def test_water_and_wet_area_use_true_areas():
    lat, lon = np.arange(2.5, 80, 5), np.arange(16.0)
    coarse = geographic(showers((2, 4, 4)) + 1, lat.reshape(4, 4).mean(1), lon[::4] + 1.5)
    truth, ensemble = (coarse.rain.cascade(4, seed=seed) for seed in (1, 2))
    assert errors(verify.scores(ensemble, truth, 4))["conservation"] < 1e-6
    south = geographic(np.ones((16, 16)) * (lat < 40)[:, None], lat, lon)
    share = np.sin(np.deg2rad(40)) / np.sin(np.deg2rad(80))
    np.testing.assert_allclose(verify.scores(south, south, 4).wet_area, share)


def test_gaps_are_left_out_and_those_of_the_ensemble_are_counted(case):
    ensemble, truth = (each.copy(deep=True) for each in case)
    truth[0, 0, 0], ensemble[2, 1, 9, 9] = np.nan, np.nan
    table = verify.scores(ensemble, truth, 8)
    assert (table.cells, table.unscored_cells) == (46, 1)
    assert np.isfinite(table.error).all()
    ensemble[:, 0, :8, :8] = 500
    xr.testing.assert_identical(verify.scores(ensemble, truth, 8), table)


@pytest.mark.parametrize("value", [0, np.nan])
def test_nothing_to_score_gives_nan_and_not_a_perfect_score(value):
    rain = gridded(np.full((2, 16, 16), value, "f4"))
    table = verify.scores(rain, rain, 4)
    assert table.error.drop_sel(score="conservation").isnull().all()
    assert np.isnan(errors(table)["conservation"]) == np.isnan(value)


def test_the_truth_may_be_larger_turned_and_in_other_units(case):
    ensemble, truth = case[0][:, 1:, 8:, :24], case[1]
    expected = verify.scores(ensemble, truth[1:, 8:, :24], 8)
    other = truth.copy(data=truth.values.astype(float) / 3600).assign_attrs(units="kg m-2 s-1")
    other = other.assign_coords(x=("x", 1000 * truth.x.values, {"units": "m"}))
    other = other.isel(y=slice(None, None, -1)).rename(y="northing").transpose("x", ...)
    other = other.assign_coords(time=truth.time + np.timedelta64(1, "h")).rain.declare(stamp="end")
    xr.testing.assert_allclose(verify.scores(ensemble, other.to_dataset(), 8), expected, atol=1e-9)


def test_longitudes_match_in_either_convention():
    truth = geographic(showers((2, 8, 24)), np.arange(8.0), np.arange(0, 360, 15.0))
    turned = truth.assign_coords(lon=(truth.lon + 180) % 360 - 180).sortby("lon")
    assert verify.scores(turned, truth, 4).crps == 0


@given(data=st.data())
def test_lazy_input_gives_the_same_table_lazily_and_other_dimensions_broadcast(case, data):
    ensemble, truth = case
    both = xr.concat([ensemble, ensemble.copy(data=ensemble.values * 2)], "method")
    both = both.assign_coords(method=["a", "b"]).transpose(*data.draw(st.permutations(both.dims)))
    inputs = [each.chunk(data.draw(strategies.chunks(each.sizes))) for each in (both, truth)]
    in_memory = data.draw(st.sampled_from([0, 1, None]))
    if in_memory is not None:
        inputs[in_memory] = inputs[in_memory].compute()
    with dask.config.set(scheduler=refuse_to_compute):
        lazy = verify.scores(*inputs, 8)
    assert lazy.error.chunks is not None
    table = lazy.compute()
    for label in "ab":
        alone = verify.scores(both.sel(method=label), truth, 8)
        xr.testing.assert_allclose(table.sel(method=label, drop=True), alone, atol=1e-12)


def test_a_lazy_table_reopens_and_every_variable_is_labelled(case, tmp_path):
    table = verify.scores(case[0].chunk(time=1), case[1], 8)
    table.to_netcdf(tmp_path / "table.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "table.nc"), table.compute())
    assert all({"long_name", "units"} <= set(each.attrs) for each in table.data_vars.values())


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda ensemble, truth: (truth, ensemble), "ensemble first"),
        (
            lambda ensemble, truth: (ensemble.rename(realization="number"), truth),
            r"rename\(number=",
        ),
        (lambda ensemble, truth: (ensemble[:, ::2], truth), r"declare\(interval="),
        (lambda ensemble, truth: (ensemble, truth[:2]), "lacks 1 of the ensemble's time steps"),
        (lambda ensemble, truth: (ensemble, truth[:, :16]), "lacks the ensemble's pixels"),
        (
            lambda ensemble, truth: (ensemble, truth.assign_coords(x=truth.x + 0.5)),
            "lacks the ensemble's pix",
        ),
        (
            lambda ensemble, truth: (ensemble.rain.coarsen_mass(2), truth),
            "lacks the ensemble's pixels",
        ),
        (lambda ensemble, truth: (ensemble, truth.rain.coarsen_mass(time="3h")), "one interval"),
        (lambda ensemble, truth: (ensemble[..., 1:], truth), "not whole cells of 8"),
        (lambda ensemble, truth: (ensemble, truth.expand_dims(radar=2)), "dimension 'radar'"),
        (
            lambda ensemble, truth: (ensemble.expand_dims(source=2), truth),
            "needs the name 'source'",
        ),
        (lambda ensemble, truth: (ensemble, truth.drop_attrs(deep=False)), r"declare\(units="),
        (lambda ensemble, truth: (ensemble, truth.where(truth > 0, -9999)), r"declare\(missing="),
    ],
)
def test_a_mismatch_is_refused(case, spoil, message):
    with pytest.raises(ValueError, match=message):
        verify.scores(*spoil(*case), 8)


def test_white_noise_has_its_variance_at_every_wavelength():
    noise = gridded(np.random.default_rng(0).exponential(2, (200, 64, 64)), km=2)
    spectrum = verify.radial_spectrum(noise)
    np.testing.assert_allclose(spectrum, 4, rtol=0.06)
    assert spectrum.wavelength.units == "km"


def test_a_wave_shows_in_its_own_ring_and_a_missing_step_changes_nothing():
    wave = gridded(np.tile(1 + np.sin(2 * np.pi * np.arange(128) / 9.5), (2, 128, 1)), km=2)
    spectrum = verify.radial_spectrum(wave)
    assert float(spectrum.idxmax()) == pytest.approx(19, rel=0.01)
    wave[0] = np.nan
    with dask.config.set(scheduler=refuse_to_compute):
        lazy = verify.radial_spectrum(wave.chunk(x=50))
    xr.testing.assert_allclose(lazy, spectrum)


def test_uniform_rain_has_no_power_even_beside_a_gap():
    rain = gridded(np.full((32, 32), 4.0))
    rain[5:9, 3:20] = np.nan
    np.testing.assert_allclose(verify.radial_spectrum(rain), 0, atol=1e-20)
