"""Read a fitted recorrelation from its Dataset, and refuse one that is damaged."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._core.models.storage import (
    lost_values_error,
    read_model,
    require_attrs,
    require_variables,
)
from xr_raindown._core.rain.field import Field
from xr_raindown._core.space.rasters import join_across_seam
from xr_raindown._core.space.sites import Sites
from xr_raindown._core.types import Array
from xr_raindown._recorrelate.correction import Correction, Damping, RawClimate, SpatialTransform
from xr_raindown._recorrelate.integrity import find_lost_integers
from xr_raindown._recorrelate.model import (
    DAMPED_FORMAT,
    DAMPING_KEYS,
    GROUP,
    KIND,
    MAKER,
    OTHER_CELLS,
    OTHER_GROUP,
    RAW_KEYS,
    STORED_ATTRS,
    STORED_VARIABLES,
    WEIGHT_KEYS,
    YEAR_KEYS,
    correction_keys,
    marginal_keys,
    stored_name,
)
from xr_raindown._recorrelate.options import NO_DATA
from xr_raindown._recorrelate.quantile_mapping import KNOTS, Marginals


@dataclass(frozen=True)
class StoredModel:
    """A model's Dataset, read by the Python-side names."""

    dataset: xr.Dataset

    @classmethod
    def read(cls, model: object) -> "StoredModel":
        """Load `model` into memory, or say why it is not a recorrelation model."""
        dataset = read_model(model, KIND, MAKER)
        required = [stored_name("flag"), cls(dataset).cells_name, cls(dataset).group_dim]
        require_variables(dataset, required, MAKER)
        require_attrs(dataset, [STORED_ATTRS["grouping"], STORED_ATTRS["site_dims"]], MAKER)
        return cls(join_across_seam(dataset, stored_name("flag"))[0])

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
        first, last = (self.dataset.attrs.get(STORED_ATTRS[key]) for key in YEAR_KEYS)
        return None if first is None or last is None else (int(first), int(last))

    @property
    def has_raw_climate(self) -> bool:
        """Whether it describes the uncorrected control period, from which a change is measured."""
        return all(stored_name(key) in self.dataset.variables for key in RAW_KEYS)

    @property
    def group_dim(self) -> str:
        return OTHER_GROUP if OTHER_GROUP in self.dataset.dims else GROUP

    @property
    def cells_name(self) -> str:
        return OTHER_CELLS if OTHER_CELLS in self.dataset.variables else stored_name("cells")

    @property
    def group_names(self) -> list[str]:
        return [str(name) for name in self.dataset[self.group_dim].values]

    @property
    def cells(self) -> Array:
        """The index of each fitted site in the flattened `sites`, or -1 if it is not among them."""
        cells, sites = self.dataset[self.cells_name].values, self.sites
        if (np.diff(cells) <= 0).any():
            raise lost_values_error(self.cells_name, MAKER)
        if not set(sites.dims) <= set(self.flag.dims):
            raise ValueError("model has lost a dimension of space. Select from it with a list.")
        numbers = self.dataset.variables.get(stored_name("site_numbers"))
        if numbers is None:
            has_fit = (self.flag != NO_DATA).any(set(self.flag.dims) - set(sites.dims))
            fitted = np.flatnonzero(has_fit.transpose(*sites.dims).values)
            if cells.max() >= sites.size or not np.isin(fitted, cells).all():
                raise ValueError(
                    "model is incomplete: its sites are not those that it was fitted at. Use it "
                    f"whole, or fit it again with {MAKER}."
                )
            return cells
        flat = numbers.transpose(*sites.dims).values.ravel()
        if (flat == 0).any():
            raise lost_values_error(stored_name("site_numbers"), MAKER)
        if flat.max() > len(cells):
            raise ValueError("model refers to sites that it lacks. Use it whole, or fit it again.")
        found = np.full(len(cells), -1)
        found[flat[flat > 0].astype(np.int64) - 1] = np.flatnonzero(flat > 0)
        return found

    @property
    def flag(self) -> xr.DataArray:
        return self.dataset[stored_name("flag")]

    @property
    def sites(self) -> Sites:
        """The grid or stations of the fit. They are read from `flag`, with groups as its time."""
        flag = self.flag
        field = Field(flag, flag.to_dataset(), flag.name, self.group_dim)
        return Sites(field, tuple(self.dataset.attrs[STORED_ATTRS["site_dims"]].split()))

    def corrections(self, leading: Sequence[Hashable]) -> Array:
        """Return an object array of `Correction`, over the `leading` dimensions and the group."""
        is_damped = self.dataset.attrs["raindown_format"] >= DAMPED_FORMAT
        keys = correction_keys(self.method, has_raw=self.has_raw_climate, is_damped=is_damped)
        table = {key: STORED_VARIABLES[key] for key in keys}
        require_variables(self.dataset, [stored.name for stored in table.values()], MAKER)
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
                raise lost_values_error(stored_name(lost), MAKER)
            corrections[index] = _read_correction(one_fit, self.method)
        return corrections


def _read_marginals(arrays: dict[str, Array], series: str, n_sites: int | None = None) -> Marginals:
    """Return the marginals of a `series` at the first `n_sites` sites, or at all."""
    table, dry_limit, days, wet_days = (
        np.ascontiguousarray(arrays[key][:n_sites]) for key in marginal_keys(series)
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
    for key in WEIGHT_KEYS[method]:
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
        damping=Damping(*(float(arrays.get(key, 0)) for key in DAMPING_KEYS)),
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
        raw=RawClimate(*(arrays[key] for key in RAW_KEYS)) if RAW_KEYS[0] in arrays else None,
    )
