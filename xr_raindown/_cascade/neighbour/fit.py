"""Fit all levels, and tune their noise by running the whole cascade beside the fine rain."""

from dataclasses import replace

import numpy as np

from xr_raindown._cascade.moment_scaling import whole_blocks
from xr_raindown._cascade.neighbour.energy_score import fit_level
from xr_raindown._cascade.neighbour.parameters import Rules, stack_levels
from xr_raindown._cascade.neighbour.persistence import MAX_CORRELATION, MAX_MEMORY, moving_average
from xr_raindown._cascade.neighbour.plan import Plan
from xr_raindown._cascade.neighbour.tiles import downscale
from xr_raindown._cascade.neighbour.training_examples import shifted_means
from xr_raindown._core.numerics.block_means import block_means
from xr_raindown._core.parallel.threads import thread_count
from xr_raindown._core.types import Array

#: Limits on the noise's calibration. The upper one offsets the variance of boosted mixing.
_GAINS = (0.7, 0.94)


def _detail_power(fields: Array, n_levels: int) -> Array:
    """Return the variance that each halving adds, coarsest first."""
    powers = [np.nansum(np.square(fields), dtype=np.float64)]
    for level in range(1, n_levels + 1):
        fields = block_means(fields, 2)
        powers.append(4**level * np.nansum(np.square(fields), dtype=np.float64))
    added: Array = -np.diff(powers)[::-1]
    return added.clip(1e-30)


def excess_power(rules: Rules, fields: Array, trace: float) -> Array:
    """Return, for each level, the log of the cascade's variance over that of `fields`."""
    n_levels = len(rules.taps)
    side = 2**n_levels
    coarse = block_means(fields, side)
    n_frames, height, width = coarse.shape
    truth = whole_blocks(fields, n_levels)
    members = int(np.clip(20_000 // max(1, (coarse > 0).sum()), 1, 8))
    keys = np.arange(members * n_frames, dtype=np.uint64).reshape(members, n_frames)
    plan = Plan(side, rules, trace, (height, width), np.full((height, side), side**-2.0))
    made = downscale(
        coarse, keys, np.ones(n_frames), plan, range(height), range(width), threads=thread_count()
    )
    ratio = _detail_power(made, n_levels) / members / _detail_power(truth, n_levels)
    excess: Array = np.log(ratio)
    return excess


def with_gain(rules: Rules, gain: Array | float) -> Rules:
    """Multiply the size of the noise by `gain`, one value or one for each level."""
    spread = rules.spread.copy()
    spread[..., 0] += np.log2(gain)
    return rules._replace(spread=spread)


def fit_levels(fields: Array, n_levels: int, trace: float, isotropic: bool) -> Rules:
    """Fit each of `n_levels` halvings that end at the pixels of `fields`, coarsest first.

    A level is fitted on true parents but is run on generated ones, and errors compound.
    So the noise is then turned down wherever the whole cascade adds more than the observed
    variance. It is never turned up: what lacks then is mostly the radar's clutter.
    """
    sides = 2 ** np.arange(n_levels)[::-1]
    rules = stack_levels([fit_level(shifted_means(fields, side), isotropic) for side in sides])
    gain = np.full(n_levels, _GAINS[1])
    for _ in range(5):
        excess = excess_power(with_gain(rules, gain), fields, trace)
        gain = np.clip(gain * np.exp(-0.6 * excess), *_GAINS)
    return with_gain(rules, gain)


def _lag_one(fields: Array, follows: Array, n_levels: int) -> Array:
    """Return each level's correlation of its details from one step to the next, coarsest first."""
    found = []
    for _ in range(n_levels):
        parents = block_means(fields, 2)
        details = fields - parents.repeat(2, -1).repeat(2, -2)
        now, before = details[..., follows, :, :], details[..., np.roll(follows, -1), :, :]
        now, before = (np.nan_to_num(a + 0 * b) for a, b in ((now, before), (before, now)))
        sums = [
            np.sum(a * b, dtype=float) for a, b in ((now, before), (now, now), (before, before))
        ]
        found.append(sums[0] / (np.sqrt(sums[1] * sums[2]) + 1e-30))
        fields = parents
    return np.array(found[::-1])


def fit_persistence(rules: Rules, fields: Array, follows: Array, trace: float) -> Array:
    """Return the noise's lag-1 correlation at which each level's details persist as observed."""
    n_levels = len(rules.taps)
    side, truth = 2**n_levels, whole_blocks(fields, n_levels)
    coarse = block_means(truth, side)
    n_frames, height, width = coarse.shape
    # Frames that do not follow one another get step numbers too far apart to share a draw.
    steps = np.cumsum(np.where(follows, 1, 2 * MAX_MEMORY))
    plan = Plan(side, rules, trace, (height, width), np.full((height, side), side**-2.0))
    observed, correlations = _lag_one(truth, follows, n_levels), np.zeros(n_levels)
    for _ in range(5):
        memory = moving_average(correlations)
        keys = (steps[:, None] - np.arange(memory.shape[1]))[None].astype(np.uint64)
        made = downscale(
            coarse,
            keys,
            np.ones(n_frames),
            replace(plan, memory=memory),
            range(height),
            range(width),
            threads=thread_count(),
        )
        correlations = (correlations + 1.2 * (observed - _lag_one(made, follows, n_levels))).clip(
            0, MAX_CORRELATION
        )
    return correlations
