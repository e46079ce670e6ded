"""The kernel that splits coarse steps: draw a profile, and order it by a latent series."""

import math
from typing import NamedTuple

import numpy as np

from xr_raindown._core.numerics.jit import inline, kernel, subkernel
from xr_raindown._core.numerics.lane_math import exp2, log2
from xr_raindown._core.numerics.simd import (
    LANES,
    Lanes,
    floor,
    fma,
    load,
    minimum,
    reaches,
    store,
    zeros,
)
from xr_raindown._core.types import Array
from xr_raindown._disaggregate.noise import (
    N_OCTAVES,
    Corners,
    Reading,
    Window,
    draw_pair,
    place_knots,
    read_octave,
)
from xr_raindown._disaggregate.parameters import (
    COUNT,
    DAILY,
    GUIDE,
    LEAST_LOG_SHAPE,
    LOG_COUNT,
    MOST_LOG_SHAPE,
    N_LEVELS,
    N_PREDICTORS,
    N_SPREAD,
    SHAPE,
)
from xr_raindown._disaggregate.predictors import (
    Place,
    add_count_predictors,
    most_wet_steps,
    nearness_to_edge,
    read_contrasts,
    read_predictors,
)
from xr_raindown._disaggregate.scene import Scene

f32 = np.float32
#: The rows of `Workspace.series`.
_FIXED, _LEAN, _LATENT, _ORDER, _IS_WET, _WEIGHT = range(6)


class Job(NamedTuple):
    """A `Request` for some of its cells, in the types that the kernel takes."""

    parameters: Array
    #: The weights of the octaves, and the white octave's further weight in ranking the wet steps.
    noise_weights: Array
    #: The row and column of each cell to split.
    rows: Array
    columns: Array
    corners: Corners
    #: (member, series) keys.
    keys: Array
    #: For each of the scene's steps, the factor from mm in a fine step to the result's units.
    from_mm: Array
    #: Where each step begins in the result.
    offsets: Array
    #: Where these cells begin in it.
    first_slot: int


