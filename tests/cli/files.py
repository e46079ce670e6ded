"""Small inputs for the command, and ways to read them as it does."""

from contextlib import ExitStack
from pathlib import Path

import numpy as np
import xarray as xr

from tests.helpers.builders import gridded, showers
from xr_raindown._cli import reading
from xr_raindown._cli.joining import open_joined
from xr_raindown._cli.sources import expand
from xr_raindown.cli import main


def rain(steps=3):
    return gridded(showers((steps, 4, 6)), km=4).to_dataset()


def message(value, step=0, name="tp", **keys):
    """One GRIB 2 field of 4 x 6 cells, rising by 0.25 a cell from `value`."""
    import eccodes

    handle = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
    grid = {
        "Ni": 6,
        "Nj": 4,
        "latitudeOfFirstGridPointInDegrees": 50.3,
        "latitudeOfLastGridPointInDegrees": 50.0,
        "longitudeOfFirstGridPointInDegrees": 10.0,
        "longitudeOfLastGridPointInDegrees": 10.5,
        "iDirectionIncrementInDegrees": 0.1,
        "jDirectionIncrementInDegrees": 0.1,
    }
    settings = {**grid, "dataDate": 20200101, "dataTime": 0}
    settings["paramId"] = {"tp": 228228, "t2m": 167, "u10": 165, "cp": 228143}[name]
    if name in ("tp", "cp") and keys.get("productDefinitionTemplateNumber") != 0:
        settings |= {"stepType": "accum", "stepRange": f"0-{step}"}
    else:
        settings["step"] = step
    for key, setting in (settings | keys).items():
        eccodes.codes_set(handle, key, setting)
    eccodes.codes_set_values(handle, value + np.arange(24) / 4)
    encoded = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return encoded


def write_grib(name, *messages):
    Path(name).write_bytes(b"".join(messages))


def read(*names, **selection):
    with ExitStack() as open_files:
        sources = expand(names)
        return open_joined(sources, reading.Selection(**selection), open_files).compute()


def load(name):
    if name.lower().endswith(".zarr"):
        return xr.load_dataset(name, engine="zarr", consolidated=False)
    return xr.load_dataset(name, engine="netcdf4")


def run(command, target="out.nc"):
    assert main(command.split()) == 0
    return load(target)
