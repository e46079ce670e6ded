"""The kernel that splits coarse steps: draw a profile, and order it by a latent series."""

import math
from typing import NamedTuple

import numpy as np

from xr_raindown._core.numerics.jit import inline, kernel, subkernel
from xr_raindown._core.random.draws import subkey
from xr_raindown._core.types import Array
from xr_raindown._disaggregate.noise import (
    N_OCTAVES,
    draw_knots,
    knot_spacing,
    place_knots,
)
from xr_raindown._disaggregate.parameters import (
    COUNT,
    DAILY,
    GUIDE,
    LEAST_LOG_SHAPE,
    LOG_PROFILE,
    MOST_LOG_SHAPE,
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
#: Loops run over whole vectors of this many values, so that they need no scalar tail.
_VECTOR = 8


class Job(NamedTuple):
    """A `Request` for some of its cells, in the types that the kernel takes."""

    parameters: Array
    #: The weights of the octaves, and the white octave's further weight in ranking the wet steps.
    noise_weights: Array
    #: The row and column of each cell to split, and its `lattice_corners`.
    rows: Array
    columns: Array
    corner_keys: Array
    corner_weights: Array
    #: (member, series) keys.
    keys: Array
    #: For each of the scene's steps, the factor from mm in a fine step to the result's units.
    from_mm: Array
    #: Where each step begins in the result.
    offsets: Array
    #: Where these cells begin in it.
    first_slot: int


class Workspace(NamedTuple):
    """One thread's buffers. Each last axis is the fine step, unless it says otherwise."""

    #: For the present coarse step: each octave's knots and weights, and its first knot.
    knots: Array
    knot_weights: Array
    first_knots: Array
    #: For that step too: the latent series' fixed part, and the weight of the neighbours' contrast.
    fixed: Array
    lean: Array
    contrasts: Array
    #: By predictor.
    predictors: Array
    draws: Array
    white: Array
    latent: Array
    ranks: Array
    wet_steps: Array
    amounts: Array

    @classmethod
    def for_steps(cls, count: int) -> "Workspace":
        size = count + 2 * _VECTOR

        def floats(*leading: int) -> Array:
            return np.zeros((*leading, size), f32)

        return cls(
            knots=np.zeros((N_OCTAVES, size), np.uint32),
            knot_weights=floats(N_OCTAVES, 2),
            first_knots=np.zeros(N_OCTAVES, np.int64),
            fixed=floats(),
            lean=floats(),
            contrasts=floats(2),
            predictors=np.zeros(N_PREDICTORS),
            draws=floats(),
            white=floats(),
            latent=floats(),
            ranks=np.zeros(size, np.int32),
            wet_steps=np.zeros(size, np.uint32),
            amounts=np.zeros(size),
        )


@inline
def _whole_vectors(count: int) -> int:
    return (count + _VECTOR - 1) // _VECTOR * _VECTOR


@subkernel
def _prepare_step(scene: Scene, job: Job, step: int, work: Workspace) -> None:
    """Work out what all the cells of one coarse step share."""
    timeline, parameters = scene.timeline, job.parameters
    count, first = timeline.counts[step], timeline.first[step]
    for octave in range(1, N_OCTAVES):
        weights, spacing = work.knot_weights[octave], knot_spacing(scene.ratio, octave)
        work.first_knots[octave] = place_knots(first, count, spacing, work.knots[octave], weights)
    daily = parameters[DAILY:]
    season_cos, season_sin = math.cos(timeline.season[step]), math.sin(timeline.season[step])
    for fine in range(count):
        angle = timeline.clock[step] + (fine + 0.5) * scene.fine_angle
        cos, sin = math.cos(angle), math.sin(angle)
        cycle = (daily[0] + daily[4] * season_cos + daily[6] * season_sin) * cos
        cycle += (daily[1] + daily[5] * season_cos + daily[7] * season_sin) * sin
        cycle += daily[2] * (2 * cos * cos - 1) + daily[3] * 2 * cos * sin
        gentle, sharp = nearness_to_edge(fine, count)
        work.fixed[fine] = cycle + parameters[GUIDE + 3] * sharp + parameters[GUIDE + 4] * gentle
        work.lean[fine] = parameters[GUIDE + 1] * gentle + parameters[GUIDE + 2] * sharp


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
    scene: Scene, job: Job, place: Place, stream: tuple[np.uint64, int], work: Workspace
) -> tuple[int, np.float32]:
    """Return the number of wet fine steps, and the exponent of their profile."""
    key, cell = stream
    count = scene.timeline.counts[place[0]]
    read_predictors(scene, place, work.contrasts, work.predictors)
    corners = job.corner_keys[cell, 2], job.corner_weights[cell, 2]
    first = 2 * scene.timeline.first[place[0]]
    draw_knots(subkey(key, N_OCTAVES), corners, first, work.draws[:2])
    logit = _regress(job.parameters[COUNT:], work.predictors, work.draws[0])
    most = most_wet_steps(scene.depths[place], scene.least_depth, count)
    n_wet = min(int(most / (1 + math.exp(f32(-logit)))) + 1, most)
    add_count_predictors(n_wet, work.predictors)
    log_shape = _regress(job.parameters[SHAPE:], work.predictors, work.draws[1])
    return n_wet, f32(math.exp(f32(min(max(log_shape, LEAST_LOG_SHAPE), MOST_LOG_SHAPE))))


