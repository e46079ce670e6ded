"""Turn a tally into the named figures of the table."""

from typing import NamedTuple

import numpy as np

from xr_raindown._core.types import Array
from xr_raindown._verify import tail
from xr_raindown._verify.spectrum import Rings
from xr_raindown._verify.tally import Tally


class Column(NamedTuple):
    """How a variable of the table is labelled."""

    dims: tuple[str, ...]
    long_name: str
    units: str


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
COLUMNS = {
    "error": Column(("score",), "error of the ensemble, where 0 is perfect", "1"),
    "crps": Column((), "fair CRPS of the pixels of rainy cells", "mm"),
    "emd": Column((), "earth mover's distance between the pixels of a rainy cell", "mm"),
    "flat_error": Column((), "mean absolute error of leaving rainy cells flat", "mm"),
    "rank_histogram": Column(("rank",), "share of pixels at which the truth has this rank", "1"),
    "spectrum": Column(("source", "wavelength"), "power of the rain in a step", "mm2"),
    "wet_area": Column(("source",), "share of the area that is wet", "1"),
    "tail": Column(("source", "quantile"), "quantile of the pixels of rainy cells", "mm"),
    "seams": Column(("source",), "jump across cell borders over the jump elsewhere", "1"),
    "mean_depth": Column(("source",), "mean rain in a step", "mm"),
    "cells": Column((), "cells that were scored, over all steps", "1"),
    "rainy_cells": Column((), "scored cells whose true mean is wet", "1"),
    "unscored_cells": Column((), "cells that the truth has whole and the ensemble lacks", "1"),
}


def figures(tally: Tally, rings: Rings, chances: Array) -> tuple[Array, ...]:
    """Return the values of `COLUMNS`. With nothing to score, a figure is NaN."""
    frames, cells, rainy, unscored = tally.counts
    with np.errstate(divide="ignore", invalid="ignore"):
        crps, emd, flat = tally.errors / (rainy * rings.factor**2)
        ranks = tally.ranks / tally.ranks.sum()
        spectrum, wet_area = tally.power / frames, tally.wet_area / tally.area
        tails = np.array([tail.quantiles(binned, chances) for binned in tally.binned])
        on_border, elsewhere = np.nansum(tally.jumps[..., 0] / tally.jumps[..., 1], axis=1).T
        seams = np.where(tally.jumps[:, :, 0, 1].any(axis=1), on_border / elsewhere, np.nan)
        decibels = 10 * np.log10(np.divide(*spectrum[:, rings.wavelengths < 2 * rings.factor]))
        errors = {
            "crps": crps / flat,
            "emd": emd / flat,
            "ranks": np.abs(ranks - 1 / len(ranks)).sum() / 2,
            "spectrum_db": np.sqrt(np.sum(decibels**2) / len(decibels)),
            "wet_area": abs(np.divide(*wet_area) - 1),
            "tail": abs(np.divide(*tails[:, chances.argmax()]) - 1),
            "seams": abs(np.divide(*seams) - 1),
            "conservation": tally.leak if cells else np.nan,
        }
        found = {
            "error": [errors[name] for name in SCORES],
            "crps": crps,
            "emd": emd,
            "flat_error": flat,
            "rank_histogram": ranks,
            "spectrum": spectrum,
            "wet_area": wet_area,
            "tail": tails,
            "seams": seams,
            "mean_depth": tally.water / tally.area,
            "cells": cells,
            "rainy_cells": rainy,
            "unscored_cells": unscored,
        }
    return tuple(np.asarray(found[name], float) for name in COLUMNS)
