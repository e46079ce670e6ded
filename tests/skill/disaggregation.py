"""Score `disaggregate` on real rain that its model has not seen."""

from functools import partial
from unittest import mock

import numpy as np
import xarray as xr

from tests.helpers import reference
from tests.recipes.builtin_disaggregation import (
    GAUGES,
    as_model,
    gauge,
    radar,
    seconds_of,
    totals,
)
from xr_raindown._disaggregate import api
from xr_raindown._disaggregate.model import builtin_parameters

SEVEN_GAUGES = tuple(GAUGES)[:7]
GAUGE_SCORES = ("wet_hours", "spell_length", "lag_1", "lag_3h", "peaks", "top_3")
GRID_SCORES = ("crps", "tail_999", "area_tail", "roughness", "time_seams")


def _scorer():
    return reference.scorer("score_timing")


def fit(training, time, table=None):
    """Fit a model that starts from `table`, in place of a built-in one that saw the scored rain."""
    if table is None:
        return training.rain.fit_disaggregation(time)
    with mock.patch.object(api, "builtin_parameters", partial(builtin_parameters, table=table)):
        return training.rain.fit_disaggregation(time)


def redraw(truth, ratio, model, members=6):
    step = f"{seconds_of(truth)}s"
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


def by_place_in_cell(coarse):
    """Return the mean rain in the corners, sides and middle of cells, over that of whole cells.

    The sides are the outer ring of the 8 by 8 cells of `cascade`, and the middle is 2 by 2.
    """
    fine = np.nan_to_num(coarse.rain.cascade(8, seed=1).values)
    means = fine.reshape(-1, coarse.shape[-2], 8, coarse.shape[-1], 8).mean((0, 1, 3), float)
    ring = (means.sum() - means[1:-1, 1:-1].sum()) / 28
    return np.array([means[::7, ::7].mean(), ring, means[3:5, 3:5].mean()]) / means.mean()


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
