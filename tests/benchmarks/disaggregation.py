"""Disaggregation in time: skill, speed and memory, beside MELODIST's cascade."""

import warnings

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from melodist.precipitation import build_casc, disagg_prec_cascade

from tests.benchmarks.timing import FIGURES, figure, race, traced_megabytes
from tests.helpers import reference
from tests.recipes import builtin_disaggregation as recipe
from tests.skill import disaggregation as skill
from xr_raindown._core.rain.units import DAY, HOUR

_AUSTRALIAN = ("sydney_6min", "cowra_6min", "williamtown_6min", "robertson_6min")
#: The steps of the built-in model that each ratio needs.
_STEPS = {6: {HOUR: (600,)}, 12: {HOUR: (600,)}, 24: {DAY: (HOUR,)}}


def _row(label, scores, names):
    return label, *(f"{np.median([each[name] for each in scores]):.3f}" for name in names)


def _melodist(training):
    """Fit it, and return a function from daily totals to hourly values."""
    warnings.simplefilter("ignore")
    cascade = build_casc(pd.DataFrame({"precip": training.to_series().astype(float)}))[0]
    return lambda daily: disagg_prec_cascade(daily, cascade, hourly=True).to_numpy(float)


def _melodist_scores(name):
    training, truth = skill.halves(name)
    split, daily = _melodist(training), skill.totals(truth, 24).fillna(0).to_series()
    np.random.seed(1)  # noqa: NPY002 - it draws from NumPy's global generator
    drawn = np.array([split(daily) for _ in range(2)])
    return skill.gauge_scores(drawn, truth.values, 24)


def _left_out_scores(name, seconds=3600, *, fitted):
    region = recipe.GAUGES.get(name, "Australia")
    table = recipe.gauge_table((region,), {DAY: (HOUR,)})
    return skill.at_gauge(name, seconds, table, fitted=fitted)


def gauges():
    names = skill.GAUGE_SCORES
    yield "Median over the gauges", *(f"`{name}`" for name in names)
    fitted, builtin = (
        [_left_out_scores(n, fitted=f) for n in skill.SEVEN_GAUGES] for f in (True, False)
    )
    yield _row("Day to hour, fitted", fitted, names)
    yield "… target", 0.06, 0.10, 0.025, 0.02, 0.12, ""
    yield _row("Day to hour, built-in", builtin, names)
    yield "… target", 0.12, 0.20, 0.08, 0.08, 0.22, ""
    melodist = [_melodist_scores(name) for name in skill.SEVEN_GAUGES]
    yield _row("Day to hour, MELODIST, fitted", melodist, names)
    fine = [_left_out_scores(name, 360, fitted=True) for name in _AUSTRALIAN]
    yield _row("Day to 6 minutes, fitted, four Australian gauges", fine, names)


def network():
    ours, earlier = skill.correlation_error(recipe.fit(("Germany",), steps=_STEPS[24]))
    yield FIGURES
    yield figure("Upper Main, hourly correlations between 15 gauges: RMS error", ours, "0.07")
    yield figure("… of the earlier half's own correlations", earlier)


def grids():
    names = skill.GRID_SCORES

    def builtin(label, truth, ratio, name):
        model = skill.as_model(recipe.fit(without_radar=name, steps=_STEPS[ratio]), truth, ratio)
        return _row(f"{label}, built-in", [skill.on_grid(truth, ratio, model)], names)

    yield "Case", *(f"`{name}`" for name in names)
    germany = "radar_germany_5min"
    for_hours, for_days = (recipe.fit(without_radar=germany, steps=_STEPS[n]) for n in (12, 24))
    yield _row(
        "Germany, hour to 5 minutes, fitted", [skill.fitted_hour_to_5_minutes(for_hours)], names
    )
    yield "… target", 0.60, 0.15, 0.15, 0.25, 0.30
    yield _row("Germany, day to hour, fitted", [skill.fitted_day_to_hour(for_days)], names)
    yield "… target", 0.61, 0.15, 0.15, 0.15, 0.30
    yield builtin("Germany, hour to 5 minutes", skill.hour_to_5_minutes()[0], 12, germany)
    yield builtin("Germany, day to hour", xr.concat(skill.day_to_hour(), "time"), 24, germany)
    for label, name, ratio in (
        ("Darwin, hour to 10 minutes", "radar_darwin_10min", 6),
        ("Iowa, storms of 24 hours to hours", "radar_iowa_hourly", 24),
    ):
        yield builtin(label, recipe.radar(name), ratio, name)


def large_cells():
    def row(label, hours):
        figures = (*recipe.coherence(hours.values), *skill.by_place_in_cell(hours))
        return label, *(f"{figure:.2f}" for figure in figures)

    yield "Hours", "Spottiness", "Next cell", "Next hour", "Corners", "Sides", "Middle"
    for label, name, factor, left_out in (
        ("Germany, showers, 32 km", "radar_germany_5min", 32, "radar_germany_5min"),
        ("Germany, a front, 64 km", "radar_germany_hourly", 64, "radar_germany_5min"),
        ("Iowa, 48 km", "radar_iowa_hourly", 12, "radar_iowa_hourly"),
    ):
        truth = recipe.large_cells(name, factor)
        model = skill.as_model(recipe.fit(without_radar=left_out, steps=_STEPS[24]), truth, 24)
        yield row(f"{label}, real", truth)
        yield row("… drawn", skill.redraw(truth, 24, model))
    days = reference.load_rain("eobs_iberia_djf")[:360]
    yield row("E-OBS, Iberia, four winters, 50 km, drawn", days.rain.disaggregate("1h", seed=1))


def _peak_megabytes(years):
    rng = da.random.default_rng(0)
    values = rng.exponential(8, (365 * years, 32, 32), chunks=(73, -1, -1)) - 6
    axes = {dim: (dim, 25.0 * np.arange(32), {"units": "km"}) for dim in "yx"}
    coords = {"time": xr.date_range("2001", periods=365 * years), **axes}
    daily = xr.DataArray(values.clip(0).astype("f4"), coords, attrs={"units": "mm"})
    highest = daily.rain.disaggregate("1h", members=4, seed=1).max()
    return traced_megabytes(highest)


def speed():
    training, truth = (half.sel(station=half.station[0]) for half in skill.halves("upper_main_1h"))
    split, one = _melodist(training), skill.totals(truth, 24).fillna(0).to_series()
    batch = skill.totals(skill.halves("upper_main_1h")[1], 24).fillna(0)
    batch = xr.concat([batch.assign_coords(lon=batch.lon + n) for n in range(10)], "station")
    hours = skill.totals(recipe.radar("radar_germany_5min"), 12)
    days = skill.totals(recipe.radar("radar_iowa_hourly"), 24)
    best = race(
        {
            "melodist": lambda: split(one),
            "batch": lambda: batch.rain.disaggregate("1h", seed=1),
            "hours": lambda: hours.rain.disaggregate("5min", seed=1),
            "days": lambda: days.rain.disaggregate("1h", seed=1),
        },
        rounds=3,
    )
    yield FIGURES
    ratio = best["melodist"] * batch.sizes["station"] / best["batch"]
    yield figure("A station-year among 150 stations: times MELODIST", ratio, "100")
    for label, name, size in (
        ("Germany, 11 days from hours to 5 minutes", "hours", hours.size * 12),
        ("Iowa, storms from days to hours", "days", days.size * 24),
    ):
        yield figure(f"{label}: million values a second", size / best[name] / 1e6, "30")
    short, long = (_peak_megabytes(years) for years in (2, 20))
    yield figure("A lazy grid, peak memory for 20 years over that for 2", long / short)
