"""What the aggregation is asked to do, as bare values that a kernel can take."""

from typing import NamedTuple

from xr_raindown._core.rain.values import Limits
from xr_raindown._core.types import Array


class CoarsenOptions(NamedTuple):
    """The size of a block of cells, how to reduce it, and what to return besides the rain."""

    #: The number of cells to merge along y and along x.
    rows: int
    columns: int
    #: Depths are summed in time. Rates are averaged.
    sum_in_time: bool
    min_coverage: float
    coverage: bool
    wet_fraction: bool

    @property
    def n_planes(self) -> int:
        """The number of results: the rain, then coverage and wet fraction if they are asked for."""
        return 1 + int(self.coverage) + int(self.wet_fraction)


class StepGroups(NamedTuple):
    """How the input's time steps are grouped into periods."""

    #: The index of each period's first step, with one more entry for the end of the last period.
    first_step: Array
    #: The length of each step and of each period. Only their ratios matter.
    step_lengths: Array
    period_lengths: Array
    #: The least wet value in each step, in the data's units.
    wet_thresholds: Array


class Aggregation(NamedTuple):
    """Everything that is needed to aggregate an array, apart from its values."""

    #: A cell's area is in proportion to its row's height times its column's width. Both arrays
    #: cover whole blocks, so they are longer than the data where it is padded.
    heights: Array
    widths: Array
    groups: StepGroups
    options: CoarsenOptions
    limits: Limits
