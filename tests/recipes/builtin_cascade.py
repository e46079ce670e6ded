"""Fit the built-in cascade model:  python -m tests.recipes.builtin_cascade

One isotropic law is fitted to parents from every radar, interval and level. The size of its noise
depends on the interval, the scale and the coarse field's kind of rain. The whole cascade is then
calibrated, and last its persistence is fitted at steps under an hour.
"""

from functools import cache

import numpy as np
from scipy import optimize, special

from tests.recipes.cascade_calibration import calibrate
from tests.recipes.radar_samples import RADARS, importance, samples_of, summed
from tests.recipes.radars import save
from xr_raindown._cascade.neighbour import builtin, model
from xr_raindown._cascade.neighbour.energy_score import fit_examples
from xr_raindown._cascade.neighbour.fit import fit_persistence
from xr_raindown._cascade.neighbour.parameters import Parameters, symmetrised
from xr_raindown._cascade.neighbour.surroundings import kinds_of_rain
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


def fit_persistence_slopes(fitted, names):
    """Fit each level's persistence at several short steps, and a logistic curve through all."""
    terms, correlations = [], []
    for name in names:
        radar = RADARS[name]
        factor = radar.scales[0][1]
        for steps in (count for count in (1, 2, 3, 6) if count * radar.seconds <= 1800):
            fields, seconds = summed(name, steps), steps * radar.seconds
            # Wet pairs of frames, spread over the record.
            wet = np.nansum(fields, axis=(1, 2))[1:]
            wet = np.flatnonzero(wet > 0.1 * wet.max())
            firsts = wet[:: 1 + len(wet) * fields[0].size // 500_000]
            pairs = fields[np.stack([firsts, firsts + 1], axis=1).ravel()]
            follows = np.arange(len(pairs)) % 2 == 1
            parameters = builtin.builtin_parameters(fitted, factor, radar.km * factor, seconds)
            correlations.append(fit_persistence(parameters, pairs, follows, TRACE))
            terms.append(builtin.persistence_terms(factor, radar.km * factor, seconds))
    terms, correlations = np.concatenate(terms), np.concatenate(correlations)
    return optimize.least_squares(lambda x: special.expit(terms @ x) - correlations, np.zeros(3)).x


def fit(without=None):
    """Return the model, fitted on the radars of every country but the one named `without`."""
    names = [name for name, radar in RADARS.items() if radar.country != without]
    samples = [sample for name in names for sample in samples_of(name)]
    fitted = calibrate(fit_law(names), samples, TRACE)
    fitted = fitted._replace(persistence_slopes=fit_persistence_slopes(fitted, names))
    owners = ", ".join(dict.fromkeys(RADARS[name].owner for name in names))
    return model.builtin_to_dataset(fitted, TRACE, f"Fitted on radar from {owners}")


if __name__ == "__main__":
    save(fit(), "_cascade.neighbour", 5)
