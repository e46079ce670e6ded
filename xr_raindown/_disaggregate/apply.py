"""Apply a disaggregation model to the user's rain."""

from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._core.rain.field import Field
from xr_raindown._core.random.ensembles import Ensemble
from xr_raindown._core.random.keys import series_keys
from xr_raindown._disaggregate.layout import Layout
from xr_raindown._disaggregate.model import latitudes_for, parameters_for, warn_if_stretched
from xr_raindown._disaggregate.timeline import Timeline


def apply_model(
    field: Field[Any],
    model: xr.Dataset | None,
    timeline: Timeline,
    fine_seconds: int,
    ensemble: Ensemble,
) -> xr.Variable:
    """Return the rain in fine steps, with the ensemble's dimension added."""
    from xr_raindown._disaggregate.blocks import Places, Plan, disaggregate_array

    if field.unit.is_rate and (field.step_seconds != field.steps.lengths).any():
        raise ValueError(
            f"In {field.units} every step counts alike, whatever its length, so shorter steps "
            "have no such rate. Say that these are totals with ds.rain.declare(units='mm')."
        )
    fitted_km = None if model is None else model.attrs.get("resolution_km")
    layout = Layout.of(field, fitted_km)
    scales = layout.scales(field.steps.interval.nominal, fine_seconds, fitted_km)
    warn_if_stretched(model, scales)
    parameters, least_depth = parameters_for(model, scales)
    to_mm = np.broadcast_to(field.mm_per_step().values, len(timeline.counts)).astype(float)
    plan = Plan(
        parameters=parameters,
        least_depth=least_depth,
        scales=scales,
        timeline=timeline,
        reach=timeline.reach,
        to_mm=to_mm,
        from_mm=(timeline.counts if field.unit.is_rate else 1) / to_mm,
        limits=field.limits,
        dtype=field.dtype,
        seed=ensemble.seed,
    )
    places = Places(layout.noise_positions(scales), latitudes_for(model, layout.latitudes))
    fine: xr.Variable = xr.apply_ufunc(
        disaggregate_array,
        layout.arrange(field),
        series_keys(field, layout.dims[1:-2]),
        kwargs={"places": places, "members": ensemble.size, "plan": plan},
        input_core_dims=[layout.dims, layout.dims[1:-2]],
        output_core_dims=[(ensemble.dim, *layout.dims)],
        exclude_dims={field.time_dim},
        dask="allowed",
        keep_attrs=False,
    )
    return fine.isel({dim: 0 for dim in layout.dims if dim not in field.rain.dims})
