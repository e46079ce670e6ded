"""The radar that the built-in models are fitted on, and how they are saved."""

import json
from pathlib import Path

import numpy as np

import xr_raindown
from tests.helpers import reference
from xr_raindown._core.models.training_frames import training_fields
from xr_raindown._core.rain.describe import describe

RADARS = {
    "radar_brisbane_hourly": "Australian Bureau of Meteorology",
    "radar_germany_hourly": "Deutscher Wetterdienst (RADOLAN RW)",
}


def others_than(name):
    """Return the radars of every country but that of the file `name`."""
    return [other for other in RADARS if name.split("_")[1] not in other]


def rainy_hours(name):
    """Return the fields, less those with next to no rain, which are mostly clutter, and the km."""
    field = describe(reference.load_rain(name))
    fields = training_fields(field)
    return fields[np.nanmean(fields, axis=(1, 2)) > 0.05], field.grid.cell_km


def save(model, package, decimals):
    rounded = model.map(lambda values: values.astype(float).round(decimals), keep_attrs=True)
    target = Path(xr_raindown.__file__).parent / package.replace(".", "/") / "builtin.json"
    target.write_text(json.dumps(rounded.to_dict(), separators=(",", ":")) + "\n")
    print(f"Wrote {target}")
