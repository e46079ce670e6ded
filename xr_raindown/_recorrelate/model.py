"""Write a fitted recorrelation as a Dataset, and read it back.

The dimension ``fitted_site`` counts the sites that have observations, and the variable ``cell``
gives the index of each in the flattened grid. The arrays of the spatial transform cover only the
active sites of a group. They are stored from index 0 and padded with zeros.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._core.models.storage import (
    FORMAT,
    Stored,
    flag_attributes,
    lost_values_error,
    new_model,
    read_model,
    require_attrs,
    require_variables,
)
from xr_raindown._core.output.wrapping import attach_location, in_source_order
from xr_raindown._core.rain.field import Field
from xr_raindown._core.space.rasters import join_across_seam
from xr_raindown._core.space.sites import Sites
from xr_raindown._core.space.stations import identifying_variables
from xr_raindown._core.types import Array
from xr_raindown._recorrelate.correction import Correction, Damping, RawClimate, SpatialTransform
from xr_raindown._recorrelate.fit import GroupFit
from xr_raindown._recorrelate.integrity import find_lost_integers
from xr_raindown._recorrelate.mixing import N_SUBSTITUTES
from xr_raindown._recorrelate.options import FLAGS, NO_DATA, FitOptions
from xr_raindown._recorrelate.periods import first_and_last_year
from xr_raindown._recorrelate.quantile_mapping import KNOTS, Marginals

_KIND = "recorrelation"
_MAKER = "fit_recorrelation"

#: Damping came with this format. An earlier release would leave it out, and give wrong rain.
_DAMPED_FORMAT = 2

_GROUP = "group"
#: The groups' dimension has this name if the rain has a dimension "group" of its own.
_OTHER_GROUP = "fitted_group"
#: Likewise for the variable "cell", which would displace the labels of such a dimension.
_OTHER_CELLS = "fitted_cell"
_SITE = "fitted_site"
_TARGET_SITE = "target_site"
_KNOT = "knot"
_SUBSTITUTE = "stand_in"
_NEIGHBOUR = "neighbour"

#: Every variable but `cells` and `group_names` also has leading dimensions: any extra ones of
#: the climate model, such as members, and then the group. `flag` ends with the rain's own
#: dimensions of space.
STORED_VARIABLES: dict[str, Stored] = {
    "model_table": Stored("model_table", (_SITE, _KNOT), dtype="f4"),
    "model_dry_limit": Stored("model_cut", (_SITE,), dtype="f4"),
    "model_days": Stored("model_days", (_SITE,), dtype="i4"),
    "model_wet_days": Stored("model_wet_days", (_SITE,), dtype="i4"),
    # These two are for `preserve_change`. Early models lack them.
    "raw_mean": Stored("model_mean", (_SITE,), dtype="f8"),
    "raw_intensity": Stored("model_intensity", (_SITE,), dtype="f8"),
    "observed_table": Stored("observed_table", (_SITE, _KNOT), dtype="f4"),
    "observed_dry_limit": Stored("observed_cut", (_SITE,), dtype="f4"),
    "observed_days": Stored("observed_days", (_SITE,), dtype="i4"),
    "observed_wet_days": Stored("observed_wet_days", (_SITE,), dtype="i4"),
    "latent_table": Stored("latent_table", (_SITE, _KNOT), dtype="f4"),
    "latent_dry_limit": Stored("latent_cut", (_SITE,), dtype="f4"),
    "latent_days": Stored("latent_days", (_SITE,), dtype="i4"),
    "latent_wet_days": Stored("latent_wet_days", (_SITE,), dtype="i4"),
    "score_mean": Stored("score_mean", (_SITE,), dtype="f4"),
    "score_std": Stored("score_deviation", (_SITE,), dtype="f4"),
    "is_active": Stored("active", (_SITE,), dtype="i1"),
    "substitutes": Stored("stand_ins", (_SITE, _SUBSTITUTE), dtype="i4"),
    "ridge": Stored("ridge", dtype="f8"),
    "restraint": Stored("restraint", dtype="f8"),
    "updates": Stored("updates", dtype="i4"),
    # Only format 2 has these three.
    "damping_share": Stored("damping", dtype="f8"),
    "damping_start": Stored("damping_start", dtype="f8"),
    "damping_stop": Stored("damping_stop", dtype="f8"),
    "transform": Stored("transform", (_SITE, _TARGET_SITE), dtype="f8"),
    "path": Stored("path", (_SITE,), dtype="i4"),
    "conditioning": Stored("conditioning", (_SITE, _NEIGHBOUR), dtype="i4"),
    "model_weights": Stored("model_weights", (_SITE, _NEIGHBOUR), dtype="f8"),
    "target_weights": Stored("target_weights", (_SITE, _NEIGHBOUR), dtype="f8"),
    "cells": Stored("cell", (_SITE,), dtype="i4"),
    # The inverse of `cells`, as a map, which follows a selection in space. Early models lack it.
    "site_numbers": Stored(
        "site_number", long_name="place along fitted_site, from 1, or -1 for no fit", dtype="i4"
    ),
    "flag": Stored("flag", long_name="how well a site could be corrected", dtype="i1"),
    "group_names": Stored(_GROUP, (_GROUP,), dtype="O"),
}
STORED_ATTRS: dict[str, str] = {
    "grouping": "grouping",
    "site_dims": "site_dims",
    "match": "match",
    "estimator": "estimator",
    "seed": "seed",
    # The years of the control period. Early models lack them, as do those of rain with no dates.
    "first_year": "first_year",
    "last_year": "last_year",
}

_YEAR_KEYS = ("first_year", "last_year")
_RAW_KEYS = ("raw_mean", "raw_intensity")
_DAMPING_KEYS = ("damping_share", "damping_start", "damping_stop")
_SPATIAL_KEYS = (
    "score_mean",
    "score_std",
    "is_active",
    "substitutes",
    "ridge",
    "restraint",
    "updates",
)
_WEIGHT_KEYS = {
    "matrix": ("transform",),
    "sequential": ("path", "conditioning", "model_weights", "target_weights"),
}


def _marginal_keys(series: str) -> list[str]:
    """Return the keys of the marginals of a `series`: "model", "observed" or "latent"."""
    return [f"{series}_table", f"{series}_dry_limit", f"{series}_days", f"{series}_wet_days"]


def _correction_keys(method: str, *, has_raw: bool, is_damped: bool) -> list[str]:
    """Return the keys of the variables that hold a correction, in their stored order."""
    keys = _marginal_keys("model") + _marginal_keys("observed")
    if has_raw:
        keys += _RAW_KEYS
    if method == "none":
        return keys
    if is_damped:
        keys += _DAMPING_KEYS
    return [*keys, *_marginal_keys("latent"), *_SPATIAL_KEYS, *_WEIGHT_KEYS[method]]


def _marginal_arrays(series: str, marginals: Marginals) -> dict[str, Array]:
    arrays = (marginals.table, marginals.dry_limit, marginals.days, marginals.wet_days)
    return dict(zip(_marginal_keys(series), arrays, strict=True))


def _fit_arrays(fit: GroupFit) -> dict[str, Any]:
    """Return the values of one fit, by their keys in `STORED_VARIABLES`."""
    correction = fit.correction
    arrays: dict[str, Any] = {"ridge": fit.ridge, "updates": fit.updates}
    arrays |= _marginal_arrays("model", correction.model)
    arrays |= _marginal_arrays("observed", correction.observed)
    if correction.raw is not None:
        arrays |= zip(_RAW_KEYS, correction.raw, strict=True)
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
        arrays |= zip(_DAMPING_KEYS, spatial.damping, strict=True)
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
        raise ValueError(
            f"The rain has a dimension {clashes[0]!r}, and the model needs that name for itself. "
            f"Give it another, as with rain.rename({clashes[0]}='{clashes[0]}_')."
        )


def _correction_variables(
    fits: Sequence[GroupFit], leading: dict[Hashable, int], sites: Sites, options: FitOptions
) -> dict[str, xr.Variable]:
    """Stack the arrays of all fits along the `leading` dimensions, padded with zeros."""
    n_sites = len(fits[0].flags)
    sizes = {
        _SITE: n_sites,
        _TARGET_SITE: n_sites,
        _KNOT: KNOTS,
        _SUBSTITUTE: N_SUBSTITUTES,
        _NEIGHBOUR: min(n_sites, options.neighbours + 1),
    }
    arrays_by_fit = [_fit_arrays(fit) for fit in fits]
    variables = {}
    for key in _correction_keys(options.method, has_raw=True, is_damped=_any_is_damped(fits)):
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
    leading = {dim: field.rain.sizes[dim] for dim in sites.other_dims}
    group_dim = _OTHER_GROUP if _GROUP in field.rain.dims else _GROUP
    leading[group_dim] = len(group_names)
    variables = _correction_variables(fits, leading, sites, options)
    cells_name = _OTHER_CELLS if _stored_name("cells") in field.rain.dims else _stored_name("cells")
    variables[cells_name] = STORED_VARIABLES["cells"].variable(cells)
    variables[_stored_name("flag")] = _flag_variable(fits, leading, sites, cells)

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
        settings |= zip(_YEAR_KEYS, years, strict=True)
    names = STORED_VARIABLES["group_names"]._replace(dims=(group_dim,)).variable(group_names)
    model = new_model(
        _KIND,
        options.method,
        variables,
        coords={group_dim: names},
        format_number=_DAMPED_FORMAT if _any_is_damped(fits) else FORMAT,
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


def _stored_name(key: str) -> str:
    return STORED_VARIABLES[key].name


@dataclass(frozen=True)
class StoredModel:
    """A model's Dataset, read by the Python-side names."""

    dataset: xr.Dataset

    @classmethod
    def read(cls, model: object) -> "StoredModel":
        """Load `model` into memory, or say why it is not a recorrelation model."""
        dataset = read_model(model, _KIND, _MAKER)
        required = [_stored_name("flag"), cls(dataset).cells_name, cls(dataset).group_dim]
        require_variables(dataset, required, _MAKER)
        require_attrs(dataset, [STORED_ATTRS["grouping"], STORED_ATTRS["site_dims"]], _MAKER)
        return cls(join_across_seam(dataset, _stored_name("flag"))[0])

    @property
    def method(self) -> Any:
        return self.dataset.attrs["method"]

    @property
    def interval_seconds(self) -> float | None:
        return self.dataset.attrs.get("interval_seconds")

    @property
    def grouping(self) -> Any:
        """How days were grouped: "none", "season", "month", "labels", or a variable's name."""
        return self.dataset.attrs[STORED_ATTRS["grouping"]]

    @property
    def seed(self) -> int | None:
        """The seed of the random path, which only the sequential method has."""
        seed = self.dataset.attrs.get(STORED_ATTRS["seed"])
        return None if seed is None else int(seed)

    @property
    def years(self) -> tuple[int, int] | None:
        """The first and the last year of the control period, if they are known."""
        first, last = (self.dataset.attrs.get(STORED_ATTRS[key]) for key in _YEAR_KEYS)
        return None if first is None or last is None else (int(first), int(last))

    @property
    def has_raw_climate(self) -> bool:
        """Whether it describes the uncorrected control period, from which a change is measured."""
        return all(_stored_name(key) in self.dataset.variables for key in _RAW_KEYS)

    @property
    def group_dim(self) -> str:
        return _OTHER_GROUP if _OTHER_GROUP in self.dataset.dims else _GROUP

    @property
    def cells_name(self) -> str:
        return _OTHER_CELLS if _OTHER_CELLS in self.dataset.variables else _stored_name("cells")

    @property
    def group_names(self) -> list[str]:
        return [str(name) for name in self.dataset[self.group_dim].values]

    @property
    def cells(self) -> Array:
        """The index of each fitted site in the flattened `sites`, or -1 if it is not among them."""
        cells, sites = self.dataset[self.cells_name].values, self.sites
        if (np.diff(cells) <= 0).any():
            raise lost_values_error(self.cells_name, _MAKER)
        if not set(sites.dims) <= set(self.flag.dims):
            raise ValueError("model has lost a dimension of space. Select from it with a list.")
        numbers = self.dataset.variables.get(_stored_name("site_numbers"))
        if numbers is None:
            has_fit = (self.flag != NO_DATA).any(set(self.flag.dims) - set(sites.dims))
            fitted = np.flatnonzero(has_fit.transpose(*sites.dims).values)
            if cells.max() >= sites.size or not np.isin(fitted, cells).all():
                raise ValueError(
                    "model is incomplete: its sites are not those that it was fitted at. Use it "
                    f"whole, or fit it again with {_MAKER}."
                )
            return cells
        flat = numbers.transpose(*sites.dims).values.ravel()
        if (flat == 0).any():
            raise lost_values_error(_stored_name("site_numbers"), _MAKER)
        if flat.max() > len(cells):
            raise ValueError("model refers to sites that it lacks. Use it whole, or fit it again.")
        found = np.full(len(cells), -1)
        found[flat[flat > 0].astype(np.int64) - 1] = np.flatnonzero(flat > 0)
        return found

    @property
    def flag(self) -> xr.DataArray:
        return self.dataset[_stored_name("flag")]

    @property
    def sites(self) -> Sites:
        """The grid or stations of the fit. They are read from `flag`, with groups as its time."""
        flag = self.flag
        field = Field(flag, flag.to_dataset(), flag.name, self.group_dim)
        return Sites(field, tuple(self.dataset.attrs[STORED_ATTRS["site_dims"]].split()))

    def corrections(self, leading: Sequence[Hashable]) -> Array:
        """Return an object array of `Correction`, over the `leading` dimensions and the group."""
        is_damped = self.dataset.attrs["raindown_format"] >= _DAMPED_FORMAT
        keys = _correction_keys(self.method, has_raw=self.has_raw_climate, is_damped=is_damped)
        table = {key: STORED_VARIABLES[key] for key in keys}
        require_variables(self.dataset, [stored.name for stored in table.values()], _MAKER)
        dims = (*leading, self.group_dim)
        arrays = {}
        for key, stored in table.items():
            variable = self.dataset.variables[stored.name].transpose(*dims, *stored.dims)
            arrays[key] = variable.values.astype(stored.dtype)
        sites, cells = self.sites, self.cells
        flags = self.flag.variable.transpose(*dims, *sites.dims).values
        flags = flags.reshape(*flags.shape[: len(dims)], -1)
        arrays["flag"] = np.where(cells >= 0, flags[..., cells], NO_DATA)
        corrections = np.empty([self.dataset.sizes[dim] for dim in dims], object)
        for index in np.ndindex(corrections.shape):
            one_fit = {key: array[index] for key, array in arrays.items()}
            if lost := find_lost_integers(one_fit):
                raise lost_values_error(_stored_name(lost), _MAKER)
            corrections[index] = _read_correction(one_fit, self.method)
        return corrections


