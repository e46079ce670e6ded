"""Fit every level of the neighbour cascade, then tune its noise by running it beside the truth.

Throughout, `fields` is (frame, y, x) fine rain in mm with y and x increasing, and `follows`
marks the frames that come directly after the one before. Levels run coarsest first.
"""

from dataclasses import replace

import numpy as np

from xr_raindown._cascade.moment_scaling import whole_blocks
from xr_raindown._cascade.neighbour.energy_score import fit_level
from xr_raindown._cascade.neighbour.parameters import Fit, Parameters, stack_levels, symmetrised
from xr_raindown._cascade.neighbour.persistence import MAX_CORRELATION, MAX_LAGS, moving_average
from xr_raindown._cascade.neighbour.plan import Plan
from xr_raindown._cascade.neighbour.tiles import downscale
from xr_raindown._cascade.neighbour.training_examples import shifted_means
from xr_raindown._core.numerics.block_means import block_means
from xr_raindown._core.parallel.threads import thread_count
from xr_raindown._core.types import Array

#: With fewer wet parents than this at the coarsest level, the fit would be mostly its prior.
_MIN_PARENTS = 20
#: The built-in model counts as much as this many wet parents at the coarsest level.
_PRIOR_BLOCKS = 1000
#: A smallest depth above this many mm is just the lightest rain, and not a detection limit.
_MAX_TRACE = 0.5
#: Limits on the gain that calibrates the noise. The upper one is below 1 to offset the variance
#: that boosting the noise's filter adds.
_MIN_GAIN, _MAX_GAIN = 0.7, 0.94


def fit_neighbour(
    fields: Array, follows: Array, prior: Fit, *, isotropic: bool, persistence: bool
) -> Fit:
    """Fit the halvings that end at the pixels of `fields`, leaning on those of `prior`."""
    n_levels = prior.parameters.n_levels
    wet_parents = _count_wet_parents(fields, n_levels)
    _check_enough_detail(fields, wet_parents)
    trace = _detection_limit(fields)
    child_widths = 2 ** np.arange(n_levels)[::-1]
    levels = [
        fit_level(shifted_means(fields, width), isotropic=isotropic) for width in child_widths
    ]
    parameters = stack_levels(levels)
    parameters = _calibrate_noise(
        symmetrised(parameters) if isotropic else parameters, fields, trace
    )
    trust = wet_parents[0] / (wet_parents[0] + _PRIOR_BLOCKS)
    pairs = zip(parameters, prior.parameters, strict=True)
    parameters = Parameters(
        *((trust * own + (1 - trust) * other).astype(np.float32) for own, other in pairs)
    )
    correlations = prior.persistence if persistence else None
    if persistence and follows.any():
        correlations = fit_persistence(parameters, fields, follows, trace)
    return Fit(
        parameters=parameters, trace=trace, wet_parents=wet_parents, persistence=correlations
    )


def _count_wet_parents(fields: Array, n_levels: int) -> Array:
    """Return each level's number of wet parents that have no missing pixel."""
    counts = []
    for level in reversed(range(n_levels)):
        children = block_means(fields, 2**level)
        counts.append((block_means(children, 2) > 0).sum())
    return np.array(counts, np.int32)


def _check_enough_detail(fields: Array, wet_parents: Array) -> None:
    if wet_parents[0] < _MIN_PARENTS:
        side = 2 ** len(wet_parents)
        raise ValueError(
            f"Too little rain to fit: {wet_parents[0]} complete, wet blocks of {side} x {side} "
            f"pixels, where {_MIN_PARENTS} are needed. Give more wet time steps or a smaller "
            "factor, or call cascade without a model."
        )
    if not any((np.abs(np.diff(fields, axis=axis)) > 0).any() for axis in (2, 1)):
        raise ValueError(
            "The rain does not vary in space, so there is no detail to fit. Fit on fine data "
            "such as radar, or call cascade without a model."
        )


def _detection_limit(fields: Array) -> float:
    """Return the smallest wet depth if many values equal it, as in rounded data, or else 0."""
    wet = fields[fields > 0]
    smallest = float(np.quantile(wet, 0.001, method="lower"))
    is_limit = smallest <= _MAX_TRACE and np.mean(np.abs(wet / smallest - 1) < 1e-4) > 0.005
    return float(f"{smallest:.5g}") if is_limit else 0.0


def plan_for_training(parameters: Parameters, coarse: Array, trace: float) -> Plan:
    """Return the plan that takes `coarse` back to the training pixels, all of equal area."""
    side = 2**parameters.n_levels
    _, height, width = coarse.shape
    return Plan(
        factor=side,
        parameters=parameters,
        trace=trace,
        shape=(height, width),
        area_shares=np.full((height, side), side**-2.0),
    )


