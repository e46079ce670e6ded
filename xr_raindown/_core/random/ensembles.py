"""What every method with `members` and `seed` does before and after its own work."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._core.arguments import check_integer
from xr_raindown._core.output.metadata import SEED_ATTR
from xr_raindown._core.parallel.memory import require_memory
from xr_raindown._core.rain.field import Field
from xr_raindown._core.random.keys import resolve_seed

MEMBER_DIM = "realization"
#: Past this, even the graph of a lazy result would take too long to build.
_MAX_MEMBERS = 1_000_000


@dataclass(frozen=True)
class Ensemble:
    """The members that a call asks for, and their seed."""

    #: None asks for one field, with no dimension of members.
    members: int | None
    seed: int

    @classmethod
    def plan(
        cls, field: Field[Any], members: int | None, seed: int | None, *, growth: int = 1
    ) -> "Ensemble":
        """Check the request. `growth` is a member's number of values over the input's."""
        if members is not None:
            members = check_integer("members", members, 1)
            if MEMBER_DIM in field.dataset.dims:
                raise ValueError(
                    f"The input already has a {MEMBER_DIM!r} dimension. Leave out members to get "
                    "one result for each, or first rename it: "
                    f"ds.rename({MEMBER_DIM}='source_member')."
                )
        ensemble = cls(members, resolve_seed(seed))
        if not field.lazy:
            require_memory(ensemble.size * field.rain.size * growth * field.dtype.itemsize)
        if ensemble.size > _MAX_MEMBERS:
            raise ValueError(
                f"members must be at most {_MAX_MEMBERS:,}, not {members:,}. For more, make "
                "several ensembles with different seeds."
            )
        return ensemble

    @property
    def size(self) -> int:
        """The number of fields to draw."""
        return self.members or 1

    @property
    def dim(self) -> str:
        """The dimension to lay them along. With no `members`, `label` removes it again."""
        return "__member__" if self.members is None else MEMBER_DIM

    @property
    def coords(self) -> dict[Hashable, xr.Variable]:
        """The coordinate that the result gains, if any."""
        if self.members is None:
            return {}
        attrs = {"standard_name": "realization", "long_name": "ensemble member", "units": "1"}
        return {MEMBER_DIM: xr.Variable([MEMBER_DIM], np.arange(self.size, dtype=np.int32), attrs)}

    @property
    def arguments(self) -> str:
        """The request as it is written in `history`."""
        return f"members={self.members}, seed={self.seed}"

    def label(self, drawn: xr.Variable, field: Field[Any], attrs: dict[Any, Any]) -> xr.Variable:
        """Put members first and the rest in the input's order, and record the seed in `attrs`."""
        drawn = drawn.transpose(self.dim, *field.rain.dims)
        if self.members is None:
            drawn = drawn[0]
        drawn.attrs = attrs | {SEED_ATTR: self.seed}
        return drawn
