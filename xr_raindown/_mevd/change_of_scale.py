"""Move a fit from the pixel to a point or a smaller area, on xarray variables.

Two ratios of the pixel to the target describe the change: gamma for the variance of daily rain,
and beta for its wet fraction. They are called gamma0 and beta0 when the target is a point.
"""

from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._core.arguments import check_number
from xr_raindown._core.parallel.per_cell import per_cell
from xr_raindown._core.rain.field import Field
from xr_raindown._core.rain.units import DAY, HOUR
from xr_raindown._core.rain.values import wet_threshold
from xr_raindown._core.types import Array
from xr_raindown._mevd.model import AT_PIXEL_SCALE, YEAR
from xr_raindown._mevd.options import FITTED, Parameter, Settings, SubgridParameters
from xr_raindown._mevd.record import Series, period_totals

#: The parameters that a user may give in place of an estimate, with their valid ranges.
_VALID_RANGES = {"beta": (0.1, 100), "epsilon": (1e-2, 1e5), "alpha": (1e-4, 10)}


def find_ratios(
    field: Field[Any], settings: Settings, subgrid: SubgridParameters, daily: Series
) -> dict[str, xr.Variable]:
    """Return epsilon, alpha, gamma0 and beta0, the ratios gamma and beta to use, and a flag."""
    from xr_raindown._mevd.lattice import N_MEASURES
    from xr_raindown._mevd.scale_ratios import RATIO_COLUMNS, solve_ratios

    epsilon = _checked_parameter(field, "epsilon", subgrid.epsilon)
    alpha = _checked_parameter(field, "alpha", subgrid.alpha)
    beta = _checked_parameter(field, "beta", subgrid.beta)
    if _parameters_to_estimate(subgrid):
        measures, hours = _measure_lattices(field, settings, subgrid, daily)
    else:
        measures = xr.Variable(["measure"], np.zeros(N_MEASURES))
        hours = np.empty(0)

    height, width = _pixel_sides_km(field, subgrid)
    target_km = 0.0 if settings.scale == "point" else float(settings.scale)
    largest_km = float(np.sqrt((height * width).values.max()))
    if target_km > 1.05 * largest_km:
        raise ValueError(
            f"scale={target_km:g} km is larger than the pixels, of {largest_km:.3g} km. For a "
            "larger area, aggregate with coarsen_mass and use scale='pixel'."
        )
    (ratios,) = per_cell(
        solve_ratios,
        inputs=[
            (measures, ["measure"]),
            (height, []),
            (width, []),
            (epsilon, []),
            (alpha, []),
            (beta, []),
        ],
        outputs=[{"ratio": len(RATIO_COLUMNS)}],
        constants=(hours, target_km),
        cost=100_000,
    )
    return {key: ratios[..., index] for index, key in enumerate(RATIO_COLUMNS)}


def rescale_parameters(
    pixel: dict[str, xr.Variable], ratios: dict[str, xr.Variable], days_per_year: float
) -> dict[str, xr.Variable]:
    """Return the parameters at the target scale, with the ratios and the pixel's own values."""
    from xr_raindown._mevd.fit import rescale_years

    by_year = {YEAR: pixel["n_wet"].sizes[YEAR]}
    scale, shape, rescaling_flag = per_cell(
        rescale_years,
        inputs=[
            (pixel["n_wet"], [YEAR]),
            (pixel["weibull_scale"], [YEAR]),
            (pixel["weibull_shape"], [YEAR]),
            (ratios["gamma"], []),
            (ratios["beta"], []),
        ],
        outputs=[by_year, by_year, {}],
        constants=[days_per_year],
        cost=50_000,
    )
    # Report the earliest step that failed: the pixel's fit, the ratios, or the rescaling.
    later_flag = ratios["flag"].where(ratios["flag"] > FITTED, rescaling_flag)
    flag = pixel["flag"].where(pixel["flag"] > FITTED, later_flag)
    fitted = flag == FITTED
    rescaled = {
        "n_wet": (pixel["n_wet"] / ratios["beta"]).where(fitted),
        "weibull_scale": scale.where(fitted),
        "weibull_shape": shape.where(fitted),
    }
    originals = {pixel_key: pixel[key] for key, pixel_key in AT_PIXEL_SCALE.items()}
    return pixel | rescaled | originals | ratios | {"flag": flag}


def _parameters_to_estimate(subgrid: SubgridParameters) -> list[str]:
    return [name for name in _VALID_RANGES if name not in subgrid.supplied]