def _detail_power(fields: Array, n_levels: int) -> Array:
    """Return the sum of squares that each halving adds."""
    powers = [np.nansum(np.square(fields), dtype=np.float64)]
    for level in range(1, n_levels + 1):
        fields = block_means(fields, 2)
        powers.append(4**level * np.nansum(np.square(fields), dtype=np.float64))
    added: Array = -np.diff(powers)[::-1]
    return added.clip(1e-30)


def log_variance_ratio(parameters: Parameters, fields: Array, trace: float) -> Array:
    """Return, for each level, the log of the variance that the cascade adds over that observed."""
    n_levels = parameters.n_levels
    coarse = block_means(fields, 2**n_levels)
    n_frames = len(coarse)
    # A small sample is simulated several times, to steady the ratio.
    n_members = int(np.clip(20_000 // max(1, (coarse > 0).sum()), 1, 8))
    keys = np.arange(n_members * n_frames, dtype=np.uint64).reshape(n_members, n_frames)
    plan = plan_for_training(parameters, coarse, trace)
    simulated = downscale(coarse, keys, np.ones(n_frames), plan, threads=thread_count())
    simulated_power = _detail_power(simulated, n_levels) / n_members
    observed_power = _detail_power(whole_blocks(fields, n_levels), n_levels)
    log_ratio: Array = np.log(simulated_power / observed_power)
    return log_ratio


def with_gain(parameters: Parameters, gain: Array | float) -> Parameters:
    """Multiply the size of the noise by `gain`: one value, or one for each level."""
    noise_size = parameters.noise_size.copy()
    noise_size[..., 0] += np.log2(gain)
    return parameters._replace(noise_size=noise_size)


def _calibrate_noise(parameters: Parameters, fields: Array, trace: float) -> Parameters:
    """Reduce the noise at any level where the whole cascade adds more than the observed variance.

    Each level is fitted on true parents but runs on simulated ones, so errors compound. The noise
    is never increased, because variance that the cascade lacks is mostly the radar's clutter.
    """
    gain = np.full(parameters.n_levels, _MAX_GAIN)
    for _ in range(5):
        log_ratio = log_variance_ratio(with_gain(parameters, gain), fields, trace)
        gain = np.clip(gain * np.exp(-0.6 * log_ratio), _MIN_GAIN, _MAX_GAIN)
    return with_gain(parameters, gain)


def _detail_correlations(fields: Array, follows: Array, n_levels: int) -> Array:
    """Return each level's correlation of its details from one time step to the next."""
    correlations = []
    for _ in range(n_levels):
        parents = block_means(fields, 2)
        details = fields - parents.repeat(2, -1).repeat(2, -2)
        current = details[..., follows, :, :]
        previous = details[..., np.roll(follows, -1), :, :]
        # Adding 0 times the other copies its NaN, so a pixel missing from either is left out.
        current, previous = (
            np.nan_to_num(current + 0 * previous),
            np.nan_to_num(previous + 0 * current),
        )
        cross = np.sum(current * previous, dtype=float)
        current_power = np.sum(current * current, dtype=float)
        previous_power = np.sum(previous * previous, dtype=float)
        correlations.append(cross / (np.sqrt(current_power * previous_power) + 1e-30))
        fields = parents
    return np.array(correlations[::-1])


def fit_persistence(parameters: Parameters, fields: Array, follows: Array, trace: float) -> Array:
    """Return the noise's lag-1 correlation at which each level's details persist as observed."""
    n_levels = parameters.n_levels
    truth = whole_blocks(fields, n_levels)
    coarse = block_means(truth, 2**n_levels)
    plan = plan_for_training(parameters, coarse, trace)
    to_mm = np.ones(len(coarse))
    # Frames that do not follow one another get step numbers too far apart to share a draw.
    steps = np.cumsum(np.where(follows, 1, 2 * MAX_LAGS))
    observed = _detail_correlations(truth, follows, n_levels)
    correlations = np.zeros(n_levels)
    for _ in range(6):
        lag_weights = moving_average(correlations)
        lags = np.arange(lag_weights.shape[1])
        keys = (steps[:, None] - lags)[None].astype(np.uint64)
        trial_plan = replace(plan, lag_weights=lag_weights)
        simulated = downscale(coarse, keys, to_mm, trial_plan, threads=thread_count())
        shortfall = observed - _detail_correlations(simulated, follows, n_levels)
        correlations = (correlations + 1.2 * shortfall).clip(0, MAX_CORRELATION)
    return correlations
