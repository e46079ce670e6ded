"""Fit an error model to (step, gauge) pairs in mm."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from xr_raindown._core.arguments import check_number
from xr_raindown._core.types import Array
from xr_raindown._error_ensemble.error_distribution import Margin, fit_margin
from xr_raindown._error_ensemble.likelihood import fit_dependence, form_pairs
from xr_raindown._error_ensemble.vcopula import GAUSSIAN_M, Dependence

#: Wet pairs of radar and gauge, and pairs of gauges at one time, that a fit needs.
MIN_PAIRS = 20
_RANGES = {"s": (0, 1e6), "r": (1e-3, 2000), "k": (0.01, 100), "m": (-8, 8)}


@dataclass(frozen=True)
class Recipe:
    """How to fit. See `fit_error_model`."""

    copula: str
    threshold: float
    classes: int
    #: A pixel's height and width, and the grid's diagonal, in km.
    sides: tuple[float, float]
    extent: float
    given: Dependence | None = None

    def fit(self, radar: Array, gauge: Array, pixels: Array) -> tuple[Margin, Dependence]:
        used = (radar >= self.threshold) & np.isfinite(gauge)
        wet = int((gauge[used] > 0).sum())
        if wet < MIN_PAIRS:
            raise ValueError(
                f"Too few wet pairs to fit: {wet} in which the gauge is wet and the radar has at "
                f"least {self.threshold:g} mm, where {MIN_PAIRS} are needed. Give a longer record "
                "or more gauges, or lower threshold."
            )
        margin = fit_margin(radar[used], gauge[used], self.threshold, self.classes)
        if self.given is not None:
            return margin, self.given
        chances, dry = np.full(radar.shape, np.nan), np.zeros(radar.shape, bool)
        for rows in np.array_split(np.argwhere(used), 1 + used.sum() // 10_000):
            some = tuple(rows.T)
            chances[some], dry[some] = margin.chances(radar[some], gauge[some])
        pairs = form_pairs(chances, dry, pixels * self.sides)
        if len(pairs.km) < MIN_PAIRS:
            raise ValueError(
                f"Too few pairs to fit the errors' correlation: two gauges share a rainy step "
                f"{len(pairs.km)} times, where {MIN_PAIRS} are needed. Give more gauges, or the "
                "copula by hand with parameters=...."
            )
        return margin, fit_dependence(
            pairs, self.copula == "gaussian", min(self.sides), self.extent
        )


def by_hand(parameters: Mapping[str, Any], copula: str) -> Dependence:
    """Check a user's parameters."""
    given = dict(parameters) | ({"k": 1.0, "m": GAUSSIAN_M} if copula == "gaussian" else {})
    if set(given) != set(Dependence._fields):
        raise ValueError(
            f"parameters must have the keys {Dependence._fields}, not {tuple(parameters)}."
        )
    names = {key: f"{key}, in km," if key[0] == "r" else key for key in given}
    found = Dependence(
        **{key: check_number(names[key], value, *_RANGES[key[0]]) for key, value in given.items()}
    )
    if found.s0 + found.s1 + found.s2 == 0:
        raise ValueError("The sills s0, s1 and s2 are all zero. Make one of them positive.")
    return found
