"""Tell a result from the variables that came along with it, for formats that hold only values."""

from collections.abc import Hashable

import xarray as xr

from xr_raindown._core.output.metadata import reference_attr
from xr_raindown._core.rain.finding import find_rain

#: What methods call a result that is not rain.
_DERIVED = ("level_change", "return_level", "return_period", "subpixel_cdf", "subpixel_quantile")


def result_names(dataset: xr.Dataset) -> list[Hashable]:
    """Return the result, and then what qualifies it, such as its coverage or its interval."""
    name = next((key for key in _DERIVED if key in dataset.data_vars), None) or find_rain(dataset)
    main = dataset.variables[name]
    listed = reference_attr(main, "ancillary_variables").split()
    return [name] + [
        key
        for key in listed
        if key in dataset.data_vars
        and dataset[key].dtype.kind in "fiub"
        and set(dataset[key].dims) <= set(main.dims)
    ]
