"""`verify.scores` and `verify.radial_spectrum` on xarray objects."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xr_raindown._core.arguments import check_factor, check_number, check_probabilities
from xr_raindown._core.output import metadata
from xr_raindown._core.output.wrapping import wrap_result
from xr_raindown._core.parallel.memory import require_memory
from xr_raindown._core.rain.field import Field, describe
from xr_raindown._core.rain.values import wet_threshold
from xr_raindown._core.random.ensembles import MEMBER_DIM
from xr_raindown._core.space.grid import Grid
from xr_raindown._core.types import Array, Rain
from xr_raindown._verify.blocks import tally_steps
from xr_raindown._verify.pairing import STEP, Frames, X, Y, paired
from xr_raindown._verify.spectrum import Rings
from xr_raindown._verify.table import COLUMNS, SCORES, figures
from xr_raindown._verify.tally import SOURCES, Scorer

_RANK = {"long_name": "rank of the truth among the members, from the lowest"}
#: What other programs call the dimension of members.
_MEMBER_ALIASES = ("member", "members", "number", "ens", "ens_number", "ensemble", "realisation")


def scores(
    ensemble: xr.Dataset | xr.DataArray,
    truth: xr.Dataset | xr.DataArray,
    factor: int,
    *,
    threshold: float = 0.1,
    quantiles: ArrayLike = (0.9, 0.99, 0.999),
) -> xr.Dataset:
    """Score a downscaled ensemble against the fine rain whose cell means it was given.

    All time steps are pooled, over the cells that both have whole. Lazy input gives a lazy
    table. Each task holds every member of at least one step.

    Parameters
    ----------
    ensemble : xarray.Dataset or xarray.DataArray
        Fine rain with units, and members along ``realization``. Without that dimension the
        CRPS is the absolute error. Each entry of any other dimension is scored apart.
    truth : xarray.Dataset or xarray.DataArray
        Observed rain at the same pixels and steps. It may cover more, and differ in units and
        in the names and directions of its axes.
    factor : int
        Pixels along each side of a coarse cell, counted from the ensemble's first pixel.
    threshold : float, default 0.1
        The least wet depth, in mm for each time step. A cell is rainy if its true mean is wet.
    quantiles : float or sequence of float
        Where the tail is compared, from 0 to 1. Their depths are exact to 0.1%.

    Returns
    -------
    xarray.Dataset
        ``error`` along ``score``: "crps", "emd", "ranks", "spectrum_db", "wet_area", "tail",
        "seams" and "conservation". 0 is perfect, and the coordinate ``meaning`` explains each.
        Behind them stand ``crps``, ``emd`` and ``flat_error`` in mm; the ``rank_histogram``;
        ``spectrum``, ``wet_area``, ``tail``, ``seams`` and ``mean_depth`` for each ``source``,
        "ensemble" and "truth"; and counts of cells. With no rain to score, a figure is NaN.

    References
    ----------
    Ferro, C. A. T. (2014). Fair scores for ensemble forecasts. Quarterly Journal of the Royal
    Meteorological Society, 140, 1917-1923.

    Examples
    --------
    >>> from xr_raindown import samples, verify
    >>> truth = samples.storm(size=128)
    >>> ensemble = truth.rain.coarsen_mass(16).rain.cascade(16, members=5, seed=1)
    >>> errors = verify.scores(ensemble, truth, 16).error.to_series()
    >>> bool(errors["crps"] < 1), bool(errors["conservation"] < 1e-6)
    (True, True)
    """
    factor, chances = check_factor(factor), check_probabilities("quantiles", quantiles)
    threshold = check_number("threshold", threshold, 0, np.inf)
    field: Field[Any] = describe(ensemble)
    grid = field.grid
    if grid.y.size % factor or grid.x.size % factor:
        raise ValueError(
            f"The ensemble's grid of {grid.y.size} x {grid.x.size} is not whole cells of {factor} "
            f"x {factor}. Give the factor that it was downscaled by, or crop it to whole cells."
        )
    aliases = [dim for dim in field.rain.dims if str(dim).lower() in _MEMBER_ALIASES]
    if aliases and MEMBER_DIM not in field.rain.dims:
        raise ValueError(
            f"Members must lie along {MEMBER_DIM!r}, or each would be scored alone. Use "
            f"ensemble.rename({aliases[0]}={MEMBER_DIM!r})."
        )
    members = field.rain.sizes.get(MEMBER_DIM, 1)
    require_memory(64 * members * grid.y.size * grid.x.size, "Score fewer members or less area.")
    rings = Rings((grid.y.size, grid.x.size), factor)
    axes = {
        "score": xr.Variable(["score"], np.array(list(SCORES), object)),
        "source": xr.Variable(["source"], np.array(SOURCES, object)),
        "rank": xr.Variable(["rank"], np.arange(1, members + 2, dtype=np.int32), _RANK),
        "wavelength": _wavelengths(grid, rings),
        "quantile": xr.Variable(["quantile"], chances, {"long_name": "quantile", "units": "1"}),
    }
    if taken := [dim for dim in field.rain.dims if dim in axes or dim in COLUMNS]:
        raise ValueError(f"The table needs the name {taken[0]!r}. Rename the input's dimension.")

    made, seen = paired(field, describe(truth))
    others = seen.values.dims[:-3]
    scorer = Scorer(rings, grid.y.weights(), grid.x.weights(), wet_threshold(threshold))
    columns = xr.apply_ufunc(
        lambda tally: figures(tally, rings, chances),
        xr.Variable(others, tally_steps(made, seen, scorer)),
        output_core_dims=[column.dims for column in COLUMNS.values()],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[float] * len(COLUMNS),
        dask_gufunc_kwargs={"output_sizes": {dim: axis.size for dim, axis in axes.items()}},
    )
    variables = {}
    for (name, column), values in zip(COLUMNS.items(), columns, strict=True):
        variables[name] = values.astype(np.int64) if name.endswith("cells") else values
        variables[name].attrs = {"long_name": column.long_name, "units": column.units}
    labels: dict[Hashable, Any] = {
        name: label.to_base_variable()
        for name, label in field.rain.coords.variables.items()
        if label.dims and set(label.dims) <= set(others)
    }
    labels["meaning"] = ("score", np.array(list(SCORES.values()), object))
    attrs = {"factor": factor, "threshold": threshold, "history": field.history}
    metadata.add_history(attrs, f"verify.scores({factor}, {threshold=})")
    table = xr.Dataset(variables, {**axes, **labels}, attrs)
    metadata.disable_fill_values(table.variables)
    return table


def _wavelengths(grid: Grid, rings: Rings) -> xr.Variable:
    if min(rings.shape) < 8 or not len(rings.wavelengths):
        raise ValueError(
            f"A grid of {grid.y.size} x {grid.x.size} is too small for a spectrum. Give at least "
            "8 x 8 pixels."
        )
    attrs = {"long_name": "wavelength", "units": "km"}
    if grid.cell_km is None:
        attrs = {"long_name": "wavelength in pixels", "units": "1"}
    return xr.Variable(["wavelength"], rings.wavelengths * (grid.cell_km or 1.0), attrs)


def radial_spectrum(rain: Rain) -> Rain:
    """Return the power spectrum of rain in half-octave rings. Lazy input stays lazy.

    Each field's anomaly from its mean is tapered by the fourth root of a Hann window. A gap has
    no anomaly, so compare only fields with the same gaps. Pixels are taken to be square.

    Parameters
    ----------
    rain : xarray.Dataset or xarray.DataArray
        Rain on a grid, with units. Steps that have any data are pooled, and so are members.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        ``spectrum`` in mm2 along ``wavelength``, in km or else pixels. White noise gives its
        variance at every wavelength.

    References
    ----------
    Ruzanski, E. and Chandrasekar, V. (2011). Scale filtering for improved nowcasting performance
    in a high-resolution X-band radar network. IEEE Transactions on Geoscience and Remote
    Sensing, 49, 2296-2307.

    Examples
    --------
    >>> from xr_raindown import samples, verify
    >>> longest, *_, shortest = verify.radial_spectrum(samples.storm(size=64).pr)
    >>> bool(longest > 100 * shortest)
    True
    """
    field: Field[Rain] = describe(rain)
    rings = Rings((field.grid.y.size, field.grid.x.size))
    axis, frames = _wavelengths(field.grid, rings), Frames.of(field)

    def power(frame: Array, to_mm: float) -> Array:
        depths = frames.limits.in_mm(frame, to_mm)
        if np.isnan(depths).all():
            return np.full(axis.size, np.nan)
        return rings.power(depths - np.nanmean(depths))

    each = xr.apply_ufunc(
        power,
        frames.values,
        xr.Variable([STEP], frames.to_mm),
        input_core_dims=[[Y, X], []],
        output_core_dims=[["wavelength"]],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {"wavelength": axis.size}, "allow_rechunk": True},
    )
    pooled = [dim for dim in each.dims if dim in (STEP, MEMBER_DIM)]
    counts = each.notnull().sum(pooled)
    result = (each.sum(pooled) / counts.where(counts > 0)).transpose("wavelength", ...)
    result.attrs = {"long_name": COLUMNS["spectrum"].long_name, "units": COLUMNS["spectrum"].units}
    changed = [field.time, MEMBER_DIM, *field.grid.dims]
    return wrap_result(
        field,
        result,
        "verify.radial_spectrum()",
        changed=changed,
        coords={"wavelength": axis},
        name="spectrum",
    )
