"""Fit the built-in cascade model:  python -m tests.recipes.builtin_cascade

One isotropic law is fitted to parents from every radar, interval and level. The size of its noise
depends on the interval, the scale and the coarse field's kind of rain. The whole cascade is then
calibrated, and last its persistence is fitted at steps under an hour.
"""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy import optimize, special

from tests.recipes.cascade_calibration import calibrate
from tests.recipes.radar_samples import RADARS, frame_totals, importance, samples_of, summed
from tests.recipes.radars import save
from xr_raindown._cascade.moment_scaling import whole_blocks
from xr_raindown._cascade.neighbour import builtin, model
from xr_raindown._cascade.neighbour.energy_score import fit_examples
from xr_raindown._cascade.neighbour.fit import fit_persistence, plan_for_training
from xr_raindown._cascade.neighbour.parameters import Parameters, symmetrised
from xr_raindown._cascade.neighbour.persistence import MAX_LAGS, moving_average
from xr_raindown._cascade.neighbour.surroundings import kinds_of_rain
from xr_raindown._cascade.neighbour.tiles import downscale
from xr_raindown._cascade.neighbour.training_examples import (
    concatenate,
    examples_at,
    symmetric_copies,
)
from xr_raindown._core.numerics.block_means import block_means

#: The smallest wet depth, in mm. A radar that rounds to 0.1 mm reports more area at that depth
#: than one that does not round, and this value puts the cascade's wet area between the two.
TRACE = 0.12
#: A storm's motion smooths its totals below a kilometre. Only one radar is that fine, so the
#: slope is set: the noise is a third at 0.5 km.
SMALL_SCALE_SLOPE = 1.6
#: The parents that are drawn from a sample of importance 1.
PARENTS = 16_000
#: The rows of the examples' predictors: the law's own, the kind of rain in pairs, and the scales.
LAW, KINDS, SCALES = slice(5), slice(5, 11), slice(11, 15)
#: The rows for the wetness, at late levels and at the first, and for steps over an hour.
DEPTH_ROWS = [7, 10, 13]


def _level_examples(sample, kinds, level, rng):
    """Yield the parents of one level, in all eight orientations, with every predictor."""
    children = block_means(sample.fine, sample.factor >> (level + 1))
    # The frames are stacked with gaps between, so that one call describes them all.
    mosaic = np.pad(children, [(0, 0), (0, 12), (0, 0)], constant_values=np.nan)
    mosaic = mosaic.reshape(1, -1, mosaic.shape[2])
    kinds = np.pad(kinds.repeat(2**level, 2).repeat(2**level, 3), [(0, 0), (0, 0), (0, 6), (0, 0)])
    kinds = kinds.reshape(3, -1, kinds.shape[3])
    scales = builtin.scale_terms(sample.factor, sample.cell_km, sample.seconds)
    count = int(PARENTS * importance(sample.name) / len(scales) / 8)
    # Deep rain has large details. This makes samples count alike whatever their interval.
    roots = np.sqrt(children[children > 0])
    jumps = np.nanmean(np.abs(np.diff(np.sqrt(children), axis=2))) * children.size / roots.size
    weight = np.full(count, 0.1 / jumps, np.float32)
    for (frame,), measures in zip(symmetric_copies(mosaic), symmetric_copies(kinds), strict=True):
        parents = block_means(frame, 2)
        wet = np.flatnonzero(parents > 0)
        odds = np.sqrt(parents.ravel()[wet], dtype=float) + 0.1
        rows, columns = np.unravel_index(rng.choice(wet, count, p=odds / odds.sum()), parents.shape)
        kind = measures[:, rows, columns]
        further = [kind, kind * scales[level, 0], np.outer(scales[level], np.ones(count))]
        yield [
            each._replace(predictors=np.vstack([each.predictors, *further], dtype=np.float32))
            for each in examples_at(frame, rows, columns, weight)
        ]


def _join(batches):
    return [concatenate(at_offset) for at_offset in zip(*batches, strict=True)]


@cache
def examples_of(name):
    rng, batches = np.random.default_rng(0), []
    for sample in samples_of(name):
        kinds = np.stack([kinds_of_rain(frame) for frame in sample.coarse], axis=1)
        for level in range(sample.factor.bit_length() - 1):
            batches += _level_examples(sample, kinds, level, rng)
    return _join(batches)


