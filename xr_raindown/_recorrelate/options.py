"""The choices that define a recorrelation, and its limits."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from xr_raindown._core.arguments import check_choice, check_integer, check_number
from xr_raindown._core.random import keys as streams

Scheme = Literal["matrix", "sequential", "none"]
Match = Literal["rainfall", "normal_scores"]
Estimator = Literal["normal_scores", "censored"]

FLAGS = ("fitted", "no_data", "model_too_dry", "rarely_wet")
FITTED, NO_DATA, MODEL_TOO_DRY, RARELY_WET = range(len(FLAGS))
#: Days that each series needs, in each group and at each site.
MIN_DAYS = 20
MAX_MATRIX_SITES = 4000
#: Entries in all of the sequential method's small matrices together.
_MAX_ENTRIES = 50_000_000


@dataclass(frozen=True)
class Options:
    """See `fit_recorrelation`."""

    method: str = "matrix"
    match: str = "rainfall"
    estimator: str = "normal_scores"
    ridge: float | None = None
    updates: int | None = None
    neighbours: int = 24
    seed: int | None = None

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Options":
        """Check the options among `given`. None, or no entry, means the default."""
        raw = cls(**{key: given[key] for key in NAMES if given.get(key) is not None})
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
            seed=streams.resolve_seed(raw.seed) if raw.method == "sequential" else None,
        )

    @property
    def key(self) -> np.uint64:
        return streams.method_key("recorrelation", self.seed or 0)

    def check_size(self, sites: int) -> None:
        """Refuse more sites than the method can hold."""
        if self.method == "matrix" and sites > MAX_MATRIX_SITES:
            raise ValueError(
                f"method='matrix' takes at most {MAX_MATRIX_SITES:,} sites, and there are "
                f"{sites:,}. Use method='sequential', which has no such limit."
            )
        size = min(self.neighbours + 1, sites)
        if (
            self.method == "sequential"
            and size > 33
            and (sites - size + 1) * size**2 > _MAX_ENTRIES
        ):
            raise ValueError(
                f"neighbours={self.neighbours} is too many for {sites:,} sites. Use at most "
                f"{max(32, int((_MAX_ENTRIES / sites) ** 0.5) - 1)}."
            )


NAMES = tuple(Options.__dataclass_fields__)