@inline
def _draw_latent(
    scene: Scene, job: Job, step: int, stream: tuple[np.uint64, int], work: Workspace
) -> None:
    """Fill the latent series: the wettest fine steps will be those where it is highest."""
    key, cell = stream
    count, latent, draws = scene.timeline.counts[step], work.latent, work.draws
    corners = job.corner_keys[cell, 0], job.corner_weights[cell, 0]
    draw_knots(key, corners, scene.timeline.first[step], work.white[: _whole_vectors(count)])
    track, white = f32(job.parameters[GUIDE]), job.noise_weights[0]
    for fine in range(_whole_vectors(count)):
        guide = track * work.contrasts[0, fine] + work.lean[fine] * work.contrasts[1, fine]
        latent[fine] = work.fixed[fine] + guide + white * work.white[fine]
    for octave in range(1, N_OCTAVES):
        knots, weights = work.knots[octave], work.knot_weights[octave]
        corners = job.corner_keys[cell, octave], job.corner_weights[cell, octave]
        draw_knots(key, corners, work.first_knots[octave], draws[: knots[count - 1] + 2])
        weight = job.noise_weights[octave]
        for fine in range(count):
            knot = knots[fine]
            between = weights[0, fine] * draws[knot] + weights[1, fine] * draws[knot + np.uint32(1)]
            latent[fine] += weight * between


@inline
def _rank(values: Array, count: int, ranks: Array) -> None:
    """Count the values above each. For so few, that is quicker than sorting."""
    size = _whole_vectors(count)
    for index in range(size):
        ranks[index] = 0
    for other in range(count):
        value = values[other]
        for index in range(size):
            ranks[index] += np.int32(value > values[index])


@inline
def _share_out(job: Job, count: int, profile: tuple[int, np.float32], work: Workspace) -> int:
    """List the wet fine steps and their weights, and return how many there are.

    A tie in the latent series may add a step. The caller's division by the sum allows for that.
    """
    n_wet, exponent = profile
    _rank(work.latent, count, work.ranks)
    listed = 0
    for fine in range(count):
        work.wet_steps[listed] = fine
        work.draws[listed] = work.latent[fine] + job.noise_weights[N_OCTAVES] * work.white[fine]
        listed += work.ranks[fine] < n_wet
    _rank(work.draws, listed, work.ranks)
    levels = len(LOG_PROFILE) / listed
    for index in range(listed):
        level = int((work.ranks[index] + 0.5) * levels)
        work.amounts[index] = math.exp(exponent * LOG_PROFILE[level])
    return listed


@subkernel
def _split_value(
    scene: Scene, job: Job, place: Place, stream: tuple[np.uint64, int], work: Workspace
) -> int:
    """List the wet fine steps of one wet coarse value with their mm, and return their number."""
    step, depth = place[0], scene.depths[place]
    profile = _draw_profile(scene, job, place, stream, work)
    _draw_latent(scene, job, step, stream, work)
    listed = _share_out(job, scene.timeline.counts[step], profile, work)
    total = 0.0
    for index in range(listed):
        total += work.amounts[index]
    least = min(scene.least_depth, depth / listed)
    scale = max(depth - least * listed, 0.0) / total
    for index in range(listed):
        work.amounts[index] = least + scale * work.amounts[index]
    return listed


@kernel
def split_steps(scene: Scene, job: Job, span: tuple[int, int], work: Workspace, out: Array) -> None:
    """Split the steps in `span` into `out`, which is (member, fine step, series, cell) zeros."""
    for step in range(span[0], span[1]):
        offset, is_prepared = job.offsets[step], False
        for series in range(out.shape[2]):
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
                for member in range(len(out)):
                    stream = (job.keys[member, series], cell)
                    for index in range(_split_value(scene, job, place, stream, work)):
                        amount = work.amounts[index] * job.from_mm[step]
                        out[member, offset + work.wet_steps[index], series, slot] = amount
