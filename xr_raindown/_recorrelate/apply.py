"""Apply a stored recorrelation to the user's rain."""

import math
from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._core.output import metadata
from xr_raindown._core.output.metadata import SEED_ATTR
from xr_raindown._core.output.wrapping import wrap_result
from xr_raindown._core.parallel.memory import require_memory
from xr_raindown._core.rain.field import Field
from xr_raindown._core.space.align import match_sites, select_sites
from xr_raindown._core.space.sites import Sites
from xr_raindown._core.time.align import check_interval
from xr_raindown._core.types import Array, Rain
from xr_raindown._recorrelate.blocks import BlockInputs, correct
from xr_raindown._recorrelate.groups import Group, Labels, find_group_indices
from xr_raindown._recorrelate.model_reading import StoredModel
from xr_raindown._recorrelate.options import NO_DATA
from xr_raindown._recorrelate.periods import plan_windows, warn_if_outside_fit, warn_if_subdaily
from xr_raindown._recorrelate.window_blocks import correct_in_windows
from xr_raindown._recorrelate.windows import Window

_FLAG_NAME = "recorrelation_flag"


def apply_model(
    field: Field[Rain], dataset: object, group: Group | Labels, preserve_change: bool | None
) -> Rain:
    """Return the rain corrected by the model in `dataset`, with its flag and metadata."""
    model = StoredModel.read(dataset)
    check_interval(field.known_steps, model.interval_seconds, "the model was fitted on steps")
    group_indices = find_group_indices(field, group, model.grouping, model.group_names)

    fitted_sites = model.sites
    sites = Sites.like(field, fitted_sites)
    selection = match_sites(fitted_sites, sites, names=("the fitted model", "the rain"))
    cells = _cells_in_rain(model.cells, fitted_sites, selection)
    model, fit_dims = _select_fits(model, fitted_sites.other_dims, field)

    warn_if_subdaily(field, model.interval_seconds)
    windows = None
    if preserve_change:
        if not model.has_raw_climate:
            raise ValueError(
                "preserve_change=True needs the mean and the intensity of the control period, and "
                "this model lacks them, as those of release 0.1.0 do. Fit it again with "
                "fit_recorrelation."
            )
        windows = plan_windows(field, group_indices, model.group_names)
    elif preserve_change is None:
        warn_if_outside_fit(field, model.years)

    corrected = _correct_rain(
        sites,
        model.corrections(fit_dims),
        fit_dims,
        cells=cells,
        group_indices=group_indices,
        windows=windows,
    )
    corrected.attrs = metadata.drop_attrs(field.rain.attrs)
    metadata.add_ancillaries(corrected.attrs, [_FLAG_NAME])

    flags = select_sites(model.flag.variable, selection, NO_DATA)
    flags = flags.transpose(model.group_dim, *fit_dims, *fitted_sites.dims)
    flag_dims = fit_dims + list(sites.dims)
    flag = xr.Variable(flag_dims, _first_raised(flags.values), model.flag.attrs)
    flag = flag.transpose(*field.rain.dims, missing_dims="ignore")

    arguments = f"method={model.method!r}, group={model.grouping!r}"
    if model.seed is not None:
        corrected.attrs[SEED_ATTR] = model.seed
        arguments += f", seed={model.seed}"
    if preserve_change:
        arguments += ", preserve_change=True"
    return wrap_result(field, corrected, f"recorrelate({arguments})", extras={_FLAG_NAME: flag})


def _cells_in_rain(cells: Array, fitted_sites: Sites, selection: dict[Hashable, Array]) -> Array:
    """Return where each of the model's `cells` lies in the rain's flattened sites, or -1."""
    indices = xr.Variable(
        fitted_sites.dims, np.arange(fitted_sites.size).reshape(fitted_sites.shape)
    )
    in_rain_order = select_sites(indices, selection, -1).values.ravel().astype(np.int64)
    # The last entry stays -1, for the cells that the model itself has lost by a selection.
    in_rain = np.full(fitted_sites.size + 1, -1)
    is_paired = in_rain_order >= 0
    in_rain[in_rain_order[is_paired]] = np.flatnonzero(is_paired)
    return np.asarray(in_rain[cells])


def _select_fits(
    model: StoredModel, extra_dims: list[Hashable], field: Field[Any]
) -> tuple[StoredModel, list[Hashable]]:
    """Select the fits for the rain's members, and return those of `extra_dims` that remain.

    A dimension goes if the rain has it as a scalar coordinate.
    """
    try:
        selected = model.dataset.sel({dim: field.rain[dim].values for dim in extra_dims})
    except (KeyError, IndexError) as error:
        raise ValueError(
            f"The model has a fit for each {extra_dims}, and the rain lacks that or has other "
            "entries. Select one fit with model.sel, or give the rain the same coordinate."
        ) from error
    return StoredModel(selected), [dim for dim in extra_dims if dim in selected.dims]


def _correct_rain(
    sites: Sites,
    corrections: Array,
    fit_dims: list[Hashable],
    *,
    cells: Array,
    group_indices: Array,
    windows: list[Window] | None,
) -> xr.Variable:
    """Apply `corrections`, which lie along `fit_dims` and the group, to the rain at `sites`.

    With `windows`, the model's change is preserved in each of them.
    """
    field = sites.field
    if not field.lazy:
        # Windows need the rain, its ranking and the blended result as float32 series too.
        require_memory(field.rain.size * (field.dtype.itemsize + (16 if windows else 0)))
    *fit_shape, n_groups = corrections.shape
    fit_indices = xr.Variable(fit_dims, np.arange(math.prod(fit_shape)).reshape(fit_shape))
    inputs = BlockInputs(
        corrections=corrections.reshape(-1, n_groups),
        cells=cells,
        group_indices=group_indices,
        to_mm=np.broadcast_to(field.mm_per_step().values, group_indices.shape),
        limits=field.limits,
    )
    corrected: xr.Variable = xr.apply_ufunc(
        correct if windows is None else partial(correct_in_windows, windows=windows),
        field.rain.variable,
        fit_indices,
        kwargs={"n_space_dims": len(sites.dims), "inputs": inputs},
        input_core_dims=[sites.dims_with_time, []],
        output_core_dims=[sites.dims_with_time],
        dask="allowed",
        keep_attrs=False,
    )
    return corrected.transpose(*field.rain.dims)


def _first_raised(flags: Array) -> Array:
    """Reduce (group, ...) flags to the first one that is not zero at each site, or to zero."""
    first_group = (flags > 0).argmax(axis=0)
    return np.asarray(np.take_along_axis(flags, first_group[None], axis=0)[0], np.int8)
