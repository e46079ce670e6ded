"""Return levels at the scale of the data."""

import dask
import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from tests.helpers import mevd_by_scipy, reference
from tests.helpers.builders import series, times
from xr_raindown import samples
from xr_raindown._mevd.pooled import sort_descending


def weibull_years(years, cells, wet=100, scale=10.0, shape=0.8, seed=0):
    """Daily rain with exactly `wet` Weibull excesses over 1 mm in each 365-day year."""
    rng = np.random.default_rng(seed)
    values = np.zeros((years, 365, cells))
    values[:, :wet] = 1 + scale * rng.weibull(shape, (years, wet, cells))
    coords = {"time": times(365 * years, "D", calendar="noleap")}
    values = rng.permuted(values, axis=1).reshape(-1, cells)
    return xr.DataArray(values, coords, ["time", "station"], "pr", {"units": "mm"})


def analytic(periods, wet=100, scale=10.0, shape=0.8):
    return 1 + stats.weibull_min.ppf((1 - 1 / np.array(periods)) ** (1 / wet), shape, scale=scale)


@pytest.fixture(scope="module")
def record():
    return samples.record(years=8).pr


@given(seed=st.integers(0, 999), wet=st.integers(10, 365), shape=st.floats(0.5, 1.5))
def test_agrees_with_a_plain_scipy_loop(seed, wet, shape):
    rain, periods = weibull_years(6, 1, wet, shape=shape, seed=seed)[:, 0], [1.01, 10, 1e4]
    parameters = mevd_by_scipy.yearly_weibull(rain.values.reshape(6, 365))
    fit = rain.rain.fit_mevd()
    assert_allclose([fit.N, fit.C, fit.w], parameters, rtol=1e-10)
    assert_allclose(
        rain.rain.mevd_quantiles(periods), mevd_by_scipy.levels(*parameters, periods), 1e-8
    )


@pytest.mark.parametrize("options", [{"window": 300}, {"method": "smev"}, {"method": "gev"}])
def test_weibull_years_give_back_their_quantiles(options):
    levels = weibull_years(300, 20).rain.mevd_quantiles([2, 10, 100], **options)
    assert_allclose(levels.mean("station"), analytic([2, 10, 100]), rtol=0.025)


def test_yearly_fits_approach_the_quantiles_as_years_get_wetter():
    """Noise in each year's parameters fattens the tail. That is in the method itself."""
    bias = [
        weibull_years(50, 40, n).rain.mevd_quantiles(100).mean() / analytic(100, n) - 1
        for n in (100, 365)
    ]
    assert 0 < bias[1] < bias[0] / 2 < 0.08


@pytest.mark.parametrize("options", [{}, {"method": "smev"}, {"window": 2}])
@pytest.mark.slow
def test_intervals_cover_the_truth(options):
    found = weibull_years(30, 600).rain.mevd_quantiles(
        [10, 100], confidence=0.9, resamples=200, seed=0, **options
    )
    truth = analytic([10, 100])[:, None]
    covered = ((found.return_level_lower < truth) & (truth < found.return_level_upper)).mean(
        "station"
    )
    assert_allclose(covered, 0.9, atol=0.05)


def test_a_seed_fixes_the_interval():
    rain = weibull_years(10, 2).to_dataset()
    first, second = (rain.rain.mevd_quantiles(50, confidence=0.8) for _ in range(2))
    assert not first.return_level_upper.equals(second.return_level_upper)
    again = rain.rain.mevd_quantiles(50, confidence=0.8, seed=first.return_level.raindown_seed)
    xr.testing.assert_identical(again, first)


@pytest.mark.parametrize("shape", [(1, 0), (1, 1), (3, 1), (4, 8), (23, 11)])
def test_a_tail_is_sorted_as_numpy_sorts_it_with_ties_in_order(shape):
    tail = np.random.default_rng(0).choice([0, 0.5, 1, 2, 7, np.nan], shape)
    order = np.argsort(-tail.ravel(), kind="stable")[: np.isfinite(tail).sum()]
    values, years = sort_descending(tail)
    np.testing.assert_array_equal(values, tail.ravel()[order])
    np.testing.assert_array_equal(years, np.indices(shape)[0].ravel()[order])