class Workspace(NamedTuple):
    """One thread's buffers. A coarse step's fine steps are taken a vector at a time."""

    noise: Window
    #: (row, fine step). The rows are named at the top of this file.
    series: Array
    #: (2, fine step), from `read_contrasts`.
    contrasts: Array
    predictors: Array

    @classmethod
    def for_steps(cls, count: int, margin: int) -> "Workspace":
        size = -(-count // LANES) * LANES
        return cls(
            noise=Window.for_steps(count, margin),
            series=np.zeros((_WEIGHT + 1, size), f32),
            contrasts=np.zeros((2, size), f32),
            predictors=np.zeros(N_PREDICTORS),
        )


@subkernel
def _prepare_step(scene: Scene, job: Job, step: int, work: Workspace) -> None:
    """Work out what all the cells of one coarse step share."""
    timeline, parameters = scene.timeline, job.parameters
    count, first = timeline.counts[step], timeline.first[step]
    place_knots(work.noise, first, count, scene.ratio)
    daily = parameters[DAILY:]
    season_cos, season_sin = math.cos(timeline.season[step]), math.sin(timeline.season[step])
    for fine in range(count):
        angle = timeline.clock[step] + (fine + 0.5) * scene.fine_angle
        cos, sin = math.cos(angle), math.sin(angle)
        cycle = (daily[0] + daily[4] * season_cos + daily[6] * season_sin) * cos
        cycle += (daily[1] + daily[5] * season_cos + daily[7] * season_sin) * sin
        cycle += daily[2] * (2 * cos * cos - 1) + daily[3] * 2 * cos * sin
        gentle, sharp = nearness_to_edge(fine, count)
        edges = parameters[GUIDE + 3] * sharp + parameters[GUIDE + 4] * gentle
        work.series[_FIXED, fine] = cycle + edges
        work.series[_LEAN, fine] = parameters[GUIDE + 1] * gentle + parameters[GUIDE + 2] * sharp


@inline
def _regress(coefficients: Array, predictors: Array, draw: float) -> float:
    """Return a regression's mean plus `draw` times its standard deviation."""
    mean = log_spread = 0.0
    for index in range(N_PREDICTORS):
        mean += coefficients[index] * predictors[index]
    for index in range(N_SPREAD):
        log_spread += coefficients[N_PREDICTORS + index] * predictors[index]
    return mean + math.exp(f32(log_spread)) * draw


@inline
def _draw_profile(
    scene: Scene, job: Job, place: Place, at: Reading, work: Workspace
) -> tuple[int, np.float32]:
    """Return the number of wet fine steps, and the exponent of their profile."""
    for_count, for_shape = draw_pair(work.noise, job.corners, at)
    work.predictors[LOG_COUNT] = work.predictors[LOG_COUNT + 1] = 0
    logit = _regress(job.parameters[COUNT:], work.predictors, for_count)
    most = most_wet_steps(scene.depths[place], scene.least_depth, scene.timeline.counts[place[0]])
    fewest = math.ceil(min(2 * scene.depths[place] / scene.greatest_depth, most))
    n_wet = min(max(int(most / (1 + math.exp(f32(-logit)))) + 1, fewest), most)
    add_count_predictors(n_wet, work.predictors)
    log_shape = _regress(job.parameters[SHAPE:], work.predictors, for_shape)
    return n_wet, f32(math.exp(f32(min(max(log_shape, LEAST_LOG_SHAPE), MOST_LOG_SHAPE))))


@inline
def _draw_latent(job: Job, count: int, at: Reading, work: Workspace) -> None:
    """Fill the latent series: the wettest fine steps will be those where it is highest."""
    series = work.series
    for start in range(0, count, LANES):
        latent = fma(
            load(work.contrasts, 0, start), job.parameters[GUIDE], load(series, _FIXED, start)
        )
        latent = fma(load(work.contrasts, 1, start), load(series, _LEAN, start), latent)
        noise = zeros()
        # The white octave comes last, since it also weighs in the order of the wet steps.
        for octave in range(N_OCTAVES - 1, -1, -1):
            noise = read_octave(work.noise, job.corners, at, octave, start)
            latent = fma(noise, job.noise_weights[octave], latent)
        store(series, _LATENT, start, latent)
        store(series, _ORDER, start, fma(noise, job.noise_weights[N_OCTAVES], latent))


@inline
def _ranks(series: Array, row: int, start: int, count: int) -> Lanes:
    """Count the values of a row that lie above each. For so few, that is quicker than sorting."""
    values, reached = load(series, row, start), zeros()
    for other in range(count):
        reached = reached + reaches(values, series[row, other])
    return count - reached


@inline
def _weigh_steps(count: int, n_wet: int, exponent: np.float32, series: Array) -> None:
    """Mark the `n_wet` highest of the latent series, and give them quantiles of a Weibull law.

    A tie in the latent series may add a step. The caller's division by the sum allows for that.
    """
    for start in range(0, count, LANES):
        is_wet = reaches(n_wet - 1, _ranks(series, _LATENT, start, count))
        store(series, _IS_WET, start, is_wet)
        store(series, _ORDER, start, fma(is_wet - 1, 1e30, load(series, _ORDER, start)))
    for start in range(0, count, LANES):
        ranks = minimum(_ranks(series, _ORDER, start, count), n_wet - 1)
        exceedance = (floor((ranks + 0.5) * N_LEVELS / n_wet) + 0.5) / N_LEVELS
        weights = exp2(exponent * log2(0 - log2(exceedance)))
        store(series, _WEIGHT, start, weights * load(series, _IS_WET, start))


@inline
def _split_value(
    scene: Scene, job: Job, place: Place, at: Reading, work: Workspace
) -> tuple[float, float]:
    """Weigh the fine steps of one wet coarse value.

    Return the mm that each wet one holds, and the further mm for each unit of its weight.
    """
    count, depth = scene.timeline.counts[place[0]], scene.depths[place]
    n_wet, exponent = _draw_profile(scene, job, place, at, work)
    _draw_latent(job, count, at, work)
    _weigh_steps(count, n_wet, exponent, work.series)
    marked = total = heaviest = 0.0
    for fine in range(count):
        marked += work.series[_IS_WET, fine]
        total += work.series[_WEIGHT, fine]
        heaviest = max(heaviest, work.series[_WEIGHT, fine])
    least = min(scene.least_depth, depth / marked)
    scale = max(depth - least * marked, 0.0) / total
    even, peak, knee = depth / marked, least + scale * heaviest, scene.greatest_depth / 4
    if peak > max(knee, even):
        # Rain cannot fall at any rate. A high peak is lowered by making the wet steps more even.
        room = scene.greatest_depth - knee
        lowered = knee - room * math.expm1((knee - peak) / room)
        kept = max(lowered - even, 0.0) / (peak - even)
        return even + kept * (least - even), kept * scale
    return least, scale


@kernel
def split_steps(scene: Scene, job: Job, span: tuple[int, int], work: Workspace, out: Array) -> None:
    """Split the steps in `span` into `out`, which is (member, fine step, series, cell) zeros."""
    for step in range(span[0], span[1]):
        offset, is_prepared = job.offsets[step], False
        for series in range(out.shape[2]):
            slowness = scene.slowness[step, series, 0], scene.slowness[step, series, 1]
            for cell in range(len(job.rows)):
                place = (step, series, job.rows[cell], job.columns[cell])
                depth, slot = scene.depths[place], job.first_slot + cell
                if depth == 0:
                    continue
                if np.isnan(depth):
                    for member in range(len(out)):
                        for fine in range(scene.timeline.counts[step]):
                            out[member, offset + fine, series, slot] = np.nan
                    continue
                if not is_prepared:
                    _prepare_step(scene, job, step, work)
                    is_prepared = True
                read_contrasts(scene, place, work.contrasts)
                read_predictors(scene, place, work.contrasts, work.predictors)
                for member in range(len(out)):
                    at = Reading(
                        job.keys[member, series], cell, scene.timeline.first[step], slowness
                    )
                    least, scale = _split_value(scene, job, place, at, work)
                    for fine in range(scene.timeline.counts[step]):
                        mm = least * work.series[_IS_WET, fine] + scale * work.series[_WEIGHT, fine]
                        out[member, offset + fine, series, slot] = mm * job.from_mm[step]
