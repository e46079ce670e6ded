"""The options of a recorrelation, its flags and its limits of size."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from xr_raindown._core.arguments import check_choice, check_integer, check_number
from xr_raindown._core.random.keys import method_key, resolve_seed

Scheme = Literal["matrix", "sequential", "none"]
Match = Literal["rainfall", "normal_scores"]
Estimator = Literal["normal_scores", "censored"]

FLAGS = ("fitted", "no_data", "model_too_dry", "rarely_wet")
FITTED, NO_DATA, MODEL_TOO_DRY, RARELY_WET = range(len(FLAGS))
#: The number of days that each series needs, in each group and at each site.
MIN_DAYS = 20
MAX_MATRIX_SITES = 4000
#: The limit on the total size of the sequential method's correlation matrices.
_MAX_MATRIX_ENTRIES = 50_000_000
#: This many neighbours are allowed for any number of sites.
_ALWAYS_ALLOWED_NEIGHBOURS = 32


@dataclass(frozen=True)
class FitOptions:
    """The checked arguments of `fit_recorrelation`."""

    method: str = "matrix"
    match: str = "rainfall"
    estimator: str = "normal_scores"
    ridge: float | None = None
    updates: int | None = None
    neighbours: int = 24
    seed: int | None = None

    @classmethod
    def from_arguments(cls, **arguments: Any) -> "FitOptions":
        """Check a user's arguments. None means the default."""
        raw = cls(**{name: value for name, value in arguments.items() if value is not None})
        check_choice("method", raw.method, ("matrix", "sequential", "none"))
        check_choice("match", raw.match, ("rainfall", "normal_scores"))
        check_choice("estimator", raw.estimator, ("normal_scores", "censored"))
        if raw.updates is not None and raw.match != "rainfall":
            raise ValueError("updates is for match='rainfall'. Leave one of the two out.")
        return replace(
            raw,
            ridge=None if raw.ridge is None else check_number("ridge", raw.ridge, 0, 100),
            updates=None if raw.updates is None else check_integer("updates", raw.updates, 1, 100),
            neighbours=check_integer("neighbours", raw.neighbours, 1),
            seed=resolve_seed(raw.seed) if raw.method == "sequential" else None,
        )

    @property
    def path_key(self) -> np.uint64:
        """The random key of the sequential method's path."""
        return method_key("recorrelation", self.seed or 0)

    def matrix_size(self, n_sites: int) -> int:
        """Return the number of sites in each of the method's correlation matrices."""
        return min(self.neighbours + 1, n_sites) if self.method == "sequential" else n_sites

    def check_size(self, n_sites: int) -> None:
        """Refuse more sites than the method can hold in memory."""
        if self.method == "matrix" and n_sites > MAX_MATRIX_SITES:
            raise ValueError(
                f"method='matrix' takes at most {MAX_MATRIX_SITES:,} sites, and there are "
                f"{n_sites:,}. Use method='sequential', which has no such limit."
            )
        if self.method != "sequential":
            return
        size = self.matrix_size(n_sites)
        n_matrices = n_sites - size + 1
        if size - 1 > _ALWAYS_ALLOWED_NEIGHBOURS and n_matrices * size**2 > _MAX_MATRIX_ENTRIES:
            affordable = int((_MAX_MATRIX_ENTRIES / n_sites) ** 0.5) - 1
            raise ValueError(
                f"neighbours={self.neighbours} is too many for {n_sites:,} sites. Use at most "
                f"{max(_ALWAYS_ALLOWED_NEIGHBOURS, affordable)}."
            )
