"""What the aggregation kernel is asked to do, as bare values."""

from typing import NamedTuple

from xr_raindown._core.types import Array


class Runs(NamedTuple):
    """How time steps make periods. A period's steps run from its `first` to the next's."""

    first: Array
    #: Each step's seconds, and each period's.
    lengths: Array
    totals: Array
    #: The least wet value in each step.
    wet: Array


class Request(NamedTuple):
    """The factors in y and x, how to reduce, and which planes to return after the rain."""

    rows: int
    columns: int
    #: Whether steps are added, as depths are, or averaged.
    adds: bool
    min_coverage: float
    coverage: bool
    wet_fraction: bool
