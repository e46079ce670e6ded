"""Coarse rain and all that is read from it, laid out for the kernels."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xr_raindown._core.rain.units import DAY, HOUR
from xr_raindown._core.types import Array
from xr_raindown._disaggregate.climate import read_climate
from xr_raindown._disaggregate.motion import find_motion, slowness_of
from xr_raindown._disaggregate.timeline import Timeline, reads_climate

#: The depth in mm that a drawn hour approaches and does not pass. It is half of the envelope of the
#: world's records, and above the 100-year level of nearly any place.
_GREATEST_IN_AN_HOUR = 211.0


@dataclass(frozen=True, kw_only=True)
class Scales:
    """The sizes in time and space at which rain is split."""

    coarse_seconds: int
    fine_seconds: int
    #: 0 for gauges.
    cell_km: float
    #: The cells that a storm may cross in a coarse step, or 0 if storms do not move.
    farthest: float = 0.0

    @property
    def ratio(self) -> float:
        return self.coarse_seconds / self.fine_seconds


class Scene(NamedTuple):
    """A run of coarse steps. Those from `own_start` to `own_stop` are to be split."""

    #: (step, series, y, x) depths in mm, and their square roots.
    depths: Array
    roots: Array
    #: (step, series, 2) moves in cells a step.
    motion: Array
    #: The same as fine steps for each km, and whether storms may move at these scales.
    slowness: Array
    moves: bool
    #: (2, own step, series, y, x), from `read_climate`. It is empty where steps show no climate.
    climate: Array
    #: (series, y, x) in degrees, and NaN where unknown. They are read along with the climate.
    latitudes: Array
    timeline: Timeline
    own_start: int
    own_stop: int
    #: A moderate depth for a coarse step, and the range of a wet fine step's, in mm.
    moderate_depth: float
    least_depth: float
    greatest_depth: float
    #: The share of a day that a fine step lasts, in radians.
    fine_angle: float
    #: The usual number of fine steps in a coarse one.
    ratio: float


def read_scene(
    depths: Array,
    timeline: Timeline,
    own: slice,
    scales: Scales,
    *,
    least_depth: float,
    latitudes: Array,
) -> Scene:
    """Read the motion and the climate of (step, series, y, x) `depths` in mm."""
    depths = np.ascontiguousarray(depths, float)
    roots = np.sqrt(depths, dtype=np.float32)
    climate = np.empty((0,) * 5, np.float32)
    if reads_climate(scales.coarse_seconds):
        climate = read_climate(depths, timeline, own)
    motion = find_motion(roots, timeline.follows, scales.farthest)
    return Scene(
        depths=depths,
        roots=roots,
        motion=motion,
        slowness=slowness_of(motion * scales.cell_km / scales.coarse_seconds) / scales.fine_seconds,
        moves=bool(scales.farthest),
        climate=climate,
        latitudes=np.array(latitudes, float, order="C").reshape(-1, *latitudes.shape[-2:]),
        timeline=Timeline(*map(np.array, timeline)),
        own_start=own.start,
        own_stop=own.stop,
        moderate_depth=10 * (scales.coarse_seconds / DAY) ** 0.5,
        least_depth=float(least_depth),
        greatest_depth=_GREATEST_IN_AN_HOUR * (scales.fine_seconds / HOUR) ** 0.7,
        fine_angle=2 * np.pi * scales.fine_seconds / DAY,
        ratio=scales.ratio,
    )
