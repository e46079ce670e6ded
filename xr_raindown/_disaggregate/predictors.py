"""Kernels that read a wet step's surroundings. Fitting and drawing share them."""

import math

import numpy as np

from xr_raindown._core.numerics.jit import inline, kernel
from xr_raindown._core.types import Array
from xr_raindown._disaggregate.parameters import LOG_COUNT
from xr_raindown._disaggregate.scene import Scene

f32 = np.float32
#: The step, series, row and column of one coarse value.
Place = tuple[int, int, int, int]
#: The contrast that stands for a neighbour that is missing: about the mean of known ones.
_USUAL_CONTRAST = f32(-0.25)


@inline
def _contrast(root: np.float32, own: np.float32, if_missing: np.float32) -> np.float32:
    """Return -1 where `root` is dry, 0 where it equals `own`, and up to 1 where it is wetter."""
    return (root - own) / (root + own) if root >= 0 else if_missing


@inline
def _root_upwind(scene: Scene, place: Place, frame: int, lag: float) -> np.float32:
    """Return the root in `frame` at the cell from which rain takes `lag` steps to reach `place`."""
    step, series, row, column = place
    row -= int(np.rint(lag * scene.motion[step, series, 0]))
    column -= int(np.rint(lag * scene.motion[step, series, 1]))
    row = min(max(row, 0), scene.roots.shape[2] - 1)
    column = min(max(column, 0), scene.roots.shape[3] - 1)
    return f32(scene.roots[frame, series, row, column])


@inline
def read_contrasts(scene: Scene, place: Place, contrasts: Array) -> None:
    """Fill (2, fine step) with the contrast of the rain that the motion brings to `place`.

    Row 0 is from the step's own frame, and row 1 from the nearer of the frames before and after.
    """
    step, series, row, column = place
    count, follows = scene.timeline.counts[step], scene.timeline.follows
    own = max(scene.roots[step, series, row, column], f32(1e-20))
    moves = scene.motion[step, series, 0] != 0 or scene.motion[step, series, 1] != 0
    for side in (-1, 1):
        frame = step + side
        is_known = 0 <= frame < len(follows) and follows[max(frame, step)]
        contrast = _USUAL_CONTRAST
        if is_known:
            contrast = _contrast(scene.roots[frame, series, row, column], own, contrast)
        first, last = (0, count // 2) if side < 0 else (count // 2, count)
        for fine in range(first, last):
            contrasts[0, fine], contrasts[1, fine] = 0, contrast
        for fine in range(first, last if moves else first):
            lag = (fine + 0.5) / count - 0.5
            # A storm that is here now has wetted all of its track, so the driest part bounds it.
            least = own
            for shift in (-0.35, 0.0, 0.35):
                root = _root_upwind(scene, place, step, lag + shift)
                least = root if root < least else least
            contrasts[0, fine] = _contrast(least, own, f32(0))
            if is_known:
                upwind = _root_upwind(scene, place, frame, lag - side)
                contrasts[1, fine] = _contrast(upwind, own, contrast)


@inline
def most_wet_steps(depth: float, least_depth: float, count: int) -> int:
    """Return how many of `count` fine steps a depth can wet. The slack absorbs rounding."""
    return max(1, int(min(depth / least_depth + 1e-3, count)))


@inline
def usual_warmth(latitude: float, season: float) -> float:
    """Return a rough temperature of the latitude and season, in tens of degrees above 15 °C.

    Warm air brings showers, and cool air steady rain. Daily totals hardly tell the two apart.
    """
    # The northern summer peaks in late July.
    summer = math.cos(f32(season - 3.53))
    return min(max(1.2 - 7e-4 * latitude**2 + 0.02 * latitude * summer, -1.5), 1.3)


@inline
def read_predictors(scene: Scene, place: Place, contrasts: Array, values: Array) -> None:
    """Fill `values` in the order of `PREDICTORS`, as far as they are known before the count."""
    step, series, row, column = place
    count, depth = scene.timeline.counts[step], scene.depths[step, series, row, column]
    # Past the depths that records hold, the regressions stay as they are.
    size = math.log(min(max(depth / scene.moderate_depth, 0.005), 20.0))
    before = after = track = spread = 0.0
    half = count // 2
    for fine in range(half):
        before += contrasts[1, fine]
    for fine in range(half, count):
        after += contrasts[1, fine]
    before, after = before / max(half, 1), after / (count - half)
    if scene.motion[step, series, 0] != 0 or scene.motion[step, series, 1] != 0:
        for fine in range(count):
            track += contrasts[0, fine]
            spread += abs(contrasts[0, fine])
    season = scene.timeline.season[step]
    climate_depth = persistence = placed = warmth = 0.0
    if scene.climate.size:
        own_step = step - scene.own_start
        climate_depth = math.log(min(scene.climate[0, own_step, series, row, column], f32(4)))
        persistence = min(scene.climate[1, own_step, series, row, column], 2.5) - 1
        latitude = scene.latitudes[series, row, column]
        if not math.isnan(latitude):
            placed, warmth = 1.0, usual_warmth(latitude, season)
    cos, sin = math.cos(season), math.sin(season)
    at = _put(values, 0, (1.0, size, max(size + 1.5, 0.0), max(size, 0.0), max(size - 1.2, 0.0)))
    at = _put(values, at, (before + after, before * after, 0.5 * (before + after) * size))
    at = _put(values, at, (spread / count, track / count))
    at = _put(values, at, (climate_depth, persistence, 0.5 * climate_depth * size))
    at = _put(values, at, (placed, placed * climate_depth))
    at = _put(values, at, (warmth, max(warmth - 0.3, 0.0), 0.5 * warmth * size))
    at = _put(values, at, (cos, sin, 0.5 * cos * size, 0.5 * sin * size))
    values[at] = 1.0 - most_wet_steps(depth, scene.least_depth, count) / count


@inline
def _put(values: Array, start: int, group: tuple[float, ...]) -> int:
    for index in range(len(group)):
        values[start + index] = group[index]
    return start + len(group)


@inline
def add_count_predictors(n_wet: int, values: Array) -> None:
    """Complete `values` with the predictors that follow from the number of wet steps."""
    values[LOG_COUNT], values[LOG_COUNT + 1] = math.log(f32(n_wet)), 2 / n_wet


@inline
def nearness_to_edge(fine: int, count: int) -> tuple[float, float]:
    """Return two weights that are 0 mid-step and 1 at its ends: a gentle one and a sharp one."""
    gentle = abs(2 * fine + 1 - count) / count
    return gentle, gentle**6


@kernel
def describe_steps(
    scene: Scene, places: Array, n_wet: Array, predictors: Array, guides: Array
) -> None:
    """Fill (place, predictor) and (place, guide term, fine step), for a fit."""
    for item in range(len(places)):
        place = (places[item, 0], places[item, 1], places[item, 2], places[item, 3])
        guide, count = guides[item], scene.timeline.counts[place[0]]
        read_contrasts(scene, place, guide)
        read_predictors(scene, place, guide, predictors[item])
        add_count_predictors(n_wet[item], predictors[item])
        for fine in range(count):
            gentle, sharp = nearness_to_edge(fine, count)
            guide[2, fine], guide[3, fine] = sharp * guide[1, fine], sharp
            guide[1, fine], guide[4, fine] = gentle * guide[1, fine], gentle
