"""Type names shared across the package."""

from typing import Any, TypeVar

import xarray as xr
from numpy.typing import NDArray

Array = NDArray[Any]
#: A method returns the kind of object that it was given.
Rain = TypeVar("Rain", xr.DataArray, xr.Dataset)
