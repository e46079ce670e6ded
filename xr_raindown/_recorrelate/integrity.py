"""Notice integers of a stored fit that Zarr has read as zeros, because their chunk was lost.

Each check looks only for a zero that the rest of the fit rules out, so other edits pass.
"""

from collections.abc import Mapping

import numpy as np

from xr_raindown._core.types import Array
from xr_raindown._recorrelate.options import NO_DATA


def find_lost_integers(fit: Mapping[str, Array]) -> str | None:
    """Return the key of an array of one group's fit that has lost values, if any has."""
    has_data = fit["flag"] != NO_DATA
    for series in ("model", "observed"):
        if lost := _lost_counts(fit, series, has_data):
            return lost
    if "is_active" not in fit:
        return None
    # The transform's arrays hold the active sites first, and then zeros.
    is_used = fit["score_std"] != 0
    n_active = np.count_nonzero(is_used)
    if np.count_nonzero(fit["is_active"]) < n_active:
        return "is_active"
    if n_active < 2:
        return None
    # A row of indices names site 0 once, or as often as a short list of sites must be repeated.
    for key in ("substitutes", "conditioning"):
        if key in fit:
            rows = fit[key][:n_active, : n_active if key == "conditioning" else None]
            if ((rows == 0).sum(axis=1) > -(-rows.shape[1] // n_active)).any():
                return key
    if "path" in fit and np.count_nonzero(fit["path"][:n_active]) < n_active - 1:
        return "path"
    return _lost_counts(fit, "latent", is_used)


def _lost_counts(fit: Mapping[str, Array], series: str, has_data: Array) -> str | None:
    if (has_data & (fit[f"{series}_days"] == 0)).any():
        return f"{series}_days"
    has_wet_days = has_data & fit[f"{series}_table"].any(axis=1)
    if (has_wet_days & (fit[f"{series}_wet_days"] == 0)).any():
        return f"{series}_wet_days"
    return None