def test_gev_agrees_with_scipy():
    rain = weibull_years(40, 1)[:, 0]
    fit, maxima = rain.rain.fit_mevd(method="gev"), rain.values.reshape(40, 365).max(axis=1)
    fitted = stats.genextreme(-fit.gev_shape.item(), fit.gev_location.item(), fit.gev_scale.item())
    probabilities = (np.arange(400_000) + 0.5) / 400_000
    assert_allclose(
        stats.lmoment(fitted.ppf(probabilities), [1, 2, 3]), stats.lmoment(maxima, [1, 2, 3]), 1e-3
    )
    assert_allclose(fit.rain.mevd_quantiles([5, 500]).return_level, fitted.isf([1 / 5, 1 / 500]))


def test_gev_intervals_agree_with_a_scipy_bootstrap():
    rain = weibull_years(30, 1)[:, 0]
    found = rain.rain.mevd_quantiles(20, method="gev", confidence=0.8, resamples=4000, seed=0)
    maxima = rain.values.reshape(30, 365).max(axis=1)
    widened = stats.norm.cdf(stats.t.ppf([0.1, 0.9], 29) * np.sqrt(30 / 29))
    draws = np.random.default_rng(0).choice(maxima, (4000, 30))
    expected = np.quantile(mevd_by_scipy.gev_level(draws, 20), widened)
    assert_allclose([found.return_level_lower[0], found.return_level_upper[0]], expected, rtol=0.02)


@pytest.mark.parametrize("censor", [0, 0.75, 0.9])
def test_smev_is_a_line_on_weibull_paper(censor):
    rain = weibull_years(10, 1)[:, 0]
    excess = np.sort(rain.values[rain.values > 0] - 1)
    reduced, top = np.log(-np.log1p(-np.arange(1, 1001) / 1001)), slice(round(1000 * censor), None)
    line = stats.linregress(reduced[top], np.log(excess[top]))
    expected = analytic(100, 100, np.exp(line.intercept), 1 / line.slope)
    assert_allclose(rain.rain.mevd_quantiles(100, method="smev", censor=censor), expected)


@pytest.mark.parametrize("method", ["mevd", "smev", "gev"])
def test_return_periods_invert_return_levels(method):
    fit, periods = weibull_years(20, 1)[:, 0].rain.fit_mevd(method=method), [1.5, 10, 1000]
    levels = fit.rain.mevd_quantiles(periods).return_level
    assert_allclose(fit.rain.mevd_return_periods(levels).return_period, periods, rtol=1e-7)


@pytest.mark.parametrize("engine", ["netcdf4", "h5netcdf", "scipy", "zarr"])
@pytest.mark.parametrize(
    "options", [{"scale": "point"}, {"method": "smev", "scale": 5}, {"method": "gev"}]
)
def test_a_saved_fit_answers_without_the_rain(record, engine, options, tmp_path):
    fit, path = record.rain.fit_mevd(**options), tmp_path / "fit"
    if engine == "zarr":
        fit.to_zarr(path)
    else:
        fit.to_netcdf(path, engine=engine)
    interval = {"confidence": 0.9, "resamples": 30, "seed": 1}
    with xr.open_dataset(path, engine=engine) as saved:
        found = saved.chunk(year=3, x=2).rain.mevd_quantiles([10, 100], **interval).compute()
    xr.testing.assert_equal(
        found, record.to_dataset().rain.mevd_quantiles([10, 100], **options, **interval)
    )
    assert "raindown_format" not in found.attrs


def test_a_fit_keeps_its_settings(record):
    fit = record.rain.fit_mevd(scale="point")
    pixel = fit.rain.mevd_quantiles(10, scale="pixel").return_level
    assert_array_equal(pixel, record.rain.mevd_quantiles(10))
    assert (fit.rain.mevd_quantiles(10).return_level > pixel).all()
    for change in ({"scale": 5}, {"threshold": 2}, {"method": "smev"}, {"beta": 1.1}):
        with pytest.raises(ValueError, match="cannot be changed now"):
            fit.rain.mevd_quantiles(10, **change)


