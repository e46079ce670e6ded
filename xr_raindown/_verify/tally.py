"""Sums over one frame from which every score follows, so that frames can be pooled."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xr_raindown._core.numerics.ensemble_scores import fair_crps, rank_counts
from xr_raindown._core.types import Array
from xr_raindown._verify import tail
from xr_raindown._verify.spectrum import Rings

SOURCES = ("ensemble", "truth")


class Tally(NamedTuple):
    """Sums over frames. From `water` on, the first axis runs along `SOURCES`."""

    #: Frames with any scored cell; scored and rainy cells; and cells that only the truth has.
    counts: Array
    #: Over the pixels of rainy cells: the CRPS, the distance of distributions, a flat cell's error.
    errors: Array
    ranks: Array
    #: The largest relative error of a cell's water. It pools by the maximum.
    leak: Array
    #: The scored area.
    area: Array
    water: Array
    wet_area: Array
    #: (source, axis, on or off a cell's border, sum or count) of jumps between pixels.
    jumps: Array
    power: Array
    binned: Array

    def plus(self, other: "Tally") -> "Tally":
        pooled = Tally(*(ours + theirs for ours, theirs in zip(self, other, strict=True)))
        return pooled._replace(leak=np.maximum(self.leak, other.leak))


@dataclass(frozen=True)
class Scorer:
    """Tallies frames on one grid."""

    rings: Rings
    #: Numbers in proportion to the pixels' heights and widths.
    heights: Array
    widths: Array
    #: The least wet depth, in mm.
    least: float

    def _in_cells(self, fields: Array) -> Array:
        """Return (..., y, x) as (..., cell, pixel)."""
        *lead, height, width = fields.shape
        side = self.rings.factor
        split = fields.reshape(*lead, height // side, side, width // side, side)
        return split.swapaxes(-3, -2).reshape(*lead, -1, side**2)

    def __call__(self, members: Array, truth: Array) -> Tally:
        """Tally (member, y, x) against (y, x), both in mm."""
        made, seen = self._in_cells(members), self._in_cells(truth)
        observed = ~np.isnan(seen).any(axis=-1)
        scored = observed & ~np.isnan(made).any(axis=(0, 2))
        made, seen = made[:, scored], seen[scored]
        areas = self._in_cells(np.outer(self.heights, self.widths))[scored]
        made_means, means = (
            np.einsum("...cp,cp->...c", each, areas) / areas.sum(axis=1) for each in (made, seen)
        )
        # Rain in a dry cell is all error.
        leaks = np.abs(made_means - means) / np.where(means > 0, means, made_means.clip(1e-300))

        rainy = means >= self.least
        pixels, true_pixels = made[:, rainy].reshape(len(made), -1).T, seen[rainy].ravel()
        errors = [
            fair_crps(np.ascontiguousarray(pixels), true_pixels).sum(),
            np.abs(np.sort(made[:, rainy]) - np.sort(seen[rainy])).sum(dtype=float) / len(made),
            np.abs(seen[rainy] - means[rainy, None]).sum(),
        ]
        side = self.rings.factor
        inside = scored.reshape(len(truth) // side, -1).repeat(side, 0).repeat(side, 1)
        fields = [np.where(inside, each, np.nan) for each in (members, truth[None])]
        wet = [((each >= self.least) * areas).sum() / len(each) for each in (made, seen[None])]
        return Tally(
            counts=np.array([scored.any(), scored.sum(), rainy.sum(), (observed & ~scored).sum()]),
            errors=np.array(errors),
            ranks=rank_counts(pixels, true_pixels),
            leak=np.array(leaks.max(initial=0.0)),
            area=np.array(areas.sum()),
            water=np.stack([made_means.mean(axis=0), means]) @ areas.sum(axis=1),
            wet_area=np.array(wet),
            jumps=np.array([[_jumps(each, axis, side) for axis in (1, 2)] for each in fields]),
            power=np.array([np.mean(list(map(self.rings.power, each)), axis=0) for each in fields]),
            binned=np.stack([tail.histogram(pixels), tail.histogram(true_pixels)]),
        )


def _jumps(fields: Array, axis: int, side: int) -> Array:
    """Return the sum and the count of jumps along `axis`, on cell borders and off them."""
    jumps, across = np.abs(np.diff(fields, axis=axis)), (0, 3 - axis)
    by_line = np.stack([np.nansum(jumps, across, float), (~np.isnan(jumps)).sum(across)], axis=1)
    on_border = np.arange(1, fields.shape[axis]) % side == 0
    return np.array([by_line[on_border].sum(axis=0), by_line[~on_border].sum(axis=0)])
