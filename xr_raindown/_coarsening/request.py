"""What the aggregation kernel is asked to do, as bare values."""

from typing import NamedTuple

from xr_raindown._core.types import Array


class Runs(NamedTuple):
    """How time steps make periods. A period's steps run from its `first` to the next's."""

    first: Array
    #: Each step's seconds, and each period's.
    lengths: Array
    totals: Array
    #: Each step's weight in a period's value: 1 for depths, its share of time for rates.
    weights: Array
    #: The least wet value in each step.
    wet: Array


class Request(NamedTuple):
    """The factors in y and x, and which planes to return after the rain."""

    rows: int
    columns: int
    min_coverage: float
    coverage: bool
    wet_fraction: bool
