"""Grids of every kind about one place, and their overlaps by PROJ and shapely alone."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pyproj
import shapely
import xarray as xr

from tests.helpers.builders import geographic

KINDS = ("regular", "rotated", "projected", "curvilinear")
SPHERE = "+R=6371000"
DEGREES = f"+proj=longlat {SPHERE}"


@cache
def transform(source, target):
    return pyproj.Transformer.from_crs(source, target, always_xy=True).transform


def equal_area(lon, lat):
    return f"+proj=laea +lon_0={lon} +lat_0={lat} {SPHERE}"


def projected(shapes, source, target, longest):
    """Shapes whose edges are straight in one system, in another."""
    move = transform(source, target)
    dense = shapely.segmentize(shapes, longest)
    return shapely.transform(dense, lambda points: np.column_stack(move(*points.T)))


@dataclass
class Case:
    """Rain on a grid, and the grid's edges in a system that PROJ knows."""

    rain: xr.Dataset
    crs: str
    x: np.ndarray
    y: np.ndarray

    def cells(self, plane):
        boxes = shapely.box(self.x[:-1], self.y[:-1, None], self.x[1:], self.y[1:, None]).ravel()
        return projected(boxes, self.crs, plane, abs(self.y[1] - self.y[0]) / 60)


def grid_about(kind, lon, lat, values, degrees, *, flip=False):
    """A grid of (time, y, x) `values`, with cells about so many degrees wide."""
    y, x = (degrees * (np.arange(n + 1) - n / 2) for n in values.shape[1:])
    y = y[::-1] if flip else y
    crs, mapping = DEGREES, None
    if kind == "regular":
        # Near a pole it is a cap, which reaches all the way round.
        reach = abs(y).max()
        is_cap = abs(lat) + reach > 85
        y = y + (np.sign(lat) * (90 - reach) if is_cap else lat)
        x = lon + (180 * x / x.max() if is_cap else x / np.cos(np.deg2rad(lat)))
    elif kind == "rotated":
        pole = (90 - abs(lat), lon + 180) if lat >= 0 else (90 + lat, lon)
        turn = 25 if lat >= 0 else -140
        mapping = {
            "grid_mapping_name": "rotated_latitude_longitude",
            "grid_north_pole_latitude": pole[0],
            "grid_north_pole_longitude": pole[1],
            "north_pole_grid_longitude": turn,
        }
        crs = f"+proj=ob_tran +o_proj=longlat +o_lat_p={pole[0]} +o_lon_p={turn} {SPHERE}"
        crs += f" +lon_0={pole[1] + 180}"
        x = x + transform(DEGREES, crs)(lon, lat)[0]
    else:
        # In a gnomonic projection, the great circles between a cell's corners are straight.
        name = "stere" if kind == "projected" else "gnom"
        crs = f"+proj={name} +lon_0={lon + 9} +lat_0={0.9 * lat} {SPHERE}"
        middle = transform(DEGREES, crs)(lon, lat)
        x, y = middle[0] + 111e3 * x, middle[1] + 111e3 * y
        mapping = {"crs_wkt": pyproj.CRS(crs).to_wkt()}

    centres = (y[1:] + y[:-1]) / 2, (x[1:] + x[:-1]) / 2
    rain = geographic(values, *centres).to_dataset()
    if kind == "regular":
        return Case(rain.assign_coords(lon=rain.lon.copy(data=rain.lon % 360)), crs, x, y)
    if kind == "curvilinear":
        rain = rain.drop_vars(["lat", "lon"]).rename(lat="j", lon="i")
        middles = transform(crs, DEGREES)(*np.meshgrid(*centres[::-1]))
        nodes = transform(crs, DEGREES)(*np.meshgrid(x, y))
        for name, unit, middle, at in zip(
            ("lon", "lat"), ("east", "north"), middles, nodes, strict=True
        ):
            corners = np.stack([at[:-1, :-1], at[:-1, 1:], at[1:, 1:], at[1:, :-1]], axis=-1)
            rain.coords[name] = (
                ("j", "i"),
                middle,
                {"units": f"degrees_{unit}", "bounds": f"{name}_b"},
            )
            rain[f"{name}_b"] = ("j", "i", "vertex"), corners
        return Case(rain, crs, x, y)
    names, units, size = (
        (("rlat", "rlon"), "degrees", 1) if kind == "rotated" else ("yx", "km", 1e3)
    )
    rain = rain.rename(lat=names[0], lon=names[1]).assign(crs=((), 0, mapping))
    for name, line in zip(names, centres, strict=True):
        rain.coords[name] = name, line / size, {"units": units}
    rain.pr.attrs["grid_mapping"] = "crs"
    return Case(rain, crs, x, y)


def means_and_coverage(values, cells, targets):
    """For one frame on `cells`: each target's mean over what has data, and the share that has."""
    target, cell = shapely.STRtree(cells).query(targets, predicate="intersects")
    areas = shapely.area(shapely.intersection(targets[target], cells[cell]))
    depths = np.ravel(values)[cell]
    covered = np.bincount(target, areas * np.isfinite(depths), len(targets))
    water = np.bincount(target, areas * np.nan_to_num(depths), len(targets))
    return water / np.where(covered > 0, covered, np.nan), covered / shapely.area(targets)