@pytest.mark.parametrize(
    ("units", "factor"), [("m", 1e-3), ("mm/h", 1 / 3), ("kg m-2 s-1", 1 / 10800)]
)
def test_levels_are_in_mm_whatever_the_units(record, units, factor):
    other = (record.astype(float) * factor).assign_attrs(units=units)
    levels = other.rain.mevd_quantiles(50, scale="point")
    assert levels.units == "mm"
    assert_allclose(levels, record.rain.mevd_quantiles(50, scale="point"), rtol=1e-5)


def test_peaks_fall_in_their_own_years():
    rain = weibull_years(4, 1)[14:, 0].clip(max=50)
    rain.loc["2001-12-20"], rain.loc["2002-01-01"] = 200, 300
    assert_array_equal(rain.rain.fit_mevd().annual_maximum.sel(year=[2001, 2002]), [200, 300])
    water = rain.rain.fit_mevd(year_start=10)
    assert_array_equal(water.year, [2002, 2003, 2004])
    assert water.annual_maximum.sel(year=2002) == 300


@pytest.mark.parametrize(
    ("duration", "hour"), [("1D", 0), ("1D", 9), ("3h", 0), ("6h", 3), ("2D", 0)]
)
def test_durations_and_the_start_of_the_day(record, duration, hour):
    rain = record[:, 0, 0].astype(float)
    shifted = rain.assign_coords(time=rain.time - np.timedelta64(hour, "h"))
    totals = (
        shifted.sel(time=slice("2000-12-31" if hour else None, None)).resample(time=duration).sum()
    )
    expected = totals.groupby("time.year").max().sel(year=slice(2002, 2007))
    found = rain.rain.fit_mevd(duration=duration, day_start=hour).annual_maximum
    assert_allclose(found.sel(year=expected.year), expected)


def test_steps_stamped_at_their_end(record):
    later = record.assign_coords(time=record.time + np.timedelta64(3, "h")).rain.declare(
        stamp="end"
    )
    assert_array_equal(later.rain.mevd_quantiles(50), record.rain.mevd_quantiles(50))


def test_missing_days_are_not_dry():
    rain = weibull_years(4, 1, wet=365)[:, 0]
    rain[:36] = rain[365 : 365 + 37] = np.nan
    assert_allclose(rain.rain.fit_mevd().N, [365, np.nan, 365, 365])
    assert_allclose(rain.dropna("time").rain.fit_mevd().N, [365, np.nan, 365, 365])
    holed = rain.rain.mevd_quantiles(20)
    assert_allclose(holed, rain.drop_isel(time=range(365, 730)).rain.mevd_quantiles(20))


def test_scattered_gaps_in_short_steps_keep_the_year(record):
    holed = record.where(np.random.default_rng(0).random(record.shape) > 0.05)
    fit = holed.rain.fit_mevd()
    assert (fit.n_years == 8).all()
    assert float(fit.N.mean()) == pytest.approx(float(record.rain.fit_mevd().N.mean()), rel=0.03)


def test_a_year_without_rain_counts():
    rain = weibull_years(4, 1)[:, 0]
    wet_years = rain[365:].rain.mevd_quantiles(30)
    rain[:365] = 0
    assert rain.rain.fit_mevd().N[0] == 0
    assert_allclose(rain.rain.mevd_quantiles(40), wet_years)
    assert rain.rain.mevd_quantiles(1.2) == 1


def test_windows_serve_a_dry_climate():
    rain = weibull_years(31, 300, wet=3)
    assert (rain.rain.fit_mevd().flag == 2).all()
    fit = rain.rain.fit_mevd(window=15)
    assert_array_equal(fit.sample_size[[0, 15, 30], 0], [45, 48, 48])
    assert (fit.N == 3).all()
    assert fit.rain.mevd_quantiles(20).return_level.median() == pytest.approx(
        analytic(20, 3), rel=0.05
    )


def test_a_sparse_year_borrows_its_shape():
    rain = weibull_years(3, 1)[:, 0]
    rain[:365] = 0
    rain[:2] = [1.01, 40]
    fit = rain.rain.fit_mevd()
    assert fit.w[0] == pytest.approx(float(fit.w[1:].mean()))


