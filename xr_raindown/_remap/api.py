"""The public functions, `remap_mass` and `crop`."""

import re
from dataclasses import replace
from typing import Any

import xarray as xr

from xr_raindown._core.arguments import check_integer, check_number
from xr_raindown._core.output.metadata import drop_attrs
from xr_raindown._core.output.wrapping import wrap_result
from xr_raindown._core.rain.describe import describe
from xr_raindown._core.rain.field import Field
from xr_raindown._core.types import Rain
from xr_raindown._remap.apply import label_result, remap_field
from xr_raindown._remap.cropping import window_under
from xr_raindown._remap.placing import place
from xr_raindown._remap.regions import read_regions
from xr_raindown._remap.targets import Target, grid_target, region_target

#: Attributes that say where a grid begins and ends, or that give the range of its values.
_OLD_EXTENT = re.compile(
    r"(Geo)?[Tt]ransform|geospatial_(l(at|on)_m(in|ax)|bounds)|actual_range"
    r"|GRIB_(N[xyij]|numberOfPoints|.*GridPoint.*)"
)


def remap_mass(
    rain: Rain, target: Any, *, min_coverage: float = 1.0, coverage: bool = False
) -> Rain:
    """Remap rain to another grid or to polygons, conserving water.

    Each result is the mean of the cells that it overlaps, weighted by the area of each overlap.
    The weights are made at the call, from the coordinates alone. Lazy input gives lazy output,
    which computes only the chunks that the target touches.

    Parameters
    ----------
    rain : xarray.Dataset or xarray.DataArray
        Depths or rates in any units, on a regular, Gaussian, rotated-pole, projected or
        curvilinear grid.
    target : xarray object, GeoDataFrame, GeoSeries, shapely geometries or path
        Any Dataset or DataArray on such a grid. Or polygons in any CRS: a table of them, the
        path of a shapefile, GeoPackage or GeoJSON, or one shapely geometry, a list, or a mapping
        from names to them. Polygons and projections need the ``geo`` extra.
    min_coverage : float, default 1.0
        The share of a cell's or a region's area that must have data, or it is NaN. What is
        missing, or lies outside the rain's grid, is taken to have the mean of the rest.
    coverage : bool, default False
        Add ``coverage``, the share of each cell or region that has data.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        Rain in the input's units, with the coordinates and grid mapping of a target grid.
        Polygons give a dimension ``region`` that holds their names, with their ``area`` in km2
        and their centres, ``lat`` and ``lon``. ``coverage`` is a data variable of a Dataset, and
        a coordinate of a DataArray.

    Warns
    -----
    StationWarning
        If some regions lie wholly outside the grid. They are NaN.
    RainWarning
        If the grid has no CRS, and polygons that were read on its axes look like degrees.

    References
    ----------
    Jones, P. W. (1999). First- and second-order conservative remapping schemes for grids
    in spherical coordinates. Monthly Weather Review, 127, 2204-2210.

    Examples
    --------
    >>> import shapely, xr_raindown
    >>> storm = xr_raindown.samples.storm(size=64, steps=6)
    >>> model_grid = xr_raindown.samples.climate("control", years=1, size=2)
    >>> storm.rain.remap_mass(model_grid).pr.shape
    (6, 2, 2)
    >>> catchments = {"upper": shapely.box(5, 30, 25, 60), "lower": shapely.box(5, 10, 20, 30)}
    >>> storm.rain.remap_mass(catchments).area.values
    array([600., 300.])
    """
    min_coverage = check_number("min_coverage", min_coverage, 0, 1)
    field = describe(rain, watch_lazy=False)
    onto = _read_target(field, target)
    results = remap_field(field, onto, min_coverage=min_coverage, coverage=bool(coverage))
    call = f"remap_mass({onto.summary}, min_coverage={min_coverage:g})"
    return label_result(field, onto, results, call)


def crop(rain: Rain, target: Any, *, margin: int = 2) -> Rain:
    """Cut a grid down to the cells under polygons or another grid, with a margin around them.

    No value changes, and lazy input stays lazy. Crop before a fit or a downscaling, so that neither
    works on a continent for the sake of one catchment.

    Parameters
    ----------
    rain : xarray.Dataset or xarray.DataArray
        Rain on any grid that `remap_mass` takes.
    target : xarray object, GeoDataFrame, GeoSeries, shapely geometries or path
        Polygons or a grid, in any form that `remap_mass` takes.
    margin : int, default 2
        The cells to keep on each side, where the grid has them, and at least 1. The downscaling
        methods read a cell's neighbours.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        The smallest block of rows and columns that holds the target and the margin. Across the seam
        of a global grid, its longitudes run as 358, 359, 0, 1.

    Examples
    --------
    >>> import shapely, xr_raindown
    >>> storm = xr_raindown.samples.storm(size=64)
    >>> storm.rain.crop(shapely.box(10, 20, 15, 30)).pr.shape
    (4, 14, 9)
    """
    margin = check_integer("margin", margin, 1)
    field = describe(rain, watch_lazy=False)
    onto = _read_target(field, target)
    part = replace(field, dataset=field.dataset.isel(window_under(field.grid, onto.matrix, margin)))
    part.dataset.attrs = drop_attrs(part.dataset.attrs, _OLD_EXTENT)
    for variable in part.dataset.variables.values():
        variable.attrs = drop_attrs(variable.attrs, _OLD_EXTENT)
    return wrap_result(part, part.rain.variable, f"crop({onto.summary}, {margin=})")


def _read_target(field: Field[Any], target: Any) -> Target:
    if isinstance(target, xr.Coordinates):
        target = target.to_dataset()
    if isinstance(target, xr.Dataset | xr.DataArray):
        return grid_target(place(field, "the rain"), target)
    regions = read_regions(target)
    return region_target(place(field, "the rain", with_datum=True), regions)
