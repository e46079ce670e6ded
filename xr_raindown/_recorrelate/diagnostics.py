"""Measures of the spatial dependence of rain, for comparing a model with observations."""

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
from xr_raindown._core.rain.describe import describe_series
from xr_raindown._core.rain.field import Field
from xr_raindown._core.space.sites import Sites
from xr_raindown._core.types import Array, Rain
from xr_raindown._recorrelate.series import sample_evenly

#: Pairs are formed among at most this many sites.
_MAX_SITES = 2000
#: Areal quantiles are averaged over at most this many discs.
_MAX_DISCS = 200
#: A step counts for a disc if at least this fraction of its area has data.
_MIN_COVERAGE = 0.9
#: The number of ways in which three sites can each have heavy rain or not.
_N_STATES = 8


def _sites_and_positions(field: Field[Any]) -> tuple[Sites, Array]:
    """Return the sites and their (site, coordinate) positions in km, or refuse."""
    sites = Sites.of(field)
    positions, is_in_km = sites.positions() or (None, False)
    if positions is None or not is_in_km or not np.isfinite(positions).all() or sites.size < 2:
        raise ValueError(
            "This needs several sites, and the distances between them. Give them latitude and "
            "longitude, or x and y with units, for instance by ds.rain.declare(spacing=...)."
        )
    return sites, positions


def _apply_statistic(
    statistic: Callable[[Array, Array], Array], sites: Sites, output_sizes: dict[Hashable, int]
) -> xr.Variable:
    """Call ``statistic(series, cells)`` for each entry of the rain's extra dimensions.

    `series` is (site, day) in mm, at the sites that have data. `cells` holds their indices in
    the flattened `sites`.
    """
    field = sites.field
    # Allow for three float64 arrays the size of the record.
    require_memory(24 * sites.size * field.rain.sizes[field.time_dim])
    to_mm = field.mm_per_step().values if field.known_unit else 1.0
    # Dask sends `run` to its workers, so it must not refer to the field and all its data.
    limits = field.limits
    n_sites = sites.size

    def run(values: Array, out: Array) -> None:
        for entry, record in enumerate(values.reshape(len(values), n_sites, -1)):
            cells = np.flatnonzero(~np.isnan(record).all(axis=1))
            if len(cells):
                result = statistic(limits.in_mm(record[cells], to_mm), cells)
                out[entry] = np.reshape(result, out.shape[1:])
            else:
                out[entry] = np.nan

    inputs = [(field.rain.variable, [*sites.dims, field.time])]
    return per_cell(run, inputs, [output_sizes], cost=0)[0]


def _mean_correlations(series: Array, positions: Array, edges: Array) -> Array:
    """Return the mean correlation of the pairs of sites in each class of distance."""
    from scipy.spatial.distance import pdist

    from xr_raindown._recorrelate.correlation import pearson

    sample = sample_evenly(len(series), _MAX_SITES)
    correlations = pearson(series[sample])[np.triu_indices(len(sample), 1)]
    is_known = np.isfinite(correlations)
    distances = pdist(positions[sample])[is_known]
    sums, _ = np.histogram(distances, edges, weights=correlations[is_known])
    n_pairs, _ = np.histogram(distances, edges)
    return np.where(n_pairs > 0, sums / n_pairs.clip(1), np.nan)


