"""Apply a stored error model to the user's rain."""

from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._core.output import metadata
from xr_raindown._core.rain.field import Field
from xr_raindown._core.random.ensembles import Ensemble
from xr_raindown._core.random.keys import frame_keys, place_key
from xr_raindown._core.time.align import check_interval
from xr_raindown._core.warning_categories import ModelScaleWarning, warn
from xr_raindown._error_ensemble.blocks import BlockInputs, simulate
from xr_raindown._error_ensemble.gauges import MatchedGauges
from xr_raindown._error_ensemble.intermittent.parameters import Parameters
from xr_raindown._error_ensemble.intermittent.prepare import lag_masks
from xr_raindown._error_ensemble.intermittent.simulation import IntermittentSimulator
from xr_raindown._error_ensemble.model import from_dataset
from xr_raindown._error_ensemble.prepare import pixel_size_km
from xr_raindown._error_ensemble.simulation import Simulator

#: The limit on the size of the padded grid, which is Fourier transformed whole.
_MAX_PADDED_CELLS = 100_000_000


def _warn_of_other_pixels(pixel_km: tuple[float, float], fitted_km: float | None) -> None:
    size_km = float(np.sqrt(np.prod(pixel_km)))
    if fitted_km and not 2 / 3 < size_km / fitted_km < 3 / 2:
        warn(
            f"The error model was fitted on pixels of {fitted_km:.3g} km, and these are "
            f"{size_km:.3g} km. Totals and spread may be wrong. Fit it again on this grid, or draw "
            "the members on its own grid and then move them with remap_mass.",
            ModelScaleWarning,
        )


def build_simulator(
    field: Field[Any], model: xr.Dataset, *, exact_at_gauges: bool, add_mismatch: bool
) -> Simulator | IntermittentSimulator:
    """Put `model` on the rain's grid, or say why it does not suit the rain."""
    fitted = from_dataset(model)
    shape, pixel_km = (field.grid.y.size, field.grid.x.size), pixel_size_km(field)
    simulator: Simulator | IntermittentSimulator
    if isinstance(fitted, Parameters):
        simulator = IntermittentSimulator(
            fitted, shape, pixel_km, exact_at_gauges=exact_at_gauges, add_mismatch=add_mismatch
        )
        _warn_of_other_pixels(pixel_km, model.attrs.get("resolution_km"))
    elif exact_at_gauges:
        simulator = Simulator(*fitted, shape=shape, pixel_km=pixel_km)
    else:
        raise ValueError(
            "exact_at_gauges=False needs a model that tells a gauge from its pixel, and the "
            "paper's does not. Fit one to gauges with method='intermittent'."
        )
    check_interval(
        field.known_steps, model.attrs.get("interval_seconds"), "the model was fitted on steps"
    )
    latent = simulator.latent_field
    if np.prod(latent.padded_shape, dtype=float) > _MAX_PADDED_CELLS:
        raise ValueError(
            f"The grid, padded by the errors' range of {latent.copula.range_km:g} km, has over "
            f"{_MAX_PADDED_CELLS:,} cells. Select a smaller region, or coarsen it."
        )
    return simulator


def draw_ensemble(
    field: Field[Any],
    simulator: Simulator | IntermittentSimulator,
    ensemble: Ensemble,
    *,
    gauges: MatchedGauges | None,
    to_mm: xr.Variable,
    fitted_seconds: float | None,
) -> xr.Variable:
    """Return the labelled members, conditioned on the `gauges` if there are any."""
    n_steps = field.rain.sizes.get(field.time, 1)
    if gauges is None:
        gauges = MatchedGauges(
            pixels=np.empty((0, 2), np.int64), depths=np.empty((n_steps, 0)), names=[]
        )
    inputs = BlockInputs(
        simulator=simulator,
        gauge_pixels=gauges.pixels,
        gauge_depths=gauges.depths,
        to_mm=np.broadcast_to(to_mm.values, n_steps),
        lag_masks=lag_masks(field, fitted_seconds, simulator.n_lags),
        lasting_key=~place_key(field),
        limits=field.limits,
        ensemble=ensemble,
    )

    def simulate_with_core_dims_last(values: Any, keys: Any, steps: Any) -> Any:
        return np.moveaxis(simulate(values, keys, steps, inputs), 0, -3)

    space = field.grid.dims
    drawn = xr.apply_ufunc(
        simulate_with_core_dims_last,
        field.rain.variable,
        frame_keys(field, by_stamp_alone=simulator.n_lags > 1 and field.dates is not None)
        ^ place_key(field),
        field.along_time(np.arange(n_steps)),
        input_core_dims=[space, (), ()],
        output_core_dims=[(ensemble.dim, *space)],
        dask="allowed",
        keep_attrs=False,
    )
    return ensemble.label(drawn, field, metadata.drop_attrs(field.rain.attrs))
