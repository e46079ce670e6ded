"""Find each pixel's ratios of variance and wet fraction to a point, or to a smaller area."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._core.arguments import check_number
from xr_raindown._core.parallel.per_cell import per_cell
from xr_raindown._core.rain.field import Field
from xr_raindown._core.rain.units import DAY, HOUR
from xr_raindown._core.rain.values import wet_threshold
from xr_raindown._core.types import Array
from xr_raindown._mevd.options import Settings
from xr_raindown._mevd.record import Series, totals

Parameter = float | xr.DataArray | None
_RANGES = {"beta": (0.1, 100), "epsilon": (1e-2, 1e5), "alpha": (1e-4, 10)}


@dataclass(frozen=True)
class Given:
    """What a user knows of the small scales. See `fit_mevd`."""

    beta: Parameter = None
    epsilon: Parameter = None
    alpha: Parameter = None
    pixel_size: float | None = None

    @property
    def names(self) -> list[str]:
        return [name for name, value in vars(self).items() if value is not None]


def _parameter(field: Field[Any], name: str, value: Parameter) -> xr.Variable:
    if value is None:
        return xr.Variable((), np.nan)
    if not isinstance(value, xr.DataArray):
        return xr.Variable((), check_number(name, value, *_RANGES[name]))
    cells = field.rain.isel({field.time: 0}, drop=True)
    try:
        xr.align(cells, value, join="exact", copy=False)
        fits = set(value.dims) <= set(cells.dims)
    except ValueError:
        fits = False
    if not fits:
        raise ValueError(
            f"{name} must be a number, or a map on the rain's own {cells.dims} and coordinates. "
            f"Put it on that grid first, for instance with {name}.interp_like(ds)."
        )

    def check(values: Array) -> Array:
        known = values[~np.isnan(values)]
        for extreme in (known.min(), known.max()) if known.size else ():
            check_number(name, float(extreme), *_RANGES[name])
        return values

    checked: xr.Variable = xr.apply_ufunc(
        check, value.variable.astype(float), dask="parallelized", output_dtypes=[float]
    )
    return checked


def _pixel_sides(field: Field[Any], given: Given) -> tuple[xr.Variable, xr.Variable]:
    if given.pixel_size is not None:
        side = xr.Variable((), check_number("pixel_size", given.pixel_size, 1e-3, 1e4))
        return side, side
    sides = None if field.known_grid is None else field.grid.sides_km()
    if sides is None:
        raise ValueError(
            "A change of scale needs the size of a pixel, which the coordinates do not give. Pass "
            "pixel_size in km, or use ds.rain.declare(spacing=...). Gauges are points already: "
            "use scale='pixel' for them."
        )
    return sides


def _check_lattice(field: Field[Any], given: Given) -> None:
    if given.beta is None and field.steps.interval.seconds > 12 * HOUR:
        raise ValueError(
            "A change of scale estimates beta from sub-daily data, and these steps are daily. "
            "Give beta: the pixel's share of wet days over the point's, such as beta=1.09."
        )
    grid = field.known_grid
    if grid is None or grid.y.size * grid.x.size == 1:
        lacking = [name for name in _RANGES if name not in given.names]
        raise ValueError(
            f"There are no neighbouring pixels from which to estimate {', '.join(lacking)}. Give "
            "them as arguments, or pass a grid of at least 3 x 3 pixels."
        )


def _measure(
    field: Field[Any], settings: Settings, given: Given, daily: Series
) -> tuple[xr.Variable, Array]:
    """Return each lattice's measurements, and the hours of their wet fractions."""
    from xr_raindown._mevd import lattice

    _check_lattice(field, given)
    series, durations = daily, np.empty(0, np.int64)
    if given.beta is None or not isinstance(given.beta, float | int):
        step = field.steps.interval.seconds
        step = 3 * HOUR if 3 * HOUR % step == 0 else step
        if step <= 12 * HOUR:
            series = totals(field, settings, step, regular=True)
            counts = np.rint(np.array(lattice.HOURS) * HOUR / step).astype(np.int64)
            durations = np.unique(counts.clip(1))
    step = series.steps.interval.seconds
    skipped = int((daily.steps.start[0] - series.steps.start[0]) % DAY // step)
    least = wet_threshold(settings.threshold, series.to_mm)
    sampling, grid = lattice.Sampling(DAY // step, durations, least), field.grid
    measures: xr.Variable = xr.apply_ufunc(
        lattice.measure,
        series.values[..., skipped:],
        kwargs={"job": lattice.Job(sampling, field.limits, grid.x.size, grid.x.periodic)},
        input_core_dims=[(field.time, grid.y.dim, grid.x.dim)],
        output_core_dims=[(grid.y.dim, grid.x.dim, "measure")],
        dask="allowed",
        keep_attrs=False,
    )
    return measures, durations * step / HOUR


def find_ratios(
    field: Field[Any], settings: Settings, given: Given, daily: Series
) -> dict[str, xr.Variable]:
    """Return epsilon, alpha, gamma0 and beta0, the ratios gamma and beta to use, and a flag."""
    from xr_raindown._mevd import lattice
    from xr_raindown._mevd import scale_ratios as ratios

    known = [_parameter(field, name, getattr(given, name)) for name in ("epsilon", "alpha", "beta")]
    if set(_RANGES) <= set(given.names):
        measures, hours = xr.Variable(["measure"], np.zeros(lattice.N_MEASURES)), np.empty(0)
    else:
        measures, hours = _measure(field, settings, given, daily)
    height, width = _pixel_sides(field, given)
    target = 0.0 if settings.scale == "point" else float(settings.scale)
    largest = float(np.sqrt((height * width).values.max()))
    if target > 1.05 * largest:
        raise ValueError(
            f"scale={target:g} km is larger than the pixels, of {largest:.3g} km. For a larger "
            "area, aggregate with coarsen_mass and use scale='pixel'."
        )
    (found,) = per_cell(
        ratios.solve_ratios,
        [(measures, ["measure"]), (height, []), (width, []), *((value, []) for value in known)],
        [{"ratio": len(ratios.NAMES)}],
        (hours, target),
        cost=100_000,
    )
    return {name: found[..., entry] for entry, name in enumerate(ratios.NAMES)}
