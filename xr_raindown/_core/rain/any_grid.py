"""Find the grid of an object that need hold no rain, such as a terrain model or a template."""

from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._core.output import metadata
from xr_raindown._core.rain.describe import as_dataset
from xr_raindown._core.rain.field import Field
from xr_raindown._core.rain.finding import find_axis, find_rain, geographic_role
from xr_raindown._core.space.rasters import with_axis_units

#: Stands in for the data of an object that has only coordinates.
BLANK = "__grid__"


def describe_grid(given: xr.Dataset | xr.DataArray) -> Field[Any]:
    """Return a field of the likeliest variable on a grid. Its values are never read."""
    dataset, name = as_dataset(given)
    helpers = metadata.referenced_names(dataset)
    degrees = [
        key
        for key, variable in dataset.data_vars.variables.items()
        if geographic_role(key, variable) and key not in helpers
    ]
    dataset = dataset.set_coords(degrees)
    names = [key for key in dataset.data_vars if key not in helpers]
    if name is None:
        try:
            names.insert(0, find_rain(dataset))
        except ValueError:
            names.sort(key=lambda key: "grid_mapping" not in dataset.variables[key].attrs)
    # With the dimension of the cells' vertices, the stand-in would hide the bounds.
    sizes, variables = dict(dataset.sizes), dataset.variables
    for variable in variables.values():
        if (bounds := metadata.reference_attr(variable, "bounds")) in variables:
            for dim in set(variables[bounds].dims) - set(variable.dims):
                sizes.pop(dim, None)
    blank = np.broadcast_to(np.False_, tuple(sizes.values()))
    with_blank = dataset.assign({BLANK: (tuple(sizes), blank)})
    for key in (*names, BLANK):
        y, x = (find_axis(with_blank[key], axis) for axis in "YX")
        if y and x and y[0] != x[0] and 0 not in with_blank[key].shape:
            return Field(given, with_axis_units(with_blank, key), key, None)
    raise ValueError(
        f"Found no y and x axes with cells among {dict(given.sizes)}. If two of these are a grid's "
        "axes, rename them to y and x. Stations have no area, so give polygons around them."
    )
