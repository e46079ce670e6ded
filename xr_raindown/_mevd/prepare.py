"""Turn a user's rain into the arrays that the fitting kernels take, and run them in every cell."""

import math
from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._core.parallel.per_cell import per_cell
from xr_raindown._core.rain.field import Field
from xr_raindown._mevd.change_of_scale import find_ratios, rescale_parameters
from xr_raindown._mevd.model import RANK, YEAR, build_model
from xr_raindown._mevd.options import GEV, MEVD, SMEV, Settings, SubgridParameters
from xr_raindown._mevd.record import Series, Years, check_steps, period_totals, split_into_years


def fit_model(field: Field[Any], settings: Settings, subgrid: SubgridParameters) -> xr.Dataset:
    """Do the work of `fit_mevd`, with checked settings."""
    if subgrid.supplied and not settings.rescales:
        raise ValueError(
            f"{subgrid.supplied[0]} is for a change of scale. Pass scale='point' as well."
        )
    check_steps(field, settings)
    series = period_totals(field, settings, settings.duration_seconds)
    years = split_into_years(series, field, settings)
    cell_dims = set(field.rain.dims) - {field.time}
    if taken := {YEAR, RANK} & cell_dims:
        raise ValueError(f"The fit needs the dimension name {taken.pop()!r}. Rename the input's.")

    # The ratios come first, so that their arguments are checked before the pixels are fitted.
    ratios = find_ratios(field, settings, subgrid, series) if settings.rescales else None
    statistics = _yearly_statistics(field, settings, series, years)
    parameters = _fit_at_pixel_scale(statistics, settings)
    if ratios is not None:
        parameters = rescale_parameters(parameters, ratios, years.mean_length)
    return build_model(field, settings, years, parameters)


def _tail_size(settings: Settings, years: Years) -> int:
    """Return how many of each year's largest excesses to keep. Only SMEV needs any."""
    if settings.method != SMEV:
        return 0
    # One year may hold more than its share of the pooled tail, above all in a resample. So keep
    # three times the uncensored part of a year in which every period is wet.
    share = min(1.0, 3 * (1 - settings.censor))
    size: int = math.ceil(round(share * years.lengths.max(), 6))
    return size


def _yearly_statistics(
    field: Field[Any], settings: Settings, series: Series, years: Years
) -> xr.Variable:
    """Reduce each cell's series to (..., year, statistic)."""
    from xr_raindown._mevd.blocks import summarise_years
    from xr_raindown._mevd.yearly_statistics import SummaryOptions

    options = SummaryOptions(
        years=years,
        to_mm=series.to_mm,
        threshold=settings.threshold,
        tail_size=_tail_size(settings, years),
        limits=series.limits,
    )
    statistics: xr.Variable = xr.apply_ufunc(
        summarise_years,
        series.values,
        series.coverage,
        kwargs={"options": options},
        input_core_dims=[[field.time], [] if series.coverage is None else [field.time]],
        output_core_dims=[[YEAR, "statistic"]],
        dask="allowed",
        keep_attrs=False,
    )
    return statistics.chunk({YEAR: -1}) if field.lazy else statistics


def _fit_at_pixel_scale(statistics: xr.Variable, settings: Settings) -> dict[str, xr.Variable]:
    """Return the parameters by their keys in `STORED_VARIABLES`, in the order of the Dataset."""
    from xr_raindown._mevd.fit import fit_gev, fit_mevd_years, fit_smev
    from xr_raindown._mevd.yearly_statistics import MAXIMUM, N_WET, SAMPLE_SIZE, TAIL

    n_wet = statistics[..., N_WET]
    observed = {
        "annual_maximum": statistics[..., MAXIMUM],
        "n_years": n_wet.notnull().sum(YEAR).astype(np.int32),
    }
    inputs = [(statistics, [YEAR, "statistic"])]
    if settings.method == GEV:
        gev, flag = per_cell(fit_gev, inputs, outputs=[{"parameter": 3}, {}])
        return {
            "gev_location": gev[..., 0],
            "gev_scale": gev[..., 1],
            "gev_shape": gev[..., 2],
            **observed,
            "flag": flag,
        }

    by_year = {YEAR: statistics.sizes[YEAR]}
    outputs = [by_year, by_year, {}]
    if settings.method == MEVD:
        scale, shape, flag = per_cell(fit_mevd_years, inputs, outputs)
    else:
        scale, shape, flag = per_cell(
            fit_smev, inputs, outputs, constants=[settings.censor], cost=50_000
        )
        observed["tail"] = xr.Variable([*n_wet.dims, RANK], statistics.data[..., TAIL:])
    return {
        "n_wet": n_wet,
        "weibull_scale": scale,
        "weibull_shape": shape,
        **observed,
        "sample_size": statistics[..., SAMPLE_SIZE].where(n_wet.notnull()),
        "flag": flag,
    }
