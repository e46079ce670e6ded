"""Find the levels that `idf` gave in a user's object."""

from collections.abc import Hashable

import xarray as xr

from xr_raindown._core.rain.describe import as_dataset
from xr_raindown._core.rain.field import Field
from xr_raindown._core.types import Array, Rain
from xr_raindown._idf.options import check_durations

#: How the names of the results that depend on the duration begin.
_ALONG_DURATION = ("return_level", "intensity", "level_change", "control_level")


def describe_levels(source: Rain) -> tuple[Field[Rain], Array]:
    """Return the levels as a field along ``duration``, and the durations in seconds."""
    dataset, name = as_dataset(source)
    name = name or "return_level"
    if name not in dataset or "duration" not in dataset[name].coords:
        raise ValueError(
            "This needs depths along a 'duration' coordinate, named 'return_level' in a Dataset. "
            "Make them with ds.rain.idf(durations, return_periods)."
        )
    if dataset["duration"].dtype.kind in "fiu":
        raise ValueError(
            "The durations are plain numbers. Open the file with decode_timedelta=True, or label "
            "them as in levels.assign_coords(duration=['1h', '6h'])."
        )
    if "duration" not in dataset[name].dims:
        dataset = _expand_duration(dataset, name)
    field = Field(source, dataset, name, "duration")
    if field.unit.is_rate:
        raise ValueError(f"These levels are in {field.units}. Give the depths, 'return_level'.")
    return field, check_durations(dataset["duration"])


def _expand_duration(dataset: xr.Dataset, name: Hashable) -> xr.Dataset:
    """Make a dimension of one selected duration, in the levels and the results that go with it."""
    expanded = {
        key: variable.set_dims(["duration", *variable.dims])
        for key, variable in dataset.variables.items()
        if key in (name, "duration") or str(key).startswith(_ALONG_DURATION)
    }
    return dataset.assign(expanded)
