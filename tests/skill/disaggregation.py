"""Score `disaggregate` on real rain that its model has not seen."""

from functools import partial
from unittest import mock

import numpy as np
import xarray as xr

from tests.helpers import reference
from tests.recipes.builtin_disaggregation import GAUGES, gauge, radar
from xr_raindown._core.rain.describe import describe
from xr_raindown._disaggregate import api
from xr_raindown._disaggregate.layout import Layout
from xr_raindown._disaggregate.model import builtin_parameters, to_dataset
from xr_raindown._disaggregate.parameters import wet_depth

SEVEN_GAUGES = tuple(GAUGES)[:7]
GAUGE_SCORES = ("wet_hours", "spell_length", "lag_1", "lag_3h", "peaks", "top_3")
GRID_SCORES = ("crps", "tail_999", "area_tail", "roughness", "time_seams")


def _scorer():
    return reference.scorer("score_timing")


def _seconds(rain):
    return describe(rain).interval_seconds


def totals(rain, ratio):
    """Sum runs of `ratio` steps, wherever they begin."""
    coarse = rain.coarsen(time=ratio, coord_func="min").reduce(np.sum).reset_coords(drop=True)
    coarse = coarse.assign_coords({k: v for k, v in rain.coords.items() if "time" not in v.dims})
    coarse["time"] = rain.time.values[::ratio]
    return coarse.rain.declare(interval=f"{_seconds(rain) * ratio}s", stamp="start")


def as_model(table, rain, ratio):
    """Return a model that does to the totals of `rain` what `table` would as the built-in one."""
    seconds = _seconds(rain)
    layout = Layout.of(describe(rain))
    scales = layout.scales(seconds * ratio, seconds, None)
    latitude = None if np.isnan(layout.latitudes).all() else np.nanmedian(layout.latitudes)
    return to_dataset(
        builtin_parameters(scales, table),
        scales,
        least_depth=wet_depth(seconds),
        wet_steps=0,
        latitude=latitude,
    )


def fit(training, time, table=None):
    """Fit a model that starts from `table`, in place of a built-in one that saw the scored rain."""
    if table is None:
        return training.rain.fit_disaggregation(time)
    with mock.patch.object(api, "builtin_parameters", partial(builtin_parameters, table=table)):
        return training.rain.fit_disaggregation(time)


def redraw(truth, ratio, model, members=6):
    step = f"{_seconds(truth)}s"
    return totals(truth, ratio).rain.disaggregate(step, model=model, members=members, seed=1)


def halves(name, seconds=3600):
    return _scorer().split(gauge(name, seconds))


def at_gauge(name, seconds=3600, table=None, *, fitted=True):
    """Score the later half with a built-in `table`, or with a fit to the earlier half."""
    training, truth = halves(name, seconds)
    day = 86400 // seconds
    model = fit(training, "1D", table) if fitted else as_model(table, truth, day)
    return gauge_scores(redraw(truth, day, model).values, truth.values, day)


def gauge_scores(drawn, truth, day):
    # The scorer's peaks come once a year. A wrong far tail shows only in the very largest.
    highest = [np.sort(np.nan_to_num(each))[..., -3:].mean() for each in (drawn, truth)]
    return _scorer().scores(drawn, truth, day) | {"top_3": highest[0] / highest[1]}


def correlation_error(table):
    """Return the RMS errors of the correlations between stations: ours, and the earlier half's."""
    training, truth = halves("upper_main_1h")
    drawn = redraw(truth, 24, fit(training, "1D", table))

    def correlations(rain):
        matrix = rain.transpose("time", "station").to_pandas().corr().values
        return matrix[np.triu_indices(len(matrix), 1)]

    seen, made = correlations(truth), np.mean([correlations(member) for member in drawn], axis=0)
    return [np.sqrt(np.mean((other - seen) ** 2)) for other in (made, correlations(training))]


def hour_to_5_minutes():
    """Return the scored hours, and the other days."""
    rain = radar("radar_germany_5min")
    others = rain.sel(time=~rain.time.dt.day.isin([16, 17]))
    return rain.sel(time=slice("2018-05-16T13:00", "2018-05-17T00:55")), others


def day_to_hour():
    """Return the two halves of the days, at 16 km."""
    rain = radar("radar_germany_5min")[:, :176, :224].rain.coarsen_mass(16, time="1h")
    return rain[: 5 * 24], rain[5 * 24 :]


def on_grid(truth, ratio, model):
    return _scorer().field_scores(redraw(truth, ratio, model).values, truth.values, ratio)


def fitted_hour_to_5_minutes(table):
    truth, others = hour_to_5_minutes()
    return on_grid(truth, 12, fit(others, "1h", table))


def fitted_day_to_hour(table):
    """Each half is drawn with the other's fit, and they are scored as one."""
    both = day_to_hour()
    truth = xr.concat(both, "time")
    first, second = (redraw(truth, 24, fit(half, "1D", table)) for half in both)
    cut = len(both[0])
    drawn = np.concatenate([second.values[:, :cut], first.values[:, cut:]], axis=1)
    return _scorer().field_scores(drawn, truth.values, 24)
