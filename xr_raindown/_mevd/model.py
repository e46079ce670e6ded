"""An extreme value fit as a Dataset: the names under which it is stored, writing and reading."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._core.models.storage import (
    Stored,
    check_format,
    flag_attributes,
    lost_values_error,
    new_model,
    require_attrs,
    require_variables,
)
from xr_raindown._core.output import metadata
from xr_raindown._core.output.wrapping import attach_location
from xr_raindown._core.parallel.chunking import read_small
from xr_raindown._core.rain.field import Field
from xr_raindown._core.types import Rain
from xr_raindown._mevd.options import FLAGS, GEV, MEVD, SMEV, Settings, format_settings
from xr_raindown._mevd.record import Years

YEAR = "year"
RANK = "rank"

#: Every variable but ``year`` and ``window`` also has the dimensions of the cells, after its own.
STORED_VARIABLES: dict[str, Stored] = {
    "year": Stored("year", (YEAR,), "year, named by its January"),
    "window": Stored("window", (YEAR,), "number of the window in which the year was fitted", "1"),
    "flag": Stored("flag", (), "why a cell has no fit", dtype="int8"),
    "n_years": Stored("n_years", (), "years with enough data", "1"),
    "annual_maximum": Stored(
        "annual_maximum", (YEAR,), "largest observed total, at the scale of the input", "mm"
    ),
    # MEVD and SMEV.
    "n_wet": Stored("N", (YEAR,), "wet periods in the year", "1"),
    "weibull_scale": Stored("C", (YEAR,), "Weibull scale of the excess over the threshold", "mm"),
    "weibull_shape": Stored("w", (YEAR,), "Weibull shape of the excess over the threshold", "1"),
    "sample_size": Stored("sample_size", (YEAR,), "wet periods observed in the year's window", "1"),
    # SMEV only.
    "tail": Stored(
        "tail", (YEAR, RANK), "largest excesses over the threshold, at the scale of the input", "mm"
    ),
    # GEV only.
    "gev_location": Stored("gev_location", (), "GEV location", "mm"),
    "gev_scale": Stored("gev_scale", (), "GEV scale", "mm"),
    "gev_shape": Stored("gev_shape", (), "GEV shape, positive for a heavy tail", "1"),
    # After a change of scale.
    "pixel_n_wet": Stored("pixel_N", (YEAR,), "N at the scale of the input", "1"),
    "pixel_weibull_scale": Stored("pixel_C", (YEAR,), "C at the scale of the input", "mm"),
    "pixel_weibull_shape": Stored("pixel_w", (YEAR,), "w at the scale of the input", "1"),
    "pixel_flag": Stored("pixel_flag", (), "why a cell has no fit", dtype="int8"),
    "epsilon": Stored(
        "epsilon", (), "distance at which the point correlation becomes a power law", "km"
    ),
    "alpha": Stored("alpha", (), "exponent of the point correlation", "1"),
    "gamma0": Stored("gamma0", (), "variance of the pixel over that of a point", "1"),
    "beta0": Stored("beta0", (), "wet fraction of the pixel over that of a point", "1"),
    "gamma": Stored("gamma", (), "variance of the pixel over that at the target scale", "1"),
    "beta": Stored("beta", (), "wet fraction of the pixel over that at the target scale", "1"),
}
STORED_ATTRS: dict[str, str] = {
    "periods_per_year": "periods_a_year",
    "scale": "scale",
    "threshold": "threshold",
    "method": "method",
    "duration": "duration",
    "day_start": "day_start",
    "year_start": "year_start",
    "window": "window",
    "censor": "censor",
    "record_years": "record_years",
}
#: Early fits do not have `record_years`.
_REQUIRED_ATTRS = [key for key in STORED_ATTRS if key != "record_years"]

#: The variables that a change of scale replaces, and the names under which their old values stay.
AT_PIXEL_SCALE = {
    "n_wet": "pixel_n_wet",
    "weibull_scale": "pixel_weibull_scale",
    "weibull_shape": "pixel_weibull_shape",
    "flag": "pixel_flag",
}
_FLAG_VARIABLES = ("flag", "pixel_flag")
_REQUIRED_ALWAYS = ("flag", "year", "window", "annual_maximum")
_REQUIRED_BY_METHOD = {
    MEVD: ("n_wet", "weibull_scale", "weibull_shape", "sample_size"),
    SMEV: ("n_wet", "weibull_scale", "weibull_shape", "sample_size", "tail"),
    GEV: ("gev_location", "gev_scale", "gev_shape"),
}
_REQUIRED_IF_RESCALED = ("gamma", "beta")


def build_model(
    field: Field[Any], settings: Settings, years: Years, parameters: Mapping[str, xr.Variable]
) -> xr.Dataset:
    """Return the Dataset for `parameters`, whose keys are those of `STORED_VARIABLES`."""
    variables = {
        STORED_VARIABLES[key].name: _as_map(key, values, field)
        for key, values in parameters.items()
    }
    window = STORED_VARIABLES["window"]
    variables[window.name] = window.variable(years.window_numbers)
    year = STORED_VARIABLES["year"]

    attrs = {"periods_per_year": years.mean_length, **settings.as_arguments()}
    attrs["record_years"] = len(years.labels)
    method = attrs.pop("method")
    stored_attrs: dict[str, Any] = {STORED_ATTRS[key]: value for key, value in attrs.items()}
    grid = field.known_grid if settings.rescales else None
    model = new_model(
        "mevd",
        method,
        variables,
        coords={year.name: year.variable(years.labels)},
        resolution_km=None if grid is None else grid.cell_km,
        interval_seconds=field.steps.interval.seconds,
        per_cell=True,
        **stored_attrs,
    )
    return attach_location(field, model, f"fit_mevd({format_settings(settings)})")


def _as_map(key: str, values: xr.Variable, field: Field[Any]) -> xr.Variable:
    """Broadcast a parameter over all cells, and give it its stored layout and attributes."""
    stored = STORED_VARIABLES[key]
    cell_sizes = {dim: size for dim, size in field.rain.sizes.items() if dim != field.time}
    variable: xr.Variable = values.set_dims({**cell_sizes, **values.sizes})
    variable = variable.transpose(*stored.dims, *cell_sizes)
    # Both branches copy, since a broadcast view cannot be written to.
    variable = variable.copy() if stored.dtype is None else variable.astype(stored.dtype)
    if key in _FLAG_VARIABLES:
        variable.attrs = flag_attributes(FLAGS, stored.attrs["long_name"]) | field.grid_mapping
    else:
        variable.attrs = stored.attrs | field.grid_mapping
    return variable


@dataclass(frozen=True)
class Model:
    """A fit's Dataset, read by the keys of `STORED_VARIABLES`. Its values may be lazy."""

    dataset: xr.Dataset
    settings: Settings

    @classmethod
    def read(cls, source: xr.Dataset) -> "Model":
        """Check that `source` is an extreme value fit, and read its settings."""
        dataset = check_format(source, "mevd", "fit_mevd")
        require_attrs(dataset, [STORED_ATTRS[key] for key in _REQUIRED_ATTRS], "fit_mevd")
        # File engines return attributes as NumPy scalars.
        arguments = {
            key: np.asarray(dataset.attrs[STORED_ATTRS[key]]).item()
            for key in _REQUIRED_ATTRS
            if key != "periods_per_year"
        }
        return cls(dataset, Settings.checked(**arguments))

    def __getitem__(self, key: str) -> xr.Variable:
        return self.dataset.variables[STORED_VARIABLES[key].name]

    @property
    def variables(self) -> dict[str, xr.Variable]:
        """All the variables that this fit has."""
        return {
            key: self[key]
            for key, stored in STORED_VARIABLES.items()
            if stored.name in self.dataset.variables
        }

    @property
    def record_years(self) -> int:
        """The length of the record, including years that some cells lack."""
        return self.dataset.sizes[YEAR]

    @property
    def periods_per_year(self) -> float:
        return float(self.dataset.attrs[STORED_ATTRS["periods_per_year"]])

    def require_complete(self) -> None:
        """Refuse a fit that lacks a variable which its method needs."""
        keys = [*_REQUIRED_ALWAYS, *_REQUIRED_BY_METHOD[self.settings.method]]
        if self.settings.rescales:
            keys += _REQUIRED_IF_RESCALED
        require_variables(self.dataset, _stored_names(keys), "fit_mevd")
        if self["window"].ndim == 1 and self._has_lost_windows():
            raise lost_values_error(STORED_VARIABLES["window"].name, "fit_mevd")

    def _has_lost_windows(self) -> bool:
        """Whether more years are in window 0 than a fit, or several joined end to end, can have."""
        _, first_rows = np.unique(self["year"].values, return_index=True)
        windows = read_small(self["window"])[first_rows]
        # Only the last window can be longer than `window`, and by less than that again.
        too_many = 2 * self.settings.window
        if np.count_nonzero(windows == 0) < too_many:
            return False
        edges = np.flatnonzero(np.diff(windows == 0, prepend=False, append=False))
        starts, stops = edges[::2], edges[1::2]
        following = np.append(windows, 0)[stops]
        return bool((stops - starts >= too_many).any() or (following != 1).any())

    def is_intact(self) -> xr.Variable:
        """Return for each cell whether its variables agree on the years that they hold.

        Zarr reads a lost chunk as NaN, and levels from the remaining years would look valid.
        """
        has_year = self["annual_maximum"].notnull()
        if self.settings.method == GEV:
            intact: xr.Variable = self["gev_location"].notnull() & self["gev_scale"].notnull()
            intact = intact & self["gev_shape"].notnull()
            is_whole_record = (
                self.dataset.attrs.get(STORED_ATTRS["record_years"]) == self.record_years
            )
            if is_whole_record and "n_years" in self.variables:
                intact = intact & (has_year.sum(YEAR) == self["n_years"])
            return intact
        n_wet, sample_size = self["n_wet"], self["sample_size"]
        has_weibull = self["weibull_scale"].notnull() & self["weibull_shape"].notnull()
        # A user may leave a year out by making its N missing, and its sample size with it.
        agree = (n_wet.notnull() == sample_size.notnull()) & (has_year | n_wet.isnull())
        agree = agree & (has_weibull | ~(n_wet > 0))
        if self.settings.method == SMEV:
            expected = sample_size.clip(max=self["tail"].sizes[RANK])
            agree = agree & ~(self["tail"].notnull().sum(RANK) < expected)
        intact = agree.all(YEAR)
        if self.settings.rescales:
            intact = intact & self["gamma"].notnull() & self["beta"].notnull()
        return intact

    def at_pixel_scale(self) -> "Model":
        """Return the fit as it was before its change of scale."""
        pixel_names = _stored_names(AT_PIXEL_SCALE.values())
        plain_names = _stored_names(AT_PIXEL_SCALE)
        require_variables(self.dataset, pixel_names, "fit_mevd")
        rescaled_names = plain_names + _stored_names(_REQUIRED_IF_RESCALED)
        dataset = self.dataset.drop_vars(rescaled_names, errors="ignore")
        dataset = dataset.rename(dict(zip(pixel_names, plain_names, strict=True)))
        return Model(dataset, replace(self.settings, scale="pixel"))

    def as_field(self, source: Rain) -> Field[Rain]:
        """Describe the fit as if it were rain, so that results can take its coordinates.

        The flag takes the place of the rain, and the years that of time.
        """
        flag = STORED_VARIABLES["flag"].name
        kept = metadata.referenced_names(self.dataset) | {flag}
        dropped = [name for name in self.dataset.data_vars if name not in kept]
        location = self.dataset.drop_vars(dropped)
        location.attrs = {"history": self.dataset.attrs.get("history", "")}
        return Field(source, location, flag, YEAR)


def _stored_names(keys: Iterable[str]) -> list[str]:
    return [STORED_VARIABLES[key].name for key in keys]
