"""The options of an error model's fit."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from xr_raindown._error_ensemble.vcopula import VCopula

CopulaKind = Literal["v", "gaussian"]
ErrorMethod = Literal["intermittent", "aghakouchak"]

#: The longest range of correlation that is fitted or accepted.
MAX_RANGE_KM = 2000.0


@dataclass(frozen=True)
class FitOptions:
    """The checked arguments of `fit_error_model`, and the scales of the radar's grid."""

    method: str
    copula_kind: str
    #: The smallest radar depth in mm that is compared with a gauge.
    threshold: float
    classes: int
    #: The height and width of a pixel.
    pixel_km: tuple[float, float]
    #: The upper bound on the fitted ranges.
    max_range_km: float
    #: The user's copula, which replaces a fitted one.
    fixed_copula: "VCopula | None" = None
