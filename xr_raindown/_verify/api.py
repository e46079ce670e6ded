"""The public functions: `verify.scores` and `verify.radial_spectrum`."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xr_raindown._core.arguments import check_factor, check_number, check_probabilities
from xr_raindown._core.output import metadata
from xr_raindown._core.output.wrapping import wrap_result
from xr_raindown._core.rain.describe import describe_series
from xr_raindown._core.rain.field import Field
from xr_raindown._core.rain.values import wet_threshold
from xr_raindown._core.random.ensembles import MEMBER_DIM
from xr_raindown._core.types import Rain
from xr_raindown._verify.blocks import mean_spectrum, tally_steps
from xr_raindown._verify.prepare import Frames, check_ensemble, pair_frames
from xr_raindown._verify.spectrum import Rings
from xr_raindown._verify.table import COLUMNS, build_table, table_axes, wavelength_axis
from xr_raindown._verify.tally import Scorer


def scores(
    ensemble: xr.Dataset | xr.DataArray,
    truth: xr.Dataset | xr.DataArray,
    factor: int,
    *,
    threshold: float = 0.1,
    quantiles: ArrayLike = (0.9, 0.99, 0.999),
) -> xr.Dataset:
    """Score a downscaled ensemble against the fine rain that was coarsened to make its input.

    All time steps are pooled, over the coarse cells in which neither has a gap. Lazy input gives
    a lazy table. Each task holds every member of at least one step.

    Parameters
    ----------
    ensemble : xarray.Dataset or xarray.DataArray
        Fine rain with units, and members along ``realization``. Without that dimension the
        CRPS is the absolute error. Each entry of any other dimension is scored separately.
    truth : xarray.Dataset or xarray.DataArray
        Observed rain at the same pixels and steps. It may cover more, and differ in units and
        in the names and directions of its axes.
    factor : int
        Pixels along each side of a coarse cell, counted from the ensemble's first pixel.
    threshold : float, default 0.1
        The smallest depth that counts as wet, in mm for each time step. A cell is rainy if its
        true mean is wet.
    quantiles : float or sequence of float
        The probabilities, from 0 to 1, at which the tails are compared. The depths there are
        accurate to 0.1%.

    Returns
    -------
    xarray.Dataset
        ``error`` along ``score``: "crps", "emd", "ranks", "spectrum_db", "wet_area", "tail",
        "seams" and "conservation". 0 is perfect, and the coordinate ``meaning`` explains each.
        The table also holds ``crps``, ``emd`` and ``flat_error`` in mm; the ``rank_histogram``;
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
    factor = check_factor(factor)
    probabilities = check_probabilities("quantiles", quantiles)
    threshold = check_number("threshold", threshold, 0, np.inf)
    field: Field[Any] = describe_series(ensemble)
    check_ensemble(field, factor)
    grid = field.grid
    rings = Rings((grid.y.size, grid.x.size), factor)
    axes = table_axes(field, rings, probabilities)

    ensemble_frames, truth_frames = pair_frames(field, describe_series(truth))
    scorer = Scorer(
        rings=rings,
        heights=grid.y.weights(),
        widths=grid.x.weights(),
        threshold_mm=wet_threshold(threshold),
    )
    tallies = tally_steps(ensemble_frames, truth_frames, scorer)

    attrs = {"factor": factor, "threshold": threshold, "history": field.history}
    metadata.add_history(attrs, f"verify.scores({factor}, {threshold=})")
    return build_table(tallies, field, rings=rings, axes=axes, attrs=attrs)


def radial_spectrum(rain: Rain) -> Rain:
    """Return the power spectrum of rain in half-octave rings. Lazy input stays lazy.

    Each field's anomaly from its mean is tapered by the fourth root of a Hann window. Missing
    pixels count as zero anomaly, so compare only fields with the same gaps. Pixels are taken to be
    square.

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
    field: Field[Rain] = describe_series(rain)
    rings = Rings((field.grid.y.size, field.grid.x.size))
    wavelengths = wavelength_axis(field.grid, rings)
    spectrum = mean_spectrum(Frames.of(field), rings)
    spectrum.attrs = COLUMNS["spectrum"].attrs
    return wrap_result(
        field,
        spectrum,
        "verify.radial_spectrum()",
        changed=[field.time, MEMBER_DIM, *field.grid.dims],
        coords={"wavelength": wavelengths},
        name="spectrum",
    )