def _checked_parameter(field: Field[Any], name: str, value: Parameter) -> xr.Variable:
    """Return a user's number or map as a variable, in which NaN asks for an estimate."""
    if value is None:
        return xr.Variable((), np.nan)
    if not isinstance(value, xr.DataArray):
        return xr.Variable((), check_number(name, value, *_VALID_RANGES[name]))
    cells = field.rain.isel({field.time: 0}, drop=True)
    try:
        xr.align(cells, value, join="exact", copy=False)
        on_same_grid = set(value.dims) <= set(cells.dims)
    except ValueError:
        on_same_grid = False
    if not on_same_grid:
        raise ValueError(
            f"{name} must be a number, or a map on the rain's own {cells.dims} and coordinates. "
            f"Put it on that grid first, for instance with {name}.interp_like(ds)."
        )

    def check_range(values: Array) -> Array:
        present = values[~np.isnan(values)]
        if present.size:
            check_number(name, float(present.min()), *_VALID_RANGES[name])
            check_number(name, float(present.max()), *_VALID_RANGES[name])
        return values

    # A lazy map is checked when it is computed.
    checked: xr.Variable = xr.apply_ufunc(
        check_range, value.variable.astype(float), dask="parallelized", output_dtypes=[float]
    )
    return checked


def _pixel_sides_km(
    field: Field[Any], subgrid: SubgridParameters
) -> tuple[xr.Variable, xr.Variable]:
    """Return the pixels' height and width."""
    if subgrid.pixel_size is not None:
        side = xr.Variable((), check_number("pixel_size", subgrid.pixel_size, 1e-3, 1e4))
        return side, side
    sides = None if field.known_grid is None else field.grid.sides_km()
    if sides is None:
        raise ValueError(
            "A change of scale needs the size of a pixel, which the coordinates do not give. Pass "
            "pixel_size in km, or use ds.rain.declare(spacing=...). Gauges are points already: "
            "use scale='pixel' for them."
        )
    return sides


def _check_can_estimate(field: Field[Any], subgrid: SubgridParameters) -> None:
    """Refuse data from which the parameters that were left out cannot be estimated."""
    if subgrid.beta is None and field.steps.interval.seconds > 12 * HOUR:
        raise ValueError(
            "A change of scale estimates beta from sub-daily data, and these steps are daily. "
            "Give beta: the pixel's share of wet days over the point's, such as beta=1.09."
        )
    grid = field.known_grid
    if grid is None or grid.y.size * grid.x.size == 1:
        lacking = ", ".join(_parameters_to_estimate(subgrid))
        raise ValueError(
            f"There are no neighbouring pixels from which to estimate {lacking}. Give "
            "them as arguments, or pass a grid of at least 3 x 3 pixels."
        )


def _lattice_series(
    field: Field[Any], settings: Settings, subgrid: SubgridParameters, daily: Series
) -> tuple[Series, Array]:
    """Return the series to measure, and the durations of its wet fractions in steps.

    Correlations need only the daily series. Wet fractions, which give beta, need shorter steps.
    """
    from xr_raindown._mevd.lattice import DURATION_HOURS

    step_seconds = field.steps.interval.seconds
    # A map of beta does not count here, since its gaps are still estimated.
    beta_is_known = isinstance(subgrid.beta, float | int)
    if beta_is_known or step_seconds > 12 * HOUR:
        return daily, np.empty(0, np.int64)
    if 3 * HOUR % step_seconds == 0:
        # Every tabulated duration is a multiple of three hours, so shorter steps add nothing.
        step_seconds = 3 * HOUR
    series = period_totals(field, settings, step_seconds, fill_gaps=True)
    durations = np.rint(np.array(DURATION_HOURS) * HOUR / step_seconds).astype(np.int64)
    return series, np.unique(durations.clip(1))


def _measure_lattices(
    field: Field[Any], settings: Settings, subgrid: SubgridParameters, daily: Series
) -> tuple[xr.Variable, Array]:
    """Return the measures of each pixel's lattice, and their wet fractions' durations in hours."""
    from xr_raindown._mevd.blocks import measure_lattices
    from xr_raindown._mevd.lattice import LatticeOptions, Sampling

    _check_can_estimate(field, subgrid)
    series, durations = _lattice_series(field, settings, subgrid, daily)
    step_seconds = series.steps.interval.seconds
    grid = field.grid
    options = LatticeOptions(
        sampling=Sampling(
            steps_per_day=DAY // step_seconds,
            durations=durations,
            wet_threshold=wet_threshold(settings.threshold, series.to_mm),
        ),
        limits=series.limits,
        n_columns=grid.x.size,
        periodic=grid.x.periodic,
    )
    # The kernels need a series that starts at the start of a day.
    first_step = int((daily.steps.start[0] - series.steps.start[0]) % DAY // step_seconds)
    measures: xr.Variable = xr.apply_ufunc(
        measure_lattices,
        series.values[..., first_step:],
        kwargs={"options": options},
        input_core_dims=[(field.time, grid.y.dim, grid.x.dim)],
        output_core_dims=[(grid.y.dim, grid.x.dim, "measure")],
        dask="allowed",
        keep_attrs=False,
    )
    return measures, durations * step_seconds / HOUR
