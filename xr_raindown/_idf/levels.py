"""Find the levels that `idf` gave in a user's object."""

from xr_raindown._core.rain.describe import as_dataset
from xr_raindown._core.rain.field import Field
from xr_raindown._core.types import Array, Rain
from xr_raindown._idf.options import check_durations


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
        # The other results of that duration go with it.
        others = dataset[name].attrs.get("ancillary_variables", "").split()
        along = [each for each in others if each.startswith(("return_level", "intensity"))]
        expanded = {
            each: dataset.variables[each].set_dims(["duration", *dataset[each].dims])
            for each in (name, *along)
            if each in dataset.variables
        }
        dataset = dataset.assign(
            expanded | {"duration": dataset["duration"].variable.set_dims("duration")}
        )
    field = Field(source, dataset, name, "duration")
    if field.unit.is_rate:
        raise ValueError(f"These levels are in {field.units}. Give the depths, 'return_level'.")
    return field, check_durations(dataset["duration"])