def _read_marginals(arrays: dict[str, Array], series: str, n_sites: int | None = None) -> Marginals:
    """Return the marginals of a `series` at the first `n_sites` sites, or at all."""
    table, dry_limit, days, wet_days = (
        np.ascontiguousarray(arrays[key][:n_sites]) for key in _marginal_keys(series)
    )
    if table.shape[1] != KNOTS:
        raise ValueError(
            "model's tables have lost their shape. Fit it again with fit_recorrelation."
        )
    return Marginals(table=table, dry_limit=dry_limit, days=days, wet_days=wet_days)


def _read_spatial(arrays: dict[str, Array], method: str, active: Array) -> SpatialTransform:
    """Return the spatial transform, with the padding cut off its arrays."""
    n_active = len(active)
    weights = {}
    for key in _WEIGHT_KEYS[method]:
        corner = (slice(n_active),) * arrays[key].ndim
        weights[key] = np.ascontiguousarray(arrays[key][corner])
    substitutes = arrays["substitutes"][:n_active]

    # The kernels do not check bounds, so a bad index would read outside an array.
    site_indices = [substitutes]
    if method == "sequential":
        site_indices += [weights["path"], weights["conditioning"]]
    if any(indices.min() < 0 or indices.max() >= n_active for indices in site_indices):
        raise ValueError("model refers to sites that it lacks. Use it whole, or fit it again.")
    return SpatialTransform(
        active=active,
        mean=arrays["score_mean"][:n_active],
        std=arrays["score_std"][:n_active],
        substitutes=substitutes,
        weights=weights,
        restraint=float(arrays["restraint"]),
        damping=Damping(*(float(arrays.get(key, 0)) for key in _DAMPING_KEYS)),
    )


def _read_correction(arrays: dict[str, Array], method: str) -> Correction:
    """Return the correction of one fit. With no active site it is quantile mapping alone."""
    active = np.flatnonzero(arrays.get("is_active", ()))
    spatial = _read_spatial(arrays, method, active) if len(active) else None
    return Correction(
        model=_read_marginals(arrays, "model"),
        observed=_read_marginals(arrays, "observed"),
        spatial=spatial,
        latent=None if spatial is None else _read_marginals(arrays, "latent", len(active)),
        raw=RawClimate(*(arrays[key] for key in _RAW_KEYS)) if _RAW_KEYS[0] in arrays else None,
    )