@pytest.mark.parametrize("method", ["mevd", "smev", "gev"])
def test_cells_that_cannot_be_fitted_are_flagged(method):
    rain = weibull_years(6, 5)
    rain[:, 1], rain[:, 2], rain[:, 3], rain[365:, 4] = np.nan, 0, 5, np.nan
    levels = rain.rain.mevd_quantiles(10, method=method, confidence=0.9, resamples=20)
    meanings = np.array(levels.flag.flag_meanings.split())[levels.flag]
    assert list(meanings) == [
        "fitted",
        "too_few_years",
        "too_dry",
        "no_convergence",
        "too_few_years",
    ]
    for result in (levels, levels.return_level_lower):
        assert_array_equal(result[0].notnull(), levels.flag == 0)


def test_an_archive_is_read_a_year_at_a_time(record):
    rain = record.rain.coarsen_mass(time="1D").chunk(time=1)
    with dask.config.set({"array.chunk-size": "8KiB"}):
        fit = rain[: 3 * 365].rain.fit_mevd()
    sizes = []
    with Callback(posttask=lambda _, result, *__: sizes.append(getattr(result, "nbytes", 0))):
        fit.compute(scheduler="synchronous", optimize_graph=False)
    assert 0 < max(sizes) <= 8192


def test_cross_validation_agrees_with_every_split():
    rain = weibull_years(5, 1)[:, 0]
    years, errors = rain.values.reshape(5, 365), []
    for first, second in zip(*np.triu_indices(5, 1), strict=True):
        parameters = mevd_by_scipy.yearly_weibull(np.delete(years, [first, second], axis=0))
        observed = np.sort(years[[first, second]].max(axis=1))[::-1]
        errors.append(mevd_by_scipy.levels(*parameters, [3, 1.5]) / observed - 1)
    found = rain.rain.mevd_cross_validation(3, resamples=20_000, seed=0)
    assert_allclose(found, np.sqrt(np.mean(np.square(errors), axis=0)), rtol=0.02)
    assert_allclose(found.bias, np.mean(errors, axis=0), atol=0.01)
    assert_array_equal(found.return_period, [3, 1.5])


@reference.needs_reference
def test_mevd_and_smev_beat_gev_on_german_gauges():
    gauges = reference.load("gauges_germany_daily").pr
    mevd, smev, gev = (
        gauges.rain.mevd_cross_validation(10, method=method, seed=1).sel(rank=1).mean()
        for method in ("mevd", "smev", "gev")
    )
    assert max(mevd, smev) < gev


DAYS = series(np.ones(1200), freq="D")


@pytest.mark.parametrize(
    ("rain", "arguments", "message"),
    [
        (DAYS[:600], {}, "at least two years"),
        (DAYS[DAYS.time.dt.season == "DJF"], {}, "at least two years"),
        (series(np.ones(60), freq="MS"), {}, "daily or shorter"),
        (DAYS.drop_attrs(), {}, r"declare\(units="),
        (DAYS[0], {}, "no time dimension"),
        (DAYS, {"return_periods": 1}, "above 1"),
        (DAYS, {"return_periods": [10, np.nan]}, "finite"),
        (DAYS, {"duration": "6h"}, "multiple"),
        (DAYS, {"duration": "1MS"}, "at most"),
        (DAYS, {"day_start": 6}, "inside a step"),
        (DAYS, {"year_start": 13}, "from 1 to 12"),
        (DAYS, {"method": "gpd"}, "'mevd', 'smev', 'gev'"),
        (DAYS, {"method": "gev", "scale": "point"}, "cannot change scale"),
        (DAYS, {"method": "smev", "window": 2}, "pools all years"),
        (DAYS, {"scale": "gauge"}, "'pixel', 'point' or a size"),
        (DAYS, {"scale": "point", "duration": "2D"}, "Only daily"),
        (DAYS, {"beta": 1.1}, "change of scale"),
        (DAYS, {"confidence": 90}, "from 0.01 to 0.999"),
        (DAYS, {"confidence": 0.9, "window": 3}, "two windows"),
    ],
)
def test_bad_input(rain, arguments, message):
    with pytest.raises(ValueError, match=message):
        rain.rain.mevd_quantiles(**{"return_periods": 10} | arguments)


def test_bad_validation():
    with pytest.raises(ValueError, match="none to test on"):
        DAYS.rain.mevd_cross_validation(3)
    with pytest.raises(ValueError, match="window=1"):
        DAYS.rain.fit_mevd(window=2).rain.mevd_cross_validation(2)
