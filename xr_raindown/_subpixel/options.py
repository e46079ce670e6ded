"""The choices that define a sub-pixel fit."""

from dataclasses import dataclass
from typing import Literal

from xr_raindown._core.arguments import check_choice, check_number

CopulaMethod = Literal["conserving", "van_den_berg"]
Family = Literal["auto", "empirical", "gaussian", "gumbel", "clayton", "frank"]

CONSERVING = "conserving"
VAN_DEN_BERG = "van_den_berg"
METHODS = (CONSERVING, VAN_DEN_BERG)
EMPIRICAL = "empirical"
FAMILIES = (EMPIRICAL, "gaussian", "gumbel", "clayton", "frank")


@dataclass(frozen=True, kw_only=True)
class CopulaOptions:
    """The checked arguments of `fit_copula`, which documents them."""

    method: str = CONSERVING
    family: str = "auto"
    rotation: int | None = None
    scaling_exponent: float | None = None
    dry_decay: float | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        check_choice("family", self.family, ("auto", *FAMILIES))
        if self.rotation not in (None, 0, 90, 180, 270):
            raise ValueError(f"rotation must be 0, 90, 180 or 270, not {self.rotation!r}.")
        if self.rotation is not None and self.family in ("auto", EMPIRICAL):
            raise ValueError("rotation is for a parametric family. Name one, such as 'gumbel'.")
        self._check_paper_parameter("scaling_exponent", self.scaling_exponent, -2, 0)
        self._check_paper_parameter("dry_decay", self.dry_decay, -1e9, -1e-3)

    def _check_paper_parameter(
        self, name: str, value: float | None, minimum: float, maximum: float
    ) -> None:
        if value is None:
            return
        check_number(name, value, minimum, maximum)
        if self.method != VAN_DEN_BERG:
            raise ValueError(f"{name} is for method='van_den_berg'. Pass that as well.")
