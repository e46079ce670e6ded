"""Turn a pooled tally into scores, on NumPy arrays."""

from typing import Any

import numpy as np

from xr_raindown._core.types import Array
from xr_raindown._verify import tail
from xr_raindown._verify.spectrum import Rings
from xr_raindown._verify.tally import Tally

#: The name and the meaning of each entry of the table's ``error``.
SCORES = {
    "crps": "CRPS of pixels, over the error of a flat cell",
    "emd": "earth mover's distance within cells, over that of a flat cell",
    "ranks": "share of the rank histogram that is out of place",
    "spectrum_db": "RMS error of the spectrum under two cells, in dB",
    "wet_area": "relative error of the wet area",
    "tail": "relative error of the highest quantile",
    "seams": "relative error of the jump across cell borders",
    "conservation": "largest relative error of a cell's water",
}


def summarise(tally: Tally, rings: Rings, probabilities: Array) -> dict[str, Any]:
    """Return the values of the table's variables, by name. With nothing to score, they are NaN."""
    rainy = tally.rainy
    n_rainy_pixels = tally.n_rainy_cells * rings.factor**2
    with np.errstate(divide="ignore", invalid="ignore"):
        crps = rainy.crps / n_rainy_pixels
        emd = rainy.emd / n_rainy_pixels
        flat_error = rainy.flat_error / n_rainy_pixels
        rank_histogram = rainy.rank_counts / rainy.rank_counts.sum()
        spectra = tally.power / tally.n_frames
        wet_area = tally.wet_area / tally.area
        tails = np.array([tail.quantiles(binned, probabilities) for binned in rainy.histograms])
        seams = _seam_ratios(tally.jumps)
        errors = {
            "crps": crps / flat_error,
            "emd": emd / flat_error,
            "ranks": np.abs(rank_histogram - 1 / len(rank_histogram)).sum() / 2,
            "spectrum_db": _spectrum_error_db(spectra, rings),
            "wet_area": _relative_error(wet_area),
            "tail": _relative_error(tails[:, probabilities.argmax()]),
            "seams": _relative_error(seams),
            "conservation": tally.max_water_error if tally.n_scored_cells else np.nan,
        }
        return {
            "error": [errors[name] for name in SCORES],
            "crps": crps,
            "emd": emd,
            "flat_error": flat_error,
            "rank_histogram": rank_histogram,
            "spectrum": spectra,
            "wet_area": wet_area,
            "tail": tails,
            "seams": seams,
            "mean_depth": tally.water / tally.area,
            "cells": tally.n_scored_cells,
            "rainy_cells": tally.n_rainy_cells,
            "unscored_cells": tally.n_unscored_cells,
        }


def _relative_error(by_source: Array) -> float:
    ensemble, truth = by_source
    return float(abs(ensemble / truth - 1))


def _seam_ratios(jumps: Array) -> Array:
    """Return each source's mean jump across cell borders, over its mean jump elsewhere."""
    sums, counts = jumps[..., 0], jumps[..., 1]
    on_border, elsewhere = np.nansum(sums / counts, axis=1).T
    has_border = counts[:, :, 0].any(axis=1)
    return np.where(has_border, on_border / elsewhere, np.nan)


def _spectrum_error_db(spectra: Array, rings: Rings) -> float:
    """Return the RMS error in dB, over the waves that are too short for the coarse grid."""
    ensemble, truth = spectra[:, rings.wavelengths < 2 * rings.factor]
    decibels = 10 * np.log10(ensemble / truth)
    return float(np.sqrt(np.sum(decibels**2) / len(decibels)))