def correlation_by_distance(rain: Rain, edges: ArrayLike | None = None) -> Rain:
    """Return the mean correlation in time of pairs of sites, against their distance.

    It is lazy, but each series is read whole. Of more than 2,000 sites, an evenly spread
    sample is used.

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
    field = describe_series(rain, by_lead_time=True)
    sites, positions = _sites_and_positions(field)
    if edges is None:
        diagonal_km = np.linalg.norm(np.ptp(positions, axis=0))
        edges = np.linspace(0, 1.001 * diagonal_km, 21)
    edges_km = check_numbers("edges", edges)
    if len(edges_km) < 2 or (np.diff(edges_km) <= 0).any():
        raise ValueError(
            f"edges must be two or more rising distances in km, not {edges_km.tolist()}."
        )

    def statistic(series: Array, cells: Array) -> Array:
        return _mean_correlations(series, positions[cells], edges_km)

    middles = (edges_km[1:] + edges_km[:-1]) / 2
    result = _apply_statistic(statistic, sites, {"distance": len(middles)})
    result = result.transpose("distance", ...)
    result.attrs = {"long_name": "mean correlation of rain at two sites", "units": "1"}
    distance = xr.Variable(["distance"], middles, {"long_name": "distance", "units": "km"})
    return wrap_result(
        field,
        result,
        f"correlation_by_distance({edges_km.round(1).tolist()})",
        changed=sites.dims_with_time,
        coords={"distance": distance},
        name="correlation",
    )


def _disc_quantiles(
    series: Array, *, positions: Array, areas: Array, sides_km: Array, probabilities: Array
) -> Array:
    """Return (scale, quantile) quantiles of the mean rain in a disc, averaged over discs."""
    centres = positions[sample_evenly(len(series), _MAX_DISCS)]
    distances = np.linalg.norm(centres[:, None] - positions, axis=-1)
    has_data = (~np.isnan(series)).astype(float)
    filled = np.nan_to_num(series)
    by_scale = []
    for side in sides_km:
        radius = side / np.sqrt(np.pi)
        weights = (distances <= radius) * areas
        covered_area = weights @ has_data
        is_covered = covered_area >= _MIN_COVERAGE * weights.sum(axis=1, keepdims=True)
        disc_means = (weights @ filled) / np.where(is_covered, covered_area, 1)
        by_disc = [
            np.quantile(means[days], probabilities)
            for means, days in zip(disc_means, is_covered, strict=True)
            if days.any()
        ]
        by_scale.append(_mean_of_rows(np.reshape(by_disc, (-1, len(probabilities)))))
    return np.array(by_scale)


def _mean_of_rows(values: Array) -> Array:
    """Do as ``np.nanmean(values, axis=0)``, but give no warning where there is no value."""
    counts = np.isfinite(values).sum(axis=0)
    return np.where(counts > 0, np.nansum(values, axis=0) / counts.clip(1), np.nan)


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
        In km. A scale of 0 gives single sites, and one far larger than the domain gives all of it.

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
    field = describe_series(rain, by_lead_time=True)
    probabilities = check_probabilities("quantiles", quantiles)
    sides_km = check_non_negative("scales", scales, "km")
    sites, positions = _sites_and_positions(field)
    field.require("units")
    areas = sites.areas()

    def statistic(series: Array, cells: Array) -> Array:
        return _disc_quantiles(
            series,
            positions=positions[cells],
            areas=areas[cells],
            sides_km=sides_km,
            probabilities=probabilities,
        )

    result = _apply_statistic(
        statistic, sites, {"scale": len(sides_km), "quantile": len(probabilities)}
    )
    result = result.transpose("scale", "quantile", ...)
    result.attrs = {"long_name": "quantile of mean rain over an area, in one step", "units": "mm"}
    scale = xr.Variable(["scale"], sides_km, {"long_name": "side of the area", "units": "km"})
    quantile = xr.Variable(["quantile"], probabilities, {"long_name": "quantile", "units": "1"})
    return wrap_result(
        field,
        result,
        f"areal_quantiles({probabilities.tolist()}, {sides_km.tolist()})",
        changed=sites.dims_with_time,
        coords={"scale": scale, "quantile": quantile},
        name="areal_quantile",
    )


def _triple_entropies(series: Array, positions: Array, quantile: float) -> Array:
    """Return the entropy in bits of heavy rain at each site and its two nearest others."""
    from scipy.spatial import KDTree
    from scipy.special import entr

    entropies = np.full(len(series), np.nan)
    if len(series) < 3:
        return entropies
    is_heavy = series > np.nanquantile(series, quantile, axis=1)[:, None]
    # Each site is one bit of a triple's state. A missing day pushes the state out of range.
    bits = np.where(np.isnan(series), _N_STATES, is_heavy)
    triples = np.asarray(KDTree(positions).query(positions, 3)[1])
    for site, triple in enumerate(triples):
        states = np.array([1, 2, 4]) @ bits[triple]
        counts = np.bincount(states, minlength=_N_STATES)[:_N_STATES]
        if counts.any():
            entropies[site] = entr(counts / counts.sum()).sum() / np.log(2)
    return entropies


def triple_entropy(rain: Rain, quantile: float = 0.9) -> Rain:
    """Return the entropy of heavy rain at each site and its two nearest others.

    Each site is above or below its own `quantile`, so a triple has eight states. The lower
    their entropy, the more heavy rain clusters. It is lazy, but each series is read whole.

    Parameters
    ----------
    rain : xarray.Dataset or xarray.DataArray
        A grid or stations, with positions and a time dimension.
    quantile : float, default 0.9
        The quantile, over wet and dry days together, above which rain is heavy.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        ``entropy`` in bits at each site. At 0.9 it runs from 0.47, for sites that always
        agree, to 1.41 for independent ones.

    References
    ----------
    Bárdossy, A. and Pegram, G. (2012). Water Resources Research, 48, W09502, eq. 16.

    Examples
    --------
    >>> from xr_raindown import samples
    >>> samples.record(years=1).pr.rain.triple_entropy(0.95).dims
    ('y', 'x')
    """
    field = describe_series(rain, by_lead_time=True)
    quantile = check_number("quantile", quantile, 0, 1)
    sites, positions = _sites_and_positions(field)

    def statistic(series: Array, cells: Array) -> Array:
        entropy = np.full(len(positions), np.nan)
        entropy[cells] = _triple_entropies(series, positions[cells], quantile)
        return entropy

    # The dimensions of space are consumed as inputs, so the output's need temporary names.
    temporary: dict[Hashable, int] = {f"__site{n}__": size for n, size in enumerate(sites.shape)}
    entropy = _apply_statistic(statistic, sites, temporary)
    extra_dims = entropy.dims[: -len(sites.dims)]
    result = xr.Variable(extra_dims + sites.dims, entropy.data)
    result = result.transpose(*field.rain.dims, missing_dims="ignore")
    result.attrs = {
        "long_name": "entropy of heavy rain at three neighbouring sites",
        "units": "bit",
        **field.grid_mapping,
    }
    return wrap_result(
        field, result, f"triple_entropy({quantile})", changed=[field.time], name="entropy"
    )
