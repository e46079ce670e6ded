"""Sums over one frame from which every score follows, so that frames can be pooled.

A cell is a block of fine pixels that made up one coarse pixel. It is scored if neither the truth
nor any member has a gap in it. A scored cell is rainy if its true mean is wet.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xr_raindown._core.numerics.ensemble_scores import fair_crps, rank_counts
from xr_raindown._core.types import Array
from xr_raindown._verify import tail
from xr_raindown._verify.spectrum import Rings

#: The order of the "source" axis.
SOURCES = ("ensemble", "truth")


class RainySums(NamedTuple):
    """Sums over the pixels of rainy cells."""

    crps: float
    #: The earth mover's distance within each cell, averaged over the members.
    emd: float
    #: The absolute error of giving every pixel its cell's mean.
    flat_error: float
    #: (rank,): how often the truth has each rank among the members.
    rank_counts: Array
    #: (source, 2, bin), from `tail.histogram`.
    histograms: Array

    def plus(self, other: "RainySums") -> "RainySums":
        return RainySums(
            crps=self.crps + other.crps,
            emd=self.emd + other.emd,
            flat_error=self.flat_error + other.flat_error,
            rank_counts=self.rank_counts + other.rank_counts,
            histograms=self.histograms + other.histograms,
        )


class Tally(NamedTuple):
    """Sums over the scored cells of one or more frames.

    Its floats are NumPy's, so that dividing by an empty count gives NaN and does not raise.
    """

    #: Frames that have any scored cell.
    n_frames: int
    n_scored_cells: int
    n_rainy_cells: int
    #: Cells that are complete in the truth, and have a gap in the ensemble.
    n_unscored_cells: int
    rainy: RainySums
    #: The largest relative error of a cell's water. Unlike the rest, it pools by the maximum.
    max_water_error: float
    area: float
    #: (source,): depth times area, and the area that is wet. Members are averaged.
    water: Array
    wet_area: Array
    #: (source, axis, on or off a cell's border, sum or count) of jumps between adjacent pixels.
    jumps: Array
    #: (source, wavelength).
    power: Array

    def plus(self, other: "Tally") -> "Tally":
        """Return the tally of the frames of both."""
        return Tally(
            n_frames=self.n_frames + other.n_frames,
            n_scored_cells=self.n_scored_cells + other.n_scored_cells,
            n_rainy_cells=self.n_rainy_cells + other.n_rainy_cells,
            n_unscored_cells=self.n_unscored_cells + other.n_unscored_cells,
            rainy=self.rainy.plus(other.rainy),
            max_water_error=np.maximum(self.max_water_error, other.max_water_error),
            area=self.area + other.area,
            water=self.water + other.water,
            wet_area=self.wet_area + other.wet_area,
            jumps=self.jumps + other.jumps,
            power=self.power + other.power,
        )


@dataclass(frozen=True, kw_only=True)
class Scorer:
    """Tallies frames on one grid."""

    rings: Rings
    #: In proportion to the height of each row of pixels, and to the width of each column.
    heights: Array
    widths: Array
    #: The smallest depth that counts as wet.
    threshold_mm: float

    @cached_property
    def _pixel_areas(self) -> Array:
        """The (cell, pixel) areas. They are built on first use, to keep a dask graph small."""
        return self._split_into_cells(np.outer(self.heights, self.widths))

    def _split_into_cells(self, fields: Array) -> Array:
        """Return (..., y, x) as (..., cell, pixel)."""
        *leading, height, width = fields.shape
        factor = self.rings.factor
        blocks = fields.reshape(*leading, height // factor, factor, width // factor, factor)
        return blocks.swapaxes(-3, -2).reshape(*leading, -1, factor**2)

    def tally(self, members: Array, truth: Array) -> Tally:
        """Tally (member, y, x) against (y, x), both in mm."""
        member_cells, true_cells = self._split_into_cells(members), self._split_into_cells(truth)
        is_observed = ~np.isnan(true_cells).any(axis=-1)
        is_scored = is_observed & ~np.isnan(member_cells).any(axis=(0, 2))
        member_cells, true_cells = member_cells[:, is_scored], true_cells[is_scored]

        pixel_areas = self._pixel_areas[is_scored]
        cell_areas = pixel_areas.sum(axis=1)
        member_means = np.einsum("...cp,cp->...c", member_cells, pixel_areas) / cell_areas
        true_means = np.einsum("...cp,cp->...c", true_cells, pixel_areas) / cell_areas
        # Any rain in a cell that is truly dry has a relative error of 1.
        reference = np.where(true_means > 0, true_means, member_means.clip(1e-300))
        water_errors = np.abs(member_means - true_means) / reference

        is_rainy = true_means >= self.threshold_mm
        rainy = _sum_rainy_cells(
            member_cells[:, is_rainy], true_cells[is_rainy], true_means[is_rainy]
        )

        # From here on, the truth is treated as an ensemble of one member.
        wet_area = [
            ((cells >= self.threshold_mm) * pixel_areas).sum() / len(cells)
            for cells in (member_cells, true_cells[None])
        ]
        factor = self.rings.factor
        scored_map = is_scored.reshape(len(truth) // factor, -1).repeat(factor, 0).repeat(factor, 1)
        masked = [np.where(scored_map, fields, np.nan) for fields in (members, truth[None])]
        jumps = [[_sum_jumps(fields, axis, factor) for axis in (1, 2)] for fields in masked]
        power = [self._mean_power(fields) for fields in masked]
        return Tally(
            n_frames=int(is_scored.any()),
            n_scored_cells=int(is_scored.sum()),
            n_rainy_cells=int(is_rainy.sum()),
            n_unscored_cells=int((is_observed & ~is_scored).sum()),
            rainy=rainy,
            max_water_error=water_errors.max(initial=0.0),
            area=pixel_areas.sum(),
            water=np.stack([member_means.mean(axis=0), true_means]) @ cell_areas,
            wet_area=np.array(wet_area),
            jumps=np.array(jumps),
            power=np.array(power),
        )

    def _mean_power(self, fields: Array) -> Array:
        return np.asarray(np.mean([self.rings.power(field) for field in fields], axis=0))


def _sum_rainy_cells(member_cells: Array, true_cells: Array, true_means: Array) -> RainySums:
    """Compare (member, cell, pixel) with (cell, pixel), whose means are `true_means`."""
    n_members = len(member_cells)
    member_pixels = member_cells.reshape(n_members, -1).T
    true_pixels = true_cells.ravel()
    return RainySums(
        crps=fair_crps(np.ascontiguousarray(member_pixels), true_pixels).sum(),
        emd=np.abs(np.sort(member_cells) - np.sort(true_cells)).sum(dtype=float) / n_members,
        flat_error=np.abs(true_cells - true_means[:, None]).sum(),
        rank_counts=rank_counts(member_pixels, true_pixels),
        histograms=np.stack([tail.histogram(member_pixels), tail.histogram(true_pixels)]),
    )


def _sum_jumps(fields: Array, axis: int, factor: int) -> Array:
    """Sum the absolute differences between adjacent pixels along an `axis` of (member, y, x).

    The result has a row for the cells' borders and one for elsewhere, each a sum and a count.
    """
    jumps = np.abs(np.diff(fields, axis=axis))
    other_axes = (0, 2) if axis == 1 else (0, 1)
    sums = np.nansum(jumps, other_axes, float)
    counts = (~np.isnan(jumps)).sum(other_axes)
    by_line = np.stack([sums, counts], axis=1)
    on_border = np.arange(1, fields.shape[axis]) % factor == 0
    return np.array([by_line[on_border].sum(axis=0), by_line[~on_border].sum(axis=0)])
