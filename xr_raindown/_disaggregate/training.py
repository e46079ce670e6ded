"""A fine record, cut into coarse steps and described as the fit needs it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xr_raindown._core.rain.field import Field
from xr_raindown._core.rain.values import wet_threshold
from xr_raindown._core.time.intervals import Interval
from xr_raindown._core.time.steps import Steps, most_common
from xr_raindown._core.types import Array
from xr_raindown._disaggregate.layout import Layout
from xr_raindown._disaggregate.parameters import GUIDE_TERMS, N_PREDICTORS, wet_depth
from xr_raindown._disaggregate.predictors import describe_steps
from xr_raindown._disaggregate.scene import Scales, Scene, read_scene
from xr_raindown._disaggregate.timeline import read_timeline

#: The record is held in memory, at about 12 bytes a value.
MAX_VALUES = 200_000_000
#: A grid or a large network is thinned to cells that hold about this many values.
_SAMPLE_VALUES = 2_500_000


@dataclass(frozen=True, kw_only=True)
class Training:
    """The wet coarse values at a sample of the record's cells."""

    scales: Scales
    scene: Scene
    #: The sample's flat indices and (cell, 3) positions about its centre, so that a small change
    #: in a reach makes a small change in the noise.
    cells: Array
    positions: Array
    #: Three sets of (2, pair) indices into the sample, of cells that lie ever further apart.
    pairs: list[Array]
    #: (step, fine step, series, cell) in mm. It is 0 in a coarse step that is incomplete.
    fine: Array
    #: The step, series and sample's cell of each wet coarse value.
    wet: tuple[Array, ...]
    #: For each of those: its number of wet fine steps, its predictors and its guide terms.
    n_wet: Array
    predictors: Array
    guides: Array

    def profiles(self, fine: Array) -> Array:
        """Return (wet value, fine step) from an array that is laid out as `fine`."""
        steps, series, cells = self.wet
        return np.asarray(fine[steps, :, series, cells])

    @property
    def evidence(self) -> float:
        """About how many of the wet values are independent. Neighbours in one storm are not."""
        return float(np.sqrt(np.bincount(self.wet[0])).sum())

    @property
    def latitude(self) -> float | None:
        """The middle latitude of the record, if it has any."""
        known = self.scene.latitudes[np.isfinite(self.scene.latitudes)]
        return float(np.median(known)) if known.size else None

    @property
    def has_seasons(self) -> bool:
        """Whether rain was seen in ten months of the year."""
        return len(np.unique(self.scene.timeline.season[self.wet[0]] // (np.pi / 6))) >= 10


def read_training(
    field: Field[Any], coarse_seconds: int, *, by_resolution: bool = True
) -> Training:
    """Compute the record. With `by_resolution`, no wet step holds less than the gauge resolves."""
    steps, layout = field.steps, Layout.of(field)
    fine_seconds = steps.interval.nominal
    coarse_steps, slots = _coarse_steps(steps, coarse_seconds)
    ratio, n_sites = coarse_seconds // fine_seconds, field.rain.size // len(slots)
    timeline = read_timeline(coarse_steps, fine_seconds)
    if (size := len(timeline.counts) * ratio * n_sites) > MAX_VALUES:
        raise ValueError(
            f"The record has {size:,} values, and a fit takes at most {MAX_VALUES:,}. Select a "
            "smaller region or fewer years. A model fitted there applies to the whole."
        )
    values = field.limits.checked(layout.arrange(field).values)
    values = values.reshape(len(slots), -1, *values.shape[-2:])
    fine = np.full((len(timeline.counts) * ratio, *values.shape[1:]), np.nan, np.float32)
    fine[slots] = np.maximum(values, 0) * np.float32(field.mm_per_step().values.mean())
    fine = fine.reshape(-1, ratio, *values.shape[1:])
    depths = fine.sum(axis=1, dtype=float)

    cells, pairs = _sample_cells(layout, depths, ratio)
    fine = fine.reshape(*fine.shape[:3], -1)[..., cells]
    fine = np.where(np.isfinite(fine).all(axis=1, keepdims=True), fine, 0)
    wet = np.nonzero(fine.any(axis=1))
    least_depth = wet_depth(fine_seconds)
    is_wet = fine >= wet_threshold(least_depth)
    if not is_wet.any():
        raise ValueError(
            f"The record has no complete step of {coarse_steps.interval} with rain in it, so "
            "there is nothing to fit. Give a longer record, or disaggregate with no model."
        )
    if by_resolution:
        # The least value would be set by one stray reading. A short record shows no resolution.
        resolved = np.quantile(fine[is_wet], 0.05) if is_wet.sum() >= 500 else 0
        least_depth = max(least_depth, float(resolved))

    scales = layout.scales(coarse_seconds, fine_seconds, None)
    whole = slice(0, len(depths))
    scene = read_scene(
        depths,
        timeline,
        whole,
        scales,
        least_depth=least_depth,
        latitudes=np.broadcast_to(layout.latitudes, layout.arrange(field).shape[1:]),
    )
    places = np.stack([*wet[:2], *np.divmod(cells[wet[2]], depths.shape[-1])], axis=1)
    n_wet = np.maximum(is_wet.sum(axis=1)[wet], 1)
    predictors = np.zeros((len(places), N_PREDICTORS))
    guides = np.zeros((len(places), len(GUIDE_TERMS), ratio), np.float32)
    describe_steps(scene, places, n_wet, predictors, guides)
    positions = layout.noise_positions(scales).reshape(-1, 3)[cells]
    return Training(
        scales=scales,
        scene=scene,
        cells=cells,
        positions=positions - positions.mean(axis=0),
        pairs=pairs,
        fine=fine,
        wet=wet,
        n_wet=n_wet,
        predictors=predictors,
        guides=guides,
    )


def _coarse_steps(steps: Steps, coarse_seconds: int) -> tuple[Steps, Array]:
    """Return the coarse steps that hold any fine one, and each fine step's slot among them."""
    fine_seconds, coarse = steps.interval.seconds, Interval(coarse_seconds)
    is_regular = fine_seconds and not np.ptp(steps.lengths)
    if not is_regular or np.ptp(steps.start % fine_seconds):
        raise ValueError(
            "A fit needs fine steps of one length. Select such a part of the record, or first "
            "bring it to one step with ds.rain.coarsen_mass(time=...)."
        )
    if coarse_seconds % fine_seconds or coarse_seconds == fine_seconds:
        raise ValueError(
            f"time is the coarse step, so it must be two or more whole steps of {steps.interval}, "
            f"and {coarse} is not. To learn how days split into hours, fit hourly rain with "
            "time='1D'."
        )
    origin = _origin(steps, coarse_seconds)
    numbers, within = np.divmod(steps.start - origin, coarse_seconds)
    distinct, index = np.unique(numbers, return_inverse=True)
    start = origin + distinct * coarse_seconds
    slots = (index * coarse_seconds + within) // fine_seconds
    return Steps(start, start + coarse_seconds, coarse, steps.calendar), slots


def _origin(steps: Steps, coarse_seconds: int) -> int:
    """Return when coarse steps begin: at midnight, unless the record is in pieces that do not."""
    pieces = steps.start[~steps.follows]
    ends = steps.end[np.append(~steps.follows[1:], True)]
    if not ((ends - pieces) % coarse_seconds).any():
        return most_common(pieces % coarse_seconds)
    midnight = int((steps.start - steps.calendar.to_clock(steps.start)).max())
    return midnight + int(steps.start[0] - midnight) % steps.interval.seconds


def _sample_cells(layout: Layout, depths: Array, ratio: int) -> tuple[Array, list[Array]]:
    """Return flat indices of cells that see rain, and `Training.pairs` among them."""
    rng = np.random.default_rng(0)
    n_rows, n_columns = depths.shape[-2:]
    rainy = np.flatnonzero((depths > 0).any(axis=(0, 1)))
    wanted = _SAMPLE_VALUES // (len(depths) * depths.shape[1] * ratio)
    if min(n_rows, n_columns) >= 8:
        anchors = rng.permutation(rainy)[: max(wanted // 4, 8)]
        places, side = np.array(np.divmod(anchors, n_columns)), min(n_rows, n_columns)
        middle = max(side // 12, 2)
        partners = []
        for nearest, farthest in ((1, 1), (2, middle), (middle + 1, max(side // 4, 4))):
            apart = rng.integers(nearest, farthest + 1, len(anchors))
            # Half of the partners lie along each axis.
            offsets = apart * (np.arange(len(anchors)) % 2 == [[0], [1]])
            row, column = np.where(places >= offsets, places - offsets, places + offsets)
            partners.append(row * n_columns + column)
        cells, index = np.unique([anchors, *partners], return_inverse=True)
        return cells, [index.reshape(4, -1)[[0, partner]] for partner in (1, 2, 3)]
    cells = np.sort(rng.permutation(rainy)[: min(max(wanted, 16), 200)])
    pairs = rng.permutation(np.transpose(np.triu_indices(len(cells), 1)))[: 4 * len(cells)].T
    positions = layout.positions.reshape(-1, 3)[cells]
    order = np.argsort(np.linalg.norm(positions[pairs[0]] - positions[pairs[1]], axis=1))
    return cells, np.array_split(pairs[:, order], 3, axis=1)
