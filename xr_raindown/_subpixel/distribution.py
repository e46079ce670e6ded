"""The parameters of a fit, and the sub-pixel distribution that they give at any factor."""

from dataclasses import dataclass

import numpy as np

from xr_raindown._core.numerics.interpolation import log_interpolation_weights
from xr_raindown._core.types import Array
from xr_raindown._subpixel.conserving import Conserving
from xr_raindown._subpixel.copula_families import Copula
from xr_raindown._subpixel.options import CONSERVING, EMPIRICAL
from xr_raindown._subpixel.van_den_berg import EmpiricalCopula, VanDenBerg

Distribution = Conserving | VanDenBerg


@dataclass(frozen=True, kw_only=True)
class CopulaFit:
    """A sub-pixel model as NumPy arrays."""

    method: str
    family: str
    #: The factors at which it was fitted.
    factors: Array
    #: Under the keys of `model.STORED_VARIABLES`, which describes them.
    parameters: dict[str, Array]
    #: The score of each of `FAMILIES`, if the family was chosen by cross-validation.
    held_out_emd: Array | None = None


def distribution_at(fit: CopulaFit, factor: int) -> Distribution:
    """Return the distribution of sub-pixels that are `factor` times smaller than their pixel.

    Tables are interpolated in the log of the factor. Outside the fitted factors, the nearest
    table is used.
    """
    parameters = fit.parameters
    weights = log_interpolation_weights(np.array([factor]), fit.factors)[:, 0]

    def interpolate(by_factor: Array) -> Array:
        return np.asarray(np.einsum("k,k...->...", weights, by_factor))

    if fit.method == CONSERVING:
        entries = interpolate(parameters["ratio_table"])
        return Conserving.from_table(entries, parameters["index_weights"])

    copula: Copula | EmpiricalCopula
    if fit.family == EMPIRICAL:
        copula = EmpiricalCopula(interpolate(parameters["slices"]))
    else:
        strength, slope = parameters["strength_law"]
        strength += slope * np.log(np.log(factor) / np.log(int(fit.factors.max())))
        copula = Copula(fit.family, strength, int(parameters["rotation"]))
    log_decay = interpolate(np.log(-parameters["dry_decay"]))
    return VanDenBerg(
        copula=copula,
        scale_ratio=float(factor ** -parameters["scaling_exponent"]),
        dry_decay=-float(np.exp(log_decay)),
        fallback_shape=float(parameters["gamma_shape"]),
    )
