"""Small rain objects for tests."""

from functools import cache

import numpy as np
import xarray as xr

import xr_raindown  # noqa: F401  (registers .rain)


def refuse_to_compute(*_, **__):
    """A dask scheduler that proves laziness."""
    raise AssertionError("something was computed")


@cache
def times(count, freq="h", start="2001-01-01", calendar="standard"):
    return xr.date_range(start, periods=count, freq=freq, calendar=calendar)


def showers(shape, seed=0, dtype="f4"):
    """Random depths, a third of them dry."""
    rng = np.random.default_rng(seed)
    return (rng.gamma(0.8, 3, shape) * (rng.random(shape) > 1 / 3)).astype(dtype)


def series(values, units="mm", **when):
    coords = {"time": times(len(values), **when)}
    return xr.DataArray(np.asarray(values), coords, name="pr", attrs={"units": units})


def _labelled(values, space, units, when):
    values = np.asarray(values)
    coords = {"time": times(len(values), **when)} if values.ndim == 3 else {}
    return xr.DataArray(values, coords | space, [*coords, *space], "pr", {"units": units})


def gridded(values, units="mm", km=16.0, **when):
    """([time], y, x) on a projected grid."""
    space = {
        name: (name, km * (np.arange(size) + 0.5), {"units": "km"})
        for name, size in zip("yx", np.shape(values)[-2:], strict=True)
    }
    return _labelled(values, space, units, when)


def geographic(values, lat, lon, units="mm", **when):
    """([time], lat, lon)."""
    space = {
        "lat": ("lat", np.asarray(lat), {"units": "degrees_north"}),
        "lon": ("lon", np.asarray(lon), {"units": "degrees_east"}),
    }
    return _labelled(values, space, units, when)


def with_bounds(dataset, name, edges):
    edges = np.asarray(edges)
    dataset = dataset.assign(
        {f"{name}_bnds": ((name, "bnds"), np.stack([edges[:-1], edges[1:]], 1))}
    )
    return dataset.assign_coords({name: dataset[name].assign_attrs(bounds=f"{name}_bnds")})


@cache
def _from_rotated(pole_lat, pole_lon):
    from pyproj import CRS, Transformer

    crs = CRS.from_cf(
        {
            "grid_mapping_name": "rotated_latitude_longitude",
            "grid_north_pole_latitude": pole_lat,
            "grid_north_pole_longitude": pole_lon,
        }
    )
    return Transformer.from_crs(crs, crs.source_crs, always_xy=True)


def unrotate(rlat, rlon, pole_lat=39.25, pole_lon=-162.0):
    """True latitude and longitude of a rotated grid, by PROJ."""
    lon, lat = _from_rotated(pole_lat, pole_lon).transform(*np.meshgrid(rlon, rlat))
    return lat, lon


def cordex(values):
    """pr(time, rlat, rlon) in kg m-2 s-1, daily at noon, from mm a day."""
    steps, height, width = values.shape
    rlat, rlon = -14.85 + 0.44 * np.arange(height), -22.93 + 0.44 * np.arange(width)
    lat, lon = unrotate(rlat, rlon)
    attrs = {
        "standard_name": "precipitation_flux",
        "units": "kg m-2 s-1",
        "cell_methods": "time: mean",
        "grid_mapping": "rotated_pole",
    }
    mapping = {
        "grid_mapping_name": "rotated_latitude_longitude",
        "grid_north_pole_latitude": 39.25,
        "grid_north_pole_longitude": -162.0,
    }
    return xr.Dataset(
        {"pr": (("time", "rlat", "rlon"), values / 86400, attrs), "rotated_pole": ((), 0, mapping)},
        {
            "time": times(steps, "D", "2001-01-01T12:00"),
            "rlat": ("rlat", rlat, {"standard_name": "grid_latitude", "units": "degrees"}),
            "rlon": ("rlon", rlon, {"standard_name": "grid_longitude", "units": "degrees"}),
            "lat": (("rlat", "rlon"), lat, {"standard_name": "latitude", "units": "degrees_north"}),
            "lon": (("rlat", "rlon"), lon, {"standard_name": "longitude", "units": "degrees_east"}),
        },
    )


HOUR = np.timedelta64(1, "h")


def stamped(stamps, values=1.0, units="mm", **attrs):
    """A series at any stamps."""
    values = np.broadcast_to(values, len(stamps)).astype(float)
    return xr.DataArray(values, {"time": stamps}, "time", "pr", {"units": units, **attrs})


def at_hours(hours, values=1.0, **options):
    """A series at so many hours after the start of 2001."""
    return stamped(np.datetime64("2001-01-01", "ns") + np.asarray(hours) * HOUR, values, **options)


def on_cells(rain):
    """The same values on each of 2 x 2 cells."""
    cells = {name: (name, [0.0, 4], {"units": "km"}) for name in "yx"}
    return rain.expand_dims(y=2, x=2).assign_coords(cells).transpose(..., "y", "x").copy()


def forecast(runs, hours, values):
    """tp(time, step) as cfgrib lays it out, for runs that start `runs` hours into 2001."""
    starts = at_hours(runs).time.assign_attrs(standard_name="forecast_reference_time")
    coords = {"time": starts.variable, "step": np.array(hours) * HOUR}
    values = np.broadcast_to(values, (len(runs), len(hours))).astype(float)
    rain = xr.DataArray(values, coords, ("time", "step"), "tp")
    valid = (("time", "step"), (rain.time + rain.step).values, {"standard_name": "time"})
    return rain.assign_coords(valid_time=valid).assign_attrs(units="mm", GRIB_stepType="accum")
