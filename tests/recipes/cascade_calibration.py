"""Tune a few numbers of the built-in cascade, by running it whole beside the radar.

The law is fitted on true parents but runs on simulated ones, so its errors compound.
"""

import numpy as np
from scipy import fft

from tests.recipes.radar_samples import importance
from xr_raindown._cascade.neighbour.builtin import builtin_parameters
from xr_raindown._cascade.neighbour.fit import plan_for_training
from xr_raindown._cascade.neighbour.tiles import downscale
from xr_raindown._core.numerics.block_means import block_means

#: How far each tuned number may be expected to move, in the order of `shifted`.
SPREADS = np.array([1, 1, 2, 2, 0.6, 0.4, 0.4])
#: The errors that count alike: CRPS, earth mover's distance, the tail, the wet area, the jumps
#: at every coarse cell, fourth pixel and second pixel, the roughness of the square root at one and
#: four pixels, the share of rain at the cells' edges, and then each ring of the spectrum in dB.
TOLERANCES = np.array([0.008, 0.008, 0.1, 0.03, 0.03, 0.03, 0.015, 0.15, 0.04, 0.025, *[1.8] * 8])
#: The spectrum is aimed this many dB below the radar's, from its first ring to its last. The
#: radar's power lies in a few peaks and in clutter, and to match it makes ordinary rain too rough.
SHORTFALL_DB = (0.6, 3.0)


def shifted(builtin, steps):
    size, first_size, peakedness, first_peakedness, contrast = steps[:5]
    return builtin._replace(
        law=builtin.law._replace(noise_size=builtin.law.noise_size + np.array([size, 0, 0, 0, 0])),
        scale_slopes=builtin.scale_slopes + np.array([first_size, 0, 0, 0]),
        kind_slopes=builtin.kind_slopes
        + np.array([[peakedness, contrast, 0], [first_peakedness, 0, 0]]),
        filter_gains=builtin.filter_gains + steps[5:],
    )


class Judge:
    """Compares two members of the cascade with one sample."""

    def __init__(self, sample, trace):
        self.sample, self.trace, factor = sample, trace, sample.factor
        height, width = sample.fine.shape[1:]
        self.taper = np.float32(np.outer(np.hanning(height), np.hanning(width)) ** 0.25)
        frequency = np.hypot(fft.fftfreq(height)[:, None], fft.rfftfreq(width))
        edges = 0.5 / factor * 2 ** np.arange(0, np.log2(factor) + 0.01, 0.5)
        self.rings = np.digitize(frequency, edges).ravel()
        self.rainy = sample.coarse >= 0.1
        self.pixels, self.statistics = self.describe(sample.fine[None])
        self.sorted = np.sort(self.pixels)
        self.flat_error = np.abs(self.pixels - sample.coarse[self.rainy][:, None]).mean()

    def describe(self, members):
        """Return the (member, cell, pixel) depths of rainy cells, and the fields' statistics."""
        factor, fields = self.sample.factor, np.nan_to_num(members)
        _, rows, columns = self.rainy.shape
        cells = fields.reshape(len(fields), -1, rows, factor, columns, factor).swapaxes(3, 4)
        pixels = cells[:, self.rainy].reshape(len(fields), -1, factor**2)
        count = pixels.size // 500
        tail = np.partition(pixels.ravel(), -count)[-count:].mean()
        jumps = [np.abs(np.diff(fields, axis=axis)).mean((0, 1, 5 - axis)) for axis in (2, 3)]
        seams = [
            sum(jump[period - 1 :: period].mean() for jump in jumps) / sum(map(np.mean, jumps))
            for period in (factor, 4, 2)
        ]
        mean_cell = pixels.mean(axis=(0, 1)).reshape(factor, factor)
        at_edges = (mean_cell[[0, -1]].mean() + mean_cell[:, [0, -1]].mean()) / mean_cell.mean()
        roots = np.sqrt(fields)
        roughness = [np.abs(np.diff(each)).mean() for each in (roots, block_means(roots, 4))]
        power = (np.abs(fft.rfft2(fields * self.taper)) ** 2).mean(axis=(0, 1))
        decibels = 10 * np.log10(np.bincount(self.rings, power.ravel())[1:-1])
        logs = np.log([tail, (fields >= 0.15).mean(), *seams, *roughness, at_edges])
        return pixels, np.concatenate([logs, decibels])

    def errors(self, builtin):
        """Return the errors in the order of `TOLERANCES`, each over its tolerance."""
        sample, n_frames = self.sample, len(self.sample.coarse)
        parameters = builtin_parameters(builtin, sample.factor, sample.cell_km, sample.seconds)
        parameters.roughness_floors[1:] = 0
        keys = np.arange(2 * n_frames, dtype=np.uint64).reshape(2, -1)
        plan = plan_for_training(parameters, sample.coarse, self.trace)
        pixels, statistics = self.describe(downscale(sample.coarse, keys, np.ones(n_frames), plan))
        crps = np.abs(pixels - self.pixels).mean() - np.abs(pixels[0] - pixels[1]).mean() / 2
        distance = np.abs(np.sort(pixels) - self.sorted).mean()
        differences = statistics - self.statistics
        differences[8:] += np.linspace(*SHORTFALL_DB, len(differences) - 8)
        if sample.is_native:
            # The detail of a radar's own pixels is largely speckle and rounding.
            differences[-2:] *= 0.4
        errors = np.concatenate([np.array([crps, distance]) / self.flat_error, differences])
        return np.pad(errors, (0, len(TOLERANCES) - len(errors))) / TOLERANCES


def calibrate(builtin, samples, trace):
    """Return the model of least loss, by damped Gauss-Newton steps with one Jacobian.

    The two scores count as they are. The other errors count by Cauchy's loss, so that one odd
    radar does not rule.
    """
    judges = [Judge(sample, trace) for sample in samples]
    weights = np.array([importance(sample.name) for sample in samples])[:, None]

    def evaluate(point):
        errors = np.array([judge.errors(shifted(builtin, point * SPREADS)) for judge in judges])
        losses = np.hstack([errors[:, :2], np.log1p(errors[:, 2:] ** 2 / 2)])
        return 2 * np.sum(weights * losses) + point @ point, errors

    point, identity, damping = np.zeros(len(SPREADS)), np.eye(len(SPREADS)), 4.0
    loss, errors = evaluate(point)
    slopes = np.stack([(evaluate(0.04 * unit)[1] - errors) / 0.04 for unit in identity], axis=-1)
    for _ in range(7):
        trust = weights / (1 + errors**2 / 2)
        pulls = trust * errors
        # The scores' slopes are constant. They get a little curvature, to keep the steps modest.
        pulls[:, :2], trust[:, :2] = weights, 0.3 * weights
        hessian = np.einsum("se,sei,sej->ij", trust, slopes, slopes) + (1 + damping) * identity
        gradient = np.einsum("se,sei->i", pulls, slopes) + point
        trial = point - np.linalg.solve(hessian, gradient)
        trial_loss, trial_errors = evaluate(trial)
        if trial_loss < loss:
            point, loss, errors, damping = trial, trial_loss, trial_errors, damping / 2
        else:
            damping *= 4
    return shifted(builtin, point * SPREADS)
