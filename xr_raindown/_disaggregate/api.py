"""The public functions that fit and run a disaggregation in time."""

from datetime import timedelta
from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._core.output import metadata
from xr_raindown._core.output.new_steps import step_coordinates, time_invariant_coordinates
from xr_raindown._core.output.wrapping import wrap_result
from xr_raindown._core.rain.describe import describe_series
from xr_raindown._core.rain.field import Field
from xr_raindown._core.random.ensembles import Ensemble
from xr_raindown._core.time.intervals import Interval
from xr_raindown._core.types import Rain
from xr_raindown._disaggregate.apply import apply_model
from xr_raindown._disaggregate.model import builtin_parameters, read_disaggregation, to_dataset
from xr_raindown._disaggregate.timeline import fine_steps, read_timeline


def disaggregate(
    rain: Rain,
    time: str | timedelta | np.timedelta64,
    *,
    model: xr.Dataset | None = None,
    members: int | None = None,
    seed: int | None = None,
) -> Rain:
    """Split rain into shorter time steps, as random series that keep each step's total.

    Each wet step draws how many of its fine steps are wet and how peaked they are. Noise that is
    smooth in time and space then orders them, so rain runs on into wet neighbouring steps and
    nearby places rain together. On a grid with steps of up to 3 hours, storms also move.

    A step looks at those before and after it. Steps of 12 hours to 2 days also read the climate
    from 60 days on each side. Within that reach, a selection in time differs from the whole.
    Those steps also use the latitude if it is given, since warm places have sharper peaks.

    Parameters
    ----------
    rain : xarray.Dataset or xarray.DataArray
        Depths or rates with stated units: one series, stations or a grid.
    time : str or timedelta
        The new step, such as "1h" or "5min". It must divide each step, into 3000 at most.
    model : xarray.Dataset, optional
        From `fit_disaggregation`. By default a built-in model, which has no daily cycle.
    members : int, optional
        The size of a new leading ``realization`` dimension. By default there is none. Members
        that the input already has each get their own timing.
    seed : int, optional
        One seed gives one result, for any chunking. By default one is drawn and recorded.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        Rain in the input's units, stamped at the start of each step. Lazy input stays lazy.

    References
    ----------
    The ordering of drawn values by the ranks of another series follows Clark, M., Gangopadhyay,
    S., Hay, L., Rajagopalan, B. and Wilby, R. (2004). The Schaake shuffle. Journal of
    Hydrometeorology, 5, 243-262.

    Examples
    --------
    >>> import xr_raindown
    >>> daily = xr_raindown.samples.hourly_gauges(years=1).rain.coarsen_mass(time="1D")
    >>> hourly = daily.rain.disaggregate("1h", members=5, seed=1)
    >>> hourly.sizes["realization"], hourly.sizes["time"] // daily.sizes["time"]
    (5, 24)
    """
    fine_seconds = _fixed_seconds(time)
    model = read_disaggregation(model)
    field = describe_series(rain)
    field.require("time", "units")
    timeline = read_timeline(field.steps, fine_seconds)
    ensemble = Ensemble.plan(field, members, seed, growth=int(timeline.counts.max()))
    fine = apply_model(field, model, timeline, fine_seconds, ensemble)

    time_dim, method = field.time_dim, "mean" if field.unit.is_rate else "sum"
    # The attribute that implied "per day" for a monthly mean is about to be dropped.
    attrs = metadata.drop_attrs(field.rain.attrs) | {"units": field.units}
    fine = ensemble.label(fine, field, metadata.with_cell_method(attrs, time_dim, method))
    coords = {
        **time_invariant_coordinates(field, {}),
        **step_coordinates(field, fine_steps(field.steps, timeline.counts, fine_seconds)),
        **ensemble.coords,
    }
    source = "built-in" if model is None else "fitted"
    call = f"disaggregate('{Interval(fine_seconds)}', model=<{source}>, {ensemble.arguments})"
    return wrap_result(field, fine, call, changed=[time_dim], coords=coords)


def fit_disaggregation(
    rain: xr.Dataset | xr.DataArray, time: str | timedelta | np.timedelta64
) -> xr.Dataset:
    """Fit a model for `disaggregate` to rain in fine steps. This computes lazy input.

    The fit starts from the built-in model, and leaves it as far as the record gives reason to.
    It learns the seasons if rain was seen in ten months of the year, and the daily cycle for coarse
    steps of 3 hours or more. Coarse steps with a gap are left out. All places share one model.

    Parameters
    ----------
    rain : xarray.Dataset or xarray.DataArray
        Depths or rates with stated units, in steps of one length: one gauge, many, or a grid.
        It may have up to 200 million values.
    time : str or timedelta
        The coarse step that the model will split, such as "1D".

    Returns
    -------
    xarray.Dataset
        About 80 parameters, and no copy of the record. Save it with ``to_netcdf``.

    References
    ----------
    McFadden, D. (1989). A method of simulated moments for estimation of discrete response models
    without numerical integration. Econometrica, 57, 995-1026.

    Examples
    --------
    >>> import xr_raindown
    >>> hourly = xr_raindown.samples.hourly_gauges(years=1, count=1)
    >>> hourly.rain.fit_disaggregation("1D").attrs["fine_seconds"]
    3600.0
    """
    from xr_raindown._disaggregate.fit import fit_parameters, prior_spread
    from xr_raindown._disaggregate.training import read_training

    coarse_seconds = _fixed_seconds(time)
    field: Field[Any] = describe_series(rain)
    field.require("time", "units")
    record = read_training(field, coarse_seconds)
    parameters = fit_parameters([record], builtin_parameters(record.scales), prior_spread(record))
    return to_dataset(
        parameters,
        record.scales,
        least_depth=record.scene.least_depth,
        wet_steps=int((record.scene.depths > 0).sum()),
        latitude=record.latitude,
    )


def _fixed_seconds(time: object) -> int:
    interval = Interval.parse(time, "time")
    if interval.months:
        raise ValueError(f"time must be a fixed length such as '1h' or '1D', not {time!r}.")
    return interval.seconds
