"""The table of scores as a Dataset: its variables, axes and labels."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_raindown._core.output import metadata
from xr_raindown._core.rain.field import Field
from xr_raindown._core.random.ensembles import MEMBER_DIM
from xr_raindown._core.space.grid import Grid
from xr_raindown._core.types import Array
from xr_raindown._verify.spectrum import Rings
from xr_raindown._verify.summary import SCORES, summarise
from xr_raindown._verify.tally import SOURCES, Tally


class Column(NamedTuple):
    """How a variable of the table is labelled."""

    dims: tuple[str, ...]
    long_name: str
    units: str
    #: Counts are integers, and everything else is float64.
    is_count: bool = False

    @property
    def attrs(self) -> dict[str, str]:
        return {"long_name": self.long_name, "units": self.units}


COLUMNS = {
    "error": Column(("score",), "error of the ensemble, where 0 is perfect", "1"),
    "crps": Column((), "fair CRPS of the pixels of rainy cells", "mm"),
    "emd": Column((), "earth mover's distance between the pixels of a rainy cell", "mm"),
    "flat_error": Column((), "mean absolute error of leaving rainy cells flat", "mm"),
    "rank_histogram": Column(("rank",), "share of pixels at which the truth has this rank", "1"),
    "spectrum": Column(("source", "wavelength"), "power of the rain in a step", "mm2"),
    "wet_area": Column(("source",), "share of the area that is wet", "1"),
    "tail": Column(("source", "quantile"), "quantile of the pixels of rainy cells", "mm"),
    "seams": Column(("source",), "jump across cell borders over the jump elsewhere", "1"),
    "mean_depth": Column(("source",), "mean rain in a step", "mm"),
    "cells": Column((), "cells that were scored, over all steps", "1", is_count=True),
    "rainy_cells": Column((), "scored cells whose true mean is wet", "1", is_count=True),
    "unscored_cells": Column(
        (), "cells that the truth has whole and the ensemble lacks", "1", is_count=True
    ),
}


def wavelength_axis(grid: Grid, rings: Rings) -> xr.Variable:
    """Return the rings' wavelengths in km, or in pixels if the grid's spacing is unknown."""
    if min(rings.shape) < 8 or not len(rings.wavelengths):
        raise ValueError(
            f"A grid of {grid.y.size} x {grid.x.size} is too small for a spectrum. Give at least "
            "8 x 8 pixels."
        )
    attrs = {"long_name": "wavelength", "units": "km"}
    if grid.cell_km is None:
        attrs = {"long_name": "wavelength in pixels", "units": "1"}
    return xr.Variable(["wavelength"], rings.wavelengths * (grid.cell_km or 1.0), attrs)


def table_axes(ensemble: Field[Any], rings: Rings, probabilities: Array) -> dict[str, xr.Variable]:
    """Return the table's own coordinates, and refuse an ensemble that uses one of its names."""
    n_ranks = ensemble.rain.sizes.get(MEMBER_DIM, 1) + 1
    ranks = np.arange(1, n_ranks + 1, dtype=np.int32)
    rank_attrs = {"long_name": "rank of the truth among the members, from the lowest"}
    quantile_attrs = {"long_name": "quantile", "units": "1"}
    axes = {
        "score": xr.Variable(["score"], np.array(list(SCORES), object)),
        "source": xr.Variable(["source"], np.array(SOURCES, object)),
        "rank": xr.Variable(["rank"], ranks, rank_attrs),
        "wavelength": wavelength_axis(ensemble.grid, rings),
        "quantile": xr.Variable(["quantile"], probabilities, quantile_attrs),
    }
    if taken := [dim for dim in ensemble.rain.dims if dim in axes or dim in COLUMNS]:
        raise ValueError(f"The table needs the name {taken[0]!r}. Rename the input's dimension.")
    return axes


def build_table(
    tallies: xr.Variable,
    ensemble: Field[Any],
    *,
    rings: Rings,
    axes: dict[str, xr.Variable],
    attrs: dict[str, Any],
) -> xr.Dataset:
    """Return the scores of each `Tally`, lazily if `tallies` is lazy.

    The table keeps the ensemble's coordinates along the dimensions that were not pooled.
    """
    coords: dict[Hashable, Any] = dict(axes.items())
    for name, coordinate in ensemble.rain.coords.variables.items():
        if coordinate.dims and set(coordinate.dims) <= set(tallies.dims):
            coords[name] = coordinate.to_base_variable()
    coords["meaning"] = ("score", np.array(list(SCORES.values()), object))
    table = xr.Dataset(_table_variables(tallies, rings, axes), coords, attrs)
    metadata.disable_fill_values(table.variables)
    return table


def _table_variables(
    tallies: xr.Variable, rings: Rings, axes: dict[str, xr.Variable]
) -> dict[str, xr.Variable]:
    probabilities = axes["quantile"].values

    def column_values(tally: Tally) -> tuple[Array, ...]:
        summary = summarise(tally, rings, probabilities)
        return tuple(np.asarray(summary[name], float) for name in COLUMNS)

    results = xr.apply_ufunc(
        column_values,
        tallies,
        output_core_dims=[column.dims for column in COLUMNS.values()],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[float] * len(COLUMNS),
        dask_gufunc_kwargs={"output_sizes": {dim: axis.size for dim, axis in axes.items()}},
    )
    variables = {}
    for (name, column), values in zip(COLUMNS.items(), results, strict=True):
        variables[name] = values.astype(np.int64) if column.is_count else values
        variables[name].attrs = column.attrs
    return variables
