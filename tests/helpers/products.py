"""Small files with the headers of well-known products. Each is made from mm in each step."""

import numpy as np
import xarray as xr

from tests.helpers.builders import cordex, geographic, times, with_bounds


def _axis(start, step, size, dtype="f8"):
    return (start + step * np.arange(size)).astype(dtype)


def era5(mm):
    steps, height, width = mm.shape
    attrs = {"units": "m", "standard_name": "unknown", "GRIB_stepType": "accum", "GRIB_Nx": width}
    return xr.Dataset(
        {"tp": (("valid_time", "latitude", "longitude"), mm / 1000, attrs)},
        {
            "valid_time": (
                "valid_time",
                times(steps, start="2001-01-01T01"),
                {"standard_name": "time"},
            ),
            "latitude": ("latitude", _axis(55, -0.25, height), {"units": "degrees_north"}),
            "longitude": ("longitude", _axis(5, 0.25, width), {"units": "degrees_east"}),
            "number": ((), 0, {"standard_name": "realization"}),
            "expver": ("valid_time", ["0001"] * steps),
        },
    )


def era5_land(mm):
    days = [day.cumsum(axis=0) for day in np.split(mm, range(24, len(mm), 24))]
    return era5(np.concatenate(days))


def imerg(mm):
    _, height, width = mm.shape
    lat, lon = _axis(40.05, 0.1, height, "f4"), _axis(-100.05, 0.1, width, "f4")
    rain = geographic(2 * mm, lat, lon, "mm/hr", freq="30min", calendar="julian")
    rain = rain.transpose("time", "lon", "lat")
    chance = xr.ones_like(rain).assign_attrs(units="percent")
    return xr.Dataset(
        {"precipitation": rain, "randomError": rain, "probabilityLiquidPrecipitation": chance}
    )


def chirps(mm):
    _, height, width = mm.shape
    lat, lon = _axis(-9.975, 0.05, height, "f4"), _axis(140.025, 0.05, width, "f4")
    rain = geographic(mm, lat, lon, "mm/day", freq="D").rename(lat="latitude", lon="longitude")
    return rain.assign_attrs(standard_name="convective precipitation rate").to_dataset(
        name="precip"
    )


def cmip6(mm):
    steps, height, width = mm.shape
    nodes, weights = np.polynomial.legendre.leggauss(height)
    lat, lon = np.rad2deg(np.arcsin(nodes)), _axis(0, 360 / width, width)
    when = {"freq": "D", "calendar": "noleap"}
    rain = geographic(mm / 86400, lat, lon, "kg m-2 s-1", start="2001-01-01T12", **when)
    rain.attrs.update(cell_measures="area: areacella", cell_methods="area: time: mean")
    sines = np.append(-1, np.cumsum(weights) - 1).clip(-1, 1)
    dataset = with_bounds(rain.to_dataset(), "lat", np.rad2deg(np.arcsin(sines)))
    dataset = with_bounds(dataset, "lon", _axis(-180 / width, 360 / width, width + 1))
    dataset = with_bounds(dataset, "time", times(steps + 1, **when))
    dataset.time.encoding.update(units="days since 1850-01-01", dtype="f8")
    dataset.time_bnds.encoding.update(dtype="f8")
    return dataset


def mrms(mm):
    _, height, width = mm.shape
    rain = geographic(mm[:1], _axis(54.995, -0.01, height), _axis(230.005, 0.01, width), "unknown")
    return rain.isel(time=0).to_dataset(name="unknown")


def wrf(mm):
    grid = cordex(mm)
    dims = ("Time", "south_north", "west_east")
    total = np.concatenate([np.zeros_like(mm[:1]), mm.cumsum(axis=0)])
    return xr.Dataset(
        {"RAINNC": (dims, total, {"units": "mm"}), "T2": (dims, total + 280, {"units": "K"})},
        {
            "XLAT": (dims, np.broadcast_to(grid.lat, total.shape), {"units": "degree_north"}),
            "XLONG": (dims, np.broadcast_to(grid.lon, total.shape), {"units": "degree_east"}),
            "XTIME": ("Time", times(len(total))),
        },
    )


#: For each: the maker, the rain's name, what must be declared, and the mm in one unit.
PRODUCTS = {
    "ERA5": (era5, "tp", {}, 1000),
    "ERA5-Land": (era5_land, "tp", {"running_total": True, "restart": "1D"}, 1000),
    "IMERG": (imerg, "precipitation", {}, 0.5),
    "CHIRPS": (chirps, "precip", {}, 1),
    "CORDEX": (cordex, "pr", {}, 86400),
    "CMIP6": (cmip6, "pr", {}, 86400),
    "MRMS": (mrms, "unknown", {"units": "mm", "missing": [-1, -3]}, 1),
    "WRF": (wrf, "RAINNC", {"running_total": True, "time": "XTIME", "spacing": 50}, 1),
}
