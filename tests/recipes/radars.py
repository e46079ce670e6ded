"""The rainy frames of a radar, and how a built-in model is saved."""

import json
from pathlib import Path

import numpy as np

import xr_raindown
from tests.helpers import reference
from xr_raindown._core.models.training_frames import training_fields
from xr_raindown._core.rain.describe import describe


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
