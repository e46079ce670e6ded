"""Design depths: skill on years left out, intervals, levels from daily data, speed and memory."""

import warnings

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from tests.benchmarks.timing import FIGURES, figure, race, traced_megabytes
from tests.helpers import reference
from tests.recipes import builtin_disaggregation as recipe
from tests.skill import disaggregation
from tests.skill import idf as skill
from xr_raindown import ShortRecordWarning, samples
from xr_raindown._core.rain.units import DAY, HOUR

warnings.simplefilter("ignore", ShortRecordWarning)
_METHODS = ("peaks", "gumbel", "gev", "smev")
_DAILY = ("hong_kong_1d", "fort_collins_1d", "trentino_1d", "niger_1d")


def _row(label, scores):
    return label, *(f"{score:.2f}" for score in np.mean(scores, axis=0))


def _daily_stations(name):
    """Return up to ten stations that have 20 whole years."""
    rain = reference.load(name).pr
    others = [dim for dim in rain.dims if dim != "time"]
    stations = (
        [rain.isel({others[0]: n}) for n in range(rain.sizes[others[0]])] if others else [rain]
    )
    maxima = reference.scorer("score_extremes").annual_maxima
    return [station for station in stations if len(maxima(station, ["1D"])) >= 20][:10]


def gauges():
    seven = [recipe.gauge(name) for name in disaggregation.SEVEN_GAUGES]

    def hourly(**options):
        return [skill.at_gauge(rain, skill.HOURLY_DURATIONS, **options) for rain in seven]

    yield "Records and method", *(f"`{name}`" for name in skill.SCORES)
    for method in _METHODS:
        yield _row(f"Seven hourly gauges, `{method}`", hourly(method=method, step_correction=False))
    yield _row("… `peaks` with the step correction, which the maxima lack", hourly())
    yield "… target", 8.4, 1.65, "", "0.5 to 1.5", 0
    names = [*(f"gauges/{name}" for name in _DAILY), "gauges_germany_daily"]
    networks = [_daily_stations(name) for name in names]
    for method in _METHODS:
        options = {"method": method, "step_correction": False}
        scores = [
            np.mean([skill.at_gauge(rain, ["1D", "2D", "5D"], **options) for rain in stations], 0)
            for stations in networks
        ]
        yield _row(f"Five daily records and networks, `{method}`", scores)


def intervals():
    yield "Method and storms", "10 years: 2, 10, 100", "30 years: 2, 10, 100"
    for label, method, shape in (
        ("`peaks`, Pareto with shape 0", "peaks", 0.0),
        ("… shape 0.1", "peaks", 0.1),
        ("… shape 0.2", "peaks", 0.2),
        ("`gumbel`, exponential", "gumbel", 0),
        ("`gev`, Pareto with shape 0.1", "gev", 0.1),
        ("`smev`, Weibull", "smev", 0),
    ):
        shares = (skill.coverage(method, years, 1000, shape).values for years in (10, 30))
        yield label, *(", ".join(f"{share:.0%}" for share in each) for each in shares)
    yield "Target", "85% to 95%", "85% to 95%"


def from_daily():
    durations, ratios = ["1h", "3h", "6h"], []
    yield "Gauge", *durations, "1D from days, with no disaggregation"
    for name in disaggregation.SEVEN_GAUGES:
        hours = xr.concat(disaggregation.halves(name), "time")
        table = recipe.gauge_table((recipe.GAUGES[name],), {DAY: (HOUR,)})
        drawn = disaggregation.redraw(hours, 24, disaggregation.as_model(table, hours, 24))
        true = hours.rain.idf([*durations, "1D"], 10).values[:, 0]
        made = drawn.rain.idf(durations, 10).median("realization").values[:, 0]
        daily = disaggregation.totals(hours, 24).rain.idf("1D", 10).item()
        ratios.append(np.append(made, daily) / true)
        yield name.rsplit("_", 1)[0].replace("_", " ").title(), *(f"{r:.2f}" for r in ratios[-1])
    yield "Median error", *(f"{error:.0%}" for error in np.median(np.abs(np.array(ratios) - 1), 0))
    yield "Target", "20%", "", "", ""


def _peak_megabytes(years):
    values = da.random.default_rng(0).exponential(4, (8760 * years, 16, 16), chunks=(4380, -1, -1))
    time = xr.date_range("2001", periods=len(values), freq="h")
    rain = xr.DataArray(
        (values - 9).clip(0), {"time": time}, ["time", "y", "x"], "pr", {"units": "mm"}
    )
    levels = rain.to_dataset().rain.idf(skill.HOURLY_DURATIONS, 10)
    return traced_megabytes(levels)


def speed():
    batch, periods = samples.hourly_gauges(years=30, count=100).pr, [2, 10, 50, 100]
    one = batch.isel(station=0).to_series()

    def with_pandas():
        for duration in skill.HOURLY_DURATIONS:
            one.rolling(pd.Timedelta(duration) // pd.Timedelta("1h")).sum().resample("YS").max()

    best = race(
        {
            "pandas": with_pandas,
            "levels": lambda: batch.rain.idf(skill.HOURLY_DURATIONS, periods),
            "limits": lambda: batch.rain.idf(skill.HOURLY_DURATIONS, periods, confidence=0.9),
        },
        rounds=3,
    )
    yield FIGURES
    yield figure(
        "30 hourly years and five durations, among 100 gauges: ms", best["levels"] * 10, "10"
    )
    yield figure("… with intervals", best["limits"] * 10)
    yield figure(
        "… times as fast as pandas finds the annual maxima alone",
        best["pandas"] * 100 / best["levels"],
    )
    short, long = (_peak_megabytes(years) for years in (4, 40))
    yield figure("A lazy grid, peak memory for 40 years over that for 4", long / short)
