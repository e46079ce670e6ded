"""Draw an ensemble's band through time, at a gauge."""

from typing import TYPE_CHECKING, Any

import numpy as np

from xr_raindown._core.arguments import check_number
from xr_raindown._core.rain.describe import describe_series
from xr_raindown._core.rain.field import Field
from xr_raindown._core.random.ensembles import MEMBER_DIM
from xr_raindown._core.types import Array
from xr_raindown._error_ensemble.gauges import MatchedGauges, match_gauges
from xr_raindown._plot.canvas import prepare_axes
from xr_raindown._plot.inputs import Data
from xr_raindown._plot.labels import depth_label, selection_label
from xr_raindown._plot.time_axis import on_time_axis, stair_heights, stair_seconds

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def gauge_band(
    ensemble: Data,
    gauge: Data,
    *,
    radar: Data | None = None,
    confidence: float = 0.9,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw an ensemble's band and median at a gauge's pixel, with what the gauge measured.

    The band has no width at a gauge that the ensemble was conditioned on. To judge the
    ensemble, draw one that was left out, and make the members with ``add_mismatch=True``, so
    that the band allows for the gauge's mismatch with its pixel.

    Parameters
    ----------
    ensemble : xarray.Dataset or xarray.DataArray
        Rain on a grid along ``realization`` and time, from `error_ensemble` or `cascade`.
    gauge : xarray.Dataset or xarray.DataArray
        One station, as in `fit_error_model`. It is summed to the ensemble's steps.
    radar : xarray.Dataset or xarray.DataArray, optional
        The estimates that the ensemble came from, at the same steps and on any grid.
    confidence : float, default 0.9
        The share of members inside the band.
    ax : matplotlib.axes.Axes, optional
        By default a figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        Depth in mm for each step, against time. Gaps are left blank.

    References
    ----------
    AghaKouchak, A., Bárdossy, A. and Habib, E. (2010). Advances in Water Resources, 33, 624-634.

    Examples
    --------
    >>> from xr_raindown import plot, samples
    >>> radar = samples.storm(size=32, steps=12)
    >>> gauges = samples.gauges(radar)
    >>> others = gauges.drop_sel(station=0)
    >>> ensemble = radar.rain.error_ensemble(others, members=50, seed=1, add_mismatch=True)
    >>> plot.gauge_band(ensemble, gauges.sel(station=0), radar=radar).get_ylabel()
    'synthetic rain (mm in 1 h)'
    """
    confidence = check_number("confidence", confidence, 0.01, 1)
    field: Field[Any] = describe_series(ensemble)
    if MEMBER_DIM not in field.rain.dims:
        raise ValueError(
            f"A band needs members along {MEMBER_DIM!r}. Draw some, as in members=100."
        )
    members, matched = _at_gauge(field, gauge)
    low, median, high = np.quantile(
        members, [(1 - confidence) / 2, 0.5, (1 + confidence) / 2], axis=0
    )
    radar_depths = None if radar is None else _radar_at_gauge(describe_series(radar), field, gauge)

    ax = prepare_axes(ax, (8.5, 4))
    steps = field.steps
    times = on_time_axis(ax, steps, stair_seconds(steps))
    (line,) = ax.plot(times, stair_heights(steps, median), label="median")
    ax.fill_between(
        times,
        stair_heights(steps, low),
        stair_heights(steps, high),
        label=f"{100 * confidence:g}% of {len(members)} members",
        color=line.get_color(),
        alpha=0.25,
        linewidth=0,
    )
    if radar_depths is not None:
        heights = stair_heights(steps, radar_depths)
        ax.plot(times, heights, linestyle="--", linewidth=1.2, label="radar")
    middles = on_time_axis(ax, steps, (steps.start + steps.end) // 2)
    ax.plot(middles, matched.depths[:, 0], "o", color="black", markersize=4, label="gauge")
    station = gauge.squeeze([dim for dim, size in gauge.sizes.items() if size == 1])
    ax.set(ylabel=depth_label(field), title=selection_label(station))
    ax.legend()
    return ax


def _radar_at_gauge(radar: Field[Any], ensemble: Field[Any], gauge: Data) -> Array:
    """Return the radar's mm at the gauge's pixel, for each of the ensemble's steps."""
    ensemble_spans = np.stack([ensemble.steps.start, ensemble.steps.end])
    radar_spans = np.stack([radar.steps.start, radar.steps.end])
    if MEMBER_DIM in radar.rain.dims or not np.array_equal(ensemble_spans, radar_spans):
        raise ValueError("radar must be one record, at the ensemble's steps. Select those.")
    depths, _ = _at_gauge(radar, gauge)
    return np.asarray(depths[0])


def _at_gauge(field: Field[Any], gauge: Data) -> tuple[Array, MatchedGauges]:
    """Return (member, step) mm at the gauge's pixel, and the gauge summed to the same steps."""
    matched = match_gauges(field, gauge)
    grid_dims = field.grid.dims
    if len(matched.pixels) > 1:
        raise ValueError(f"This draws one gauge, not {len(matched.pixels)}. Select it with sel.")
    known_dims = (MEMBER_DIM, field.time, *grid_dims)
    if other_dims := [dim for dim in field.rain.dims if dim not in known_dims]:
        raise ValueError(f"A band needs one entry of {other_dims}. Select it with sel or isel.")
    series = field.rain.isel(dict(zip(grid_dims, matched.pixels[0], strict=True)))
    values = np.atleast_2d(series.transpose(..., field.time_dim).values)
    return field.limits.in_mm(values, field.mm_per_step().values), matched
