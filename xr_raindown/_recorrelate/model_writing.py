"""Write a fitted recorrelation as a Dataset."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._core.models.storage import (
    FORMAT,
    Stored,
    flag_attributes,
    new_model,
)
from xr_raindown._core.output.wrapping import attach_location, in_source_order
from xr_raindown._core.space.sites import Sites
from xr_raindown._core.space.stations import identifying_variables
from xr_raindown._core.types import Array
from xr_raindown._recorrelate.fit import GroupFit
from xr_raindown._recorrelate.mixing import N_SUBSTITUTES
from xr_raindown._recorrelate.model import (
    DAMPED_FORMAT,
    DAMPING_KEYS,
    GROUP,
    KIND,
    KNOT,
    NEIGHBOUR,
    OTHER_CELLS,
    OTHER_GROUP,
    RAW_KEYS,
    SITE,
    STORED_ATTRS,
    STORED_VARIABLES,
    SUBSTITUTE,
    TARGET_SITE,
    YEAR_KEYS,
    correction_keys,
    marginal_keys,
    stored_name,
)
from xr_raindown._recorrelate.model_reading import StoredModel
from xr_raindown._recorrelate.options import FLAGS, NO_DATA, FitOptions
from xr_raindown._recorrelate.periods import first_and_last_year
from xr_raindown._recorrelate.quantile_mapping import KNOTS, Marginals


def _marginal_arrays(series: str, marginals: Marginals) -> dict[str, Array]:
    arrays = (marginals.table, marginals.dry_limit, marginals.days, marginals.wet_days)
    return dict(zip(marginal_keys(series), arrays, strict=True))


def _fit_arrays(fit: GroupFit) -> dict[str, Any]:
    """Return the values of one fit, by their keys in `STORED_VARIABLES`."""
    correction = fit.correction
    arrays: dict[str, Any] = {"ridge": fit.ridge, "updates": fit.updates}
    arrays |= _marginal_arrays("model", correction.model)
    arrays |= _marginal_arrays("observed", correction.observed)
    if correction.raw is not None:
        arrays |= zip(RAW_KEYS, correction.raw, strict=True)
    if correction.latent is not None:
        arrays |= _marginal_arrays("latent", correction.latent)
    if (spatial := correction.spatial) is not None:
        arrays |= {
            "score_mean": spatial.mean,
            "score_std": spatial.std,
            "is_active": np.isin(np.arange(len(fit.flags)), spatial.active),
            "substitutes": spatial.substitutes,
            "restraint": spatial.restraint,
            **spatial.weights,
        }
        arrays |= zip(DAMPING_KEYS, spatial.damping, strict=True)
    return arrays


def _any_is_damped(fits: Sequence[GroupFit]) -> bool:
    transforms = (fit.correction.spatial for fit in fits)
    return any(spatial is not None and spatial.damping.share > 0 for spatial in transforms)


def _refuse_clash(stored: Stored, shape: list[int], sites: Sites) -> None:
    """Refuse a dimension of the rain that cannot be in one Dataset with the `stored` variable."""
    own_sizes: dict[Hashable, int] = dict(zip(stored.dims, shape, strict=True))
    clashes = [dim for dim in sites.other_dims if dim == stored.name or dim in own_sizes]
    clashes += [
        dim
        for dim, size in zip(sites.dims, sites.shape, strict=True)
        if own_sizes.get(dim, size) != size
    ]
    if clashes:
        raise _clash(clashes[0])


def _clash(dim: Hashable) -> ValueError:
    return ValueError(
        f"The rain has a dimension {dim!r}, and the model needs that name for itself. "
        f"Give it another, as with rain.rename({dim}='{dim}_')."
    )


def _correction_variables(
    fits: Sequence[GroupFit], leading: dict[Hashable, int], sites: Sites, options: FitOptions
) -> dict[str, xr.Variable]:
    """Stack the arrays of all fits along the `leading` dimensions, padded with zeros."""
    n_sites = len(fits[0].flags)
    sizes = {
        SITE: n_sites,
        TARGET_SITE: n_sites,
        KNOT: KNOTS,
        SUBSTITUTE: N_SUBSTITUTES,
        NEIGHBOUR: min(n_sites, options.neighbours + 1),
    }
    arrays_by_fit = [_fit_arrays(fit) for fit in fits]
    variables = {}
    for key in correction_keys(options.method, has_raw=True, is_damped=_any_is_damped(fits)):
        stored = STORED_VARIABLES[key]
        shape = [sizes[dim] for dim in stored.dims]
        _refuse_clash(stored, shape, sites)
        stacked = np.zeros((len(fits), *shape), stored.dtype)
        for number, arrays in enumerate(arrays_by_fit):
            if key in arrays:
                corner: Any = (number, *(slice(size) for size in np.shape(arrays[key])))
                stacked[corner] = arrays[key]
        stacked = stacked.reshape(*leading.values(), *shape)
        variables[stored.name] = stored.variable(stacked, list(leading))
    return variables


def _flag_variable(
    fits: Sequence[GroupFit], leading: dict[Hashable, int], sites: Sites, cells: Array
) -> xr.Variable:
    """Return the flags of all fits as maps. Sites with no observations get `NO_DATA`."""
    stored = STORED_VARIABLES["flag"]
    flags = np.full((len(fits), sites.size), NO_DATA, stored.dtype)
    flags[:, cells] = [fit.flags for fit in fits]
    return xr.Variable(
        [*leading, *sites.dims],
        flags.reshape(*leading.values(), *sites.shape),
        flag_attributes(FLAGS, stored.attrs["long_name"]),
    )


def to_dataset(
    fits: Sequence[GroupFit],
    options: FitOptions,
    *,
    sites: Sites,
    cells: Array,
    grouping: str,
    group_names: Array,
    interval_seconds: float | None,
) -> xr.Dataset:
    """Store `fits`, which run over the extra dimensions of `sites` and, fastest, the groups."""
    field = sites.field
    for name in map(stored_name, ("flag", "site_numbers")):
        if name in (*sites.dims, *sites.other_dims):
            raise _clash(name)
    leading = {dim: field.rain.sizes[dim] for dim in sites.other_dims}
    group_dim = OTHER_GROUP if GROUP in field.rain.dims else GROUP
    leading[group_dim] = len(group_names)
    variables = _correction_variables(fits, leading, sites, options)
    cells_name = OTHER_CELLS if stored_name("cells") in field.rain.dims else stored_name("cells")
    variables[cells_name] = STORED_VARIABLES["cells"].variable(cells)
    variables[stored_name("flag")] = _flag_variable(fits, leading, sites, cells)

    numbers = np.full(sites.size, -1)
    numbers[cells] = 1 + np.arange(len(cells))
    site_numbers = STORED_VARIABLES["site_numbers"]
    variables[site_numbers.name] = site_numbers.variable(numbers.reshape(sites.shape), sites.dims)
    settings: dict[str, Any] = {
        "grouping": grouping,
        "site_dims": " ".join(map(str, sites.dims)),
        "match": options.match,
        "estimator": options.estimator,
    }
    if options.seed is not None:
        settings["seed"] = options.seed
    if (years := first_and_last_year(field)) is not None:
        settings |= zip(YEAR_KEYS, years, strict=True)
    names = STORED_VARIABLES["group_names"]._replace(dims=(group_dim,)).variable(group_names)
    model = new_model(
        KIND,
        options.method,
        variables,
        coords={group_dim: names},
        format_number=DAMPED_FORMAT if _any_is_damped(fits) else FORMAT,
        resolution_km=None if field.known_grid is None else field.known_grid.cell_km,
        interval_seconds=interval_seconds,
        **{STORED_ATTRS[key]: value for key, value in settings.items()},
    )
    history = f"fit_recorrelation(method={options.method!r}, group={grouping!r})"
    return in_source_order(_with_positions(attach_location(field, model, history), sites), field)


def _with_positions(model: xr.Dataset, sites: Sites) -> xr.Dataset:
    """Keep stations' names and positions, even if the rain has them as data or repeats them."""
    if len(sites.dims) != 1:
        return model
    labels = identifying_variables(sites)
    model = model.assign_coords(
        {name: label.compute() for name, label in labels.items() if name not in model.variables}
    )
    positions = sites.geographic()
    if positions is None or StoredModel(model).sites.geographic() is not None:
        return model
    latitude = xr.Variable(sites.dims, positions[0], {"units": "degrees_north"})
    longitude = xr.Variable(sites.dims, positions[1], {"units": "degrees_east"})
    return model.assign_coords(latitude=latitude, longitude=longitude)