def fit_law(names):
    """Return the mean of two fits, with and without the predictors that concern depth.

    So few radars cannot tell deep rain from a long step or from a country's kind of storm. One fit
    alone would carry that confusion to other places in full.
    """
    by_offset = _join([examples_of(name) for name in names])
    kept = np.ones((len(by_offset[0].predictors), 1), np.float32)
    kept[DEPTH_ROWS] = 0
    without = [each._replace(predictors=each.predictors * kept) for each in by_offset]
    fits = [fit_examples(each, np.random.default_rng(0)) for each in (by_offset, without)]
    law = symmetrised(Parameters(*(np.mean(pair, axis=0) for pair in zip(*fits, strict=True))))
    return builtin.Builtin(
        law=law._replace(noise_size=law.noise_size[LAW]),
        scale_slopes=np.append(law.noise_size[SCALES][:-1], SMALL_SCALE_SLOPE),
        kind_slopes=law.noise_size[KINDS].reshape(2, 3),
        filter_gains=np.array([1.0, 0]),
        persistence_slopes=np.zeros(3),
    )


@cache
def _wet_pairs(name, steps):
    """Return pairs of successive wet frames, spread over the record."""
    fields = summed(name, steps)
    wet = frame_totals(fields)[1:]
    wet = np.flatnonzero(wet > 0.1 * wet.max())
    firsts = wet[:: 1 + len(wet) * fields[0].size // 500_000]
    return fields[np.stack([firsts, firsts + 1], axis=1).ravel()]


def _anomaly_correlation(pairs, factor):
    anomaly = pairs - block_means(pairs, factor).repeat(factor, 1).repeat(factor, 2)
    known = np.isfinite(anomaly[::2] + anomaly[1::2])
    return np.corrcoef(anomaly[::2][known], anomaly[1::2][known])[0, 1]


def _excess_persistence(fitted, name, pairs):
    """Return the anomaly's lag-1 correlation less the observed one, at factor 16."""
    radar, pairs = RADARS[name], whole_blocks(pairs, 4)
    scales = (16, 16 * radar.km, radar.seconds)
    coarse = block_means(pairs, 16)
    lag_weights = moving_average(builtin.builtin_persistence(fitted, *scales))
    plan = plan_for_training(builtin.builtin_parameters(fitted, *scales), coarse, TRACE)
    # The pairs lie too far apart in time to share a draw.
    steps = np.cumsum(np.resize([2 * MAX_LAGS, 1], len(pairs)))
    keys = (steps[:, None] - np.arange(lag_weights.shape[1]))[None].astype(np.uint64)
    fine = downscale(coarse, keys, np.ones(len(pairs)), replace(plan, lag_weights=lag_weights))[0]
    return _anomaly_correlation(fine, 16) - _anomaly_correlation(pairs, 16)


def with_persistence(fitted, names):
    """Fit each level's persistence at several short steps, and a logistic curve through all.

    The curve is then raised until all the levels together persist as much as the radar does.
    """
    names = [name for name in names if RADARS[name].seconds < 3600]
    terms, correlations = [], []
    for name in names:
        radar = RADARS[name]
        factor = radar.scales[0][1]
        for steps in (count for count in (1, 2, 3, 6) if count * radar.seconds <= 1800):
            pairs, scales = (
                _wet_pairs(name, steps),
                (factor, radar.km * factor, steps * radar.seconds),
            )
            parameters = builtin.builtin_parameters(fitted, *scales)
            follows = np.arange(len(pairs)) % 2 == 1
            correlations.append(fit_persistence(parameters, pairs, follows, TRACE))
            terms.append(builtin.persistence_terms(*scales))
    terms, correlations = np.concatenate(terms), np.concatenate(correlations)
    curve = optimize.least_squares(lambda x: special.expit(terms @ x) - correlations, np.zeros(3)).x

    def raised(shift):
        return fitted._replace(persistence_slopes=curve + np.array([shift, 0, 0]))

    samples = {name: _wet_pairs(name, 1) for name in names}

    def excess(shift):
        # A small grid is mostly edge, so it counts less.
        return sum(
            np.sqrt(pairs[0].size) * _excess_persistence(raised(shift), name, pairs)
            for name, pairs in samples.items()
        )

    return raised(optimize.brentq(excess, -2, 4, xtol=0.02))


def fit(without=None):
    """Return the model, fitted on the radars of every country but the one named `without`."""
    names = [name for name, radar in RADARS.items() if radar.country != without]
    samples = [sample for name in names for sample in samples_of(name)]
    fitted = with_persistence(calibrate(fit_law(names), samples, TRACE), names)
    owners = ", ".join(dict.fromkeys(RADARS[name].owner for name in names))
    return model.builtin_to_dataset(fitted, TRACE, f"Fitted on radar from {owners}")


if __name__ == "__main__":
    save(fit(), "_cascade.neighbour", 5)
