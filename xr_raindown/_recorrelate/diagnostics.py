"""Measures of how rain hangs together in space, to compare a model with observations."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xr_raindown._core.arguments import (
    check_non_negative,
    check_number,
    check_numbers,
    check_probabilities,
)
from xr_raindown._core.output.wrapping import wrap_result
from xr_raindown._core.parallel.memory import require_memory
from xr_raindown._core.parallel.per_cell import per_cell
from xr_raindown._core.rain.field import Field, describe
from xr_raindown._core.space.sites import Sites
from xr_raindown._core.types import Array, Rain

#: Sites among which pairs are formed, and areas that are averaged, at most.
_MAX_SITES, _MAX_AREAS = 2000, 200


def _located(field: Field[Any]) -> tuple[Sites, Array]:
    sites = Sites.of(field)
    found = sites.positions()
    if found is None or not found[1] or not np.isfinite(found[0]).all() or sites.size < 2:
        raise ValueError(
            "This needs several sites, and the distances between them. Give them latitude and "
            "longitude, or x and y with units, for instance by ds.rain.declare(spacing=...)."
        )
    return sites, found[0]


def _reduce(
    sites: Sites, measure: Callable[[Array, Array], Array], sizes: dict[Hashable, int]
) -> xr.Variable:
    """Apply ``measure(series, cells)`` to the (site, day) mm of the sites that have data."""
    field = sites.field
    require_memory(24 * sites.size * field.rain.sizes[field.time_dim])
    to_mm, limits = field.mm_per_step().values if field.known_unit else 1.0, field.limits

    def run(values: Array, out: Array) -> None:
        limits.check(values)
        for entry, series in enumerate(values.reshape(len(values), sites.size, -1)):
            cells = np.flatnonzero(~np.isnan(series).all(axis=1))
            found = measure(series[cells].clip(0) * to_mm, cells) if len(cells) else np.nan
            out[entry] = np.reshape(found, out.shape[1:]) if len(cells) else np.nan

    return per_cell(run, [(field.rain.variable, [*sites.dims, field.time])], [sizes], cost=0)[0]


def _evenly(count: int, most: int) -> Array:
    return np.linspace(0, count - 1, min(count, most)).astype(int)


def _mean_known(values: Array) -> Array:
    known = np.isfinite(values).sum(axis=0)
    mean: Array = np.where(known > 0, np.nansum(values, axis=0) / known.clip(1), np.nan)
    return mean


def correlation_by_distance(rain: Rain, edges: ArrayLike | None = None) -> Rain:
    """Return the mean correlation in time of pairs of sites, against their distance.

    It is lazy, but each series is read whole. Past 2,000 sites an even sample is used.

    Parameters
    ----------
    rain : xarray.Dataset or xarray.DataArray
        A grid or stations, with positions and a time dimension.
    edges : sequence of float, optional
        The edges of the classes of distance, in km. By default 20 classes span the domain.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        Pearson's ``correlation`` along ``distance``, the middle of each class. A class with
        no pair is NaN.

    References
    ----------
    Bárdossy, A. and Pegram, G. (2012). Water Resources Research, 48, W09502.

    Examples
    --------
    >>> from xr_raindown import samples
    >>> near, far = samples.record(years=1).pr.rain.correlation_by_distance([0, 30, 80])
    >>> bool(near > far)
    True
    """
    from scipy.spatial.distance import pdist

    from xr_raindown._recorrelate.correlation import pearson

    field = describe(rain)
    sites, positions = _located(field)
    if edges is None:
        edges = np.linspace(0, 1.001 * np.linalg.norm(np.ptp(positions, axis=0)), 21)
    limits = check_numbers("edges", edges)
    if len(limits) < 2 or (np.diff(limits) <= 0).any():
        raise ValueError(
            f"edges must be two or more rising distances in km, not {limits.tolist()}."
        )

    def measure(series: Array, cells: Array) -> Array:
        some = _evenly(len(cells), _MAX_SITES)
        values = pearson(series[some])[np.triu_indices(len(some), 1)]
        distances = pdist(positions[cells[some]])[np.isfinite(values)]
        sums, pairs = (
            np.histogram(distances, limits, weights=w)[0]
            for w in (values[np.isfinite(values)], None)
        )
        return np.where(pairs > 0, sums / pairs.clip(1), np.nan)

    result = _reduce(sites, measure, {"distance": len(limits) - 1}).transpose("distance", ...)
    result.attrs = {"long_name": "mean correlation of rain at two sites", "units": "1"}
    axis = xr.Variable(
        ["distance"], (limits[1:] + limits[:-1]) / 2, {"long_name": "distance", "units": "km"}
    )
    changed = sites.dims_with_time
    call = f"correlation_by_distance({limits.round(1).tolist()})"
    return wrap_result(
        field, result, call, changed=changed, coords={"distance": axis}, name="correlation"
    )


def areal_quantiles(rain: Rain, quantiles: ArrayLike, scales: ArrayLike) -> Rain:
    """Return quantiles in time of the mean rain over areas of several sizes.

    An area is the disc around a site that is as large as a square of side `scale`, or the
    part of it that has data. Quantiles are averaged over up to 200 such discs. It is lazy,
    but each series is read whole.

    Parameters
    ----------
    rain : xarray.Dataset or xarray.DataArray
        A grid or stations, with positions, units and a time dimension.
    quantiles : float or sequence of float
        From 0 to 1.
    scales : float or sequence of float
        In km. 0 is a single site, and one far larger than the domain is all of it.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        ``areal_quantile`` along ``scale`` and ``quantile``, in mm for each time step. Steps
        with over a tenth of an area missing are left out for that area.

    References
    ----------
    Bárdossy, A. and Pegram, G. (2012). Water Resources Research, 48, W09502.

    Examples
    --------
    >>> from xr_raindown import samples
    >>> site, area = samples.record(years=1).pr.rain.areal_quantiles(0.999, [0, 200])
    >>> site.item() > area.item()
    True
    """
    field = describe(rain)
    chances, sides = (
        check_probabilities("quantiles", quantiles),
        check_non_negative("scales", scales, "km"),
    )
    sites, positions = _located(field)
    field.require("units")
    areas = sites.areas()

    def measure(series: Array, cells: Array) -> Array:
        centres = positions[cells[_evenly(len(cells), _MAX_AREAS)]]
        distances = np.linalg.norm(centres[:, None] - positions[cells], axis=-1)
        known, filled, found = 1.0 * ~np.isnan(series), np.nan_to_num(series), []
        for side in sides:
            weights = (distances <= side / np.sqrt(np.pi)) * areas[cells]
            seen = weights @ known
            enough = seen >= 0.9 * weights.sum(axis=1, keepdims=True)
            means = (weights @ filled) / np.where(enough, seen, 1)
            each = [
                np.quantile(mean[days], chances)
                for mean, days in zip(means, enough, strict=True)
                if days.any()
            ]
            found.append(_mean_known(np.reshape(each, (-1, len(chances)))))
        return np.array(found)

    sizes: dict[Hashable, int] = {"scale": len(sides), "quantile": len(chances)}
    result = _reduce(sites, measure, sizes).transpose("scale", "quantile", ...)
    result.attrs = {"long_name": "quantile of mean rain over an area, in one step", "units": "mm"}
    coords: dict[Hashable, xr.Variable] = {
        "scale": xr.Variable(["scale"], sides, {"long_name": "side of the area", "units": "km"}),
        "quantile": xr.Variable(["quantile"], chances, {"long_name": "quantile", "units": "1"}),
    }
    changed, call = (
        sites.dims_with_time,
        f"areal_quantiles({chances.tolist()}, {sides.tolist()})",
    )
    return wrap_result(field, result, call, changed=changed, coords=coords, name="areal_quantile")


def triple_entropy(rain: Rain, quantile: float = 0.9) -> Rain:
    """Return the entropy of heavy rain at each site and its two nearest others (eq. 16).

    Each site is above or below its own `quantile`, so a triple has eight states. The lower
    their entropy, the more heavy rain clusters. It is lazy, but each series is read whole.

    Parameters
    ----------
    rain : xarray.Dataset or xarray.DataArray
        A grid or stations, with positions and a time dimension.
    quantile : float, default 0.9
        The chance, dry days included, that separates the two states.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        ``entropy`` in bits at each site. At 0.9 it runs from 0.47, for sites that always
        agree, to 1.41 for independent ones.

    References
    ----------
    Bárdossy, A. and Pegram, G. (2012). Water Resources Research, 48, W09502.

    Examples
    --------
    >>> from xr_raindown import samples
    >>> samples.record(years=1).pr.rain.triple_entropy(0.95).dims
    ('y', 'x')
    """
    from scipy.spatial import KDTree
    from scipy.special import entr

    field, quantile = describe(rain), check_number("quantile", quantile, 0, 1)
    sites, positions = _located(field)

    def measure(series: Array, cells: Array) -> Array:
        entropy = np.full(sites.size, np.nan)
        if len(cells) < 3:
            return entropy
        heavy = np.where(
            np.isnan(series), 8, series > np.nanquantile(series, quantile, axis=1)[:, None]
        )
        triples = np.asarray(KDTree(positions[cells]).query(positions[cells], 3)[1])
        for cell, triple in zip(cells, triples, strict=True):
            # A missing day makes the state 8 or more.
            counts = np.bincount(np.array([1, 2, 4]) @ heavy[triple], minlength=8)[:8]
            entropy[cell] = (
                entr(counts / counts.sum()).sum() / np.log(2) if counts.any() else np.nan
            )
        return entropy

    # The sites' own dimensions are consumed and made again, so they need other names meanwhile.
    flat = _reduce(sites, measure, {f"__site{n}__": size for n, size in enumerate(sites.shape)})
    result = xr.Variable(list(flat.dims[: -len(sites.dims)]) + list(sites.dims), flat.data)
    result = result.transpose(*field.rain.dims, missing_dims="ignore")
    result.attrs = {
        "long_name": "entropy of heavy rain at three neighbouring sites",
        "units": "bit",
    }
    result.attrs |= field.grid_mapping
    return wrap_result(
        field, result, f"triple_entropy({quantile})", changed=[field.time], name="entropy"
    )
