"""Simulate true rain under the intermittent model, on NumPy arrays in mm.

A member's random keys are those of the step and of the steps before it, and last one that is the
same in every step.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, ndimage, special

from xr_raindown._core.types import Array
from xr_raindown._error_ensemble.conditioning import add_kriged_residuals
from xr_raindown._error_ensemble.excess import spread_excess
from xr_raindown._error_ensemble.intermittent.lookup import normal_scores, read_depths
from xr_raindown._error_ensemble.intermittent.neighbourhood import blend_frame
from xr_raindown._error_ensemble.intermittent.noise import lag_weights, persistent_noise
from xr_raindown._error_ensemble.intermittent.parameters import SCORES, Parameters
from xr_raindown._error_ensemble.intermittent.sampler import sample_chain
from xr_raindown._error_ensemble.latent_field import LatentField

#: The latent values at which rain is tabulated.
_LATENT = np.linspace(-5.5, 5.5, 1101)
#: A longer structure than this many diagonals of the grid is shortened, to save padding.
_MAX_RANGE_DIAGONALS = 1.5
#: A pixel under this share of the threshold may be made dry.
_TRACE = 0.5
#: A pixel's latent error is this mean, along each axis, of the errors at points. The roughness
#: that it removes is a point's and not a pixel's, so it counts as mismatch.
_PIXEL_MEAN = np.array([1, 4, 1]) / 6
#: At a single pixel, each Markov chain gives this many members.
_MEMBERS_PER_CHAIN = 25
#: The random streams of one member and step.
_FIELD, _SHARED, _AT_GAUGES, _AT_PIXELS = range(4)


@dataclass(frozen=True)
class IntermittentSimulator:
    """The intermittent model on one grid."""

    parameters: Parameters
    shape: tuple[int, int]
    #: The height and width of a pixel.
    pixel_km: tuple[float, float]
    #: Whether members take each gauge's reading at its pixel.
    exact_at_gauges: bool = True
    #: Whether members are what a gauge would read in each pixel, and not the pixel's rain.
    add_mismatch: bool = False

    @property
    def n_lags(self) -> int:
        """The number of steps whose keys a frame needs, counting its own."""
        persistence = self.parameters.persistence
        return len(lag_weights(max(persistence.field, persistence.mismatch)))

    @cached_property
    def _split_field(self) -> tuple[LatentField, float, float]:
        """Return the part of the field that varies, its variance, and that of a constant part.

        Within the grid, a very long structure is nearly a shorter one of the same slope, plus a
        value that all pixels share.
        """
        copula = self.parameters.copula
        longest = _MAX_RANGE_DIAGONALS * float(np.hypot(*np.multiply(self.shape, self.pixel_km)))
        r1, r2 = min(copula.r1, longest), min(copula.r2, longest)
        s1, s2 = copula.s1 * r1 / copula.r1, copula.s2 * r2 / copula.r2
        # With nothing but a nugget, any structure serves, since it gets no variance.
        varying = copula._replace(s0=0.0, s1=s1 if s1 + s2 else 1.0, s2=s2, r1=r1, r2=r2)
        variance = (s1 + s2) / (copula.s0 + copula.s1 + copula.s2)
        shared = max(0.0, 1 - copula.nugget - variance)
        return LatentField(varying, self.shape, self.pixel_km), variance, shared

    @property
    def latent_field(self) -> LatentField:
        """The part of the field's error that varies over the grid, with unit variance."""
        return self._split_field[0]

    def covariance(self, distance_km: Array) -> Array:
        """Return the covariance of the field's error, which has no nugget."""
        field, variance, shared = self._split_field
        return variance * field.copula.correlation(distance_km) + shared

    @cached_property
    def gauge_table(self) -> Array:
        """The (row, node) mm that a gauge reads, at each latent value with its mismatch."""
        scores = special.ndtri(self.parameters.copula.probability(_LATENT).clip(1e-9, 1 - 1e-9))
        return np.array([np.interp(scores, SCORES, row) for row in self.parameters.table.depths])

    @property
    def _pixel_variance(self) -> float:
        """The variance of the field's latent error, after `_PIXEL_MEAN`."""
        weights = np.convolve(_PIXEL_MEAN, _PIXEL_MEAN)
        lags = np.arange(len(weights)) - len(weights) // 2
        distance_km = np.hypot(self.pixel_km[0] * lags[:, None], self.pixel_km[1] * lags)
        return float(weights @ self.covariance(distance_km) @ weights)

    @cached_property
    def pixel_table(self) -> Array:
        """The (row, node) mm in a pixel: the mean of what gauges would read in it."""
        variance = self._pixel_variance
        spacing = _LATENT[1] - _LATENT[0]
        means = ndimage.gaussian_filter1d(
            self.gauge_table, max(np.sqrt(abs(1 - variance)) / spacing, 1e-3), mode="nearest"
        )
        density = np.exp(-(_LATENT**2) / (2 * max(variance, spacing**2)))
        density /= density.sum()
        gauge_density = np.exp(-(_LATENT**2) / 2)
        dry_shares = (self.gauge_table == 0) @ gauge_density / gauge_density.sum()
        for row, dry_share in zip(means, dry_shares, strict=True):
            # A mean is never quite 0, so traces are made dry and their water goes to the rest.
            # A pixel is not dry more often than a gauge in it.
            total, order = row @ density, np.argsort(row, kind="stable")
            driest = order[np.cumsum(density[order]) < min(dry_share, 1 - 1e-6)]
            row[driest[row[driest] < _TRACE * self.parameters.threshold]] = 0
            row *= total / max(row @ density, 1e-300)
        return np.asarray(means)

    def draw_field(self, keys: Array) -> Array:
        """Draw the field's latent error."""
        field, variance, shared = self._split_field
        persistence = self.parameters.persistence.field
        n_rows, n_columns = field.padded_shape
        noise = persistent_noise(keys, _FIELD, persistence, n_rows * n_columns)
        latent = field.correlate(noise.reshape(n_rows, n_columns))
        latent *= math.sqrt(variance)
        latent += math.sqrt(shared) * persistent_noise(keys, _SHARED, persistence, 1)
        return latent

    def draw_mismatch(self, keys: Array, stream: int, size: int) -> Array:
        """Draw the latent mismatch of `size` gauges with their pixels."""
        persistence, nugget = self.parameters.persistence, self.parameters.copula.nugget
        changing = persistent_noise(keys, stream, persistence.mismatch, size)
        lasting = persistent_noise(keys[-1:], stream, 0.0, size)
        share = persistence.lasting_share
        return np.asarray(
            math.sqrt(nugget * (1 - share)) * changing + math.sqrt(nugget * share) * lasting
        )

    def krige(self, latent: Array, pixels: Array, weights: Array) -> None:
        """Add to `latent` each gauge's weight times its covariance with every pixel."""
        field, variance, shared = self._split_field
        rows, columns = pixels.T.copy()
        add_kriged_residuals(latent, rows, columns, variance * weights, field.stencil)
        latent += np.float32(shared * weights.sum())

    def to_rain(self, latent: Array, positions: Array, factors: Array) -> Array:
        """Return mm from 1-D latent values, at the places in the table that `locate` gave."""
        nodes = (latent.astype(np.float32) - float(_LATENT[0])) / float(_LATENT[1] - _LATENT[0])
        out = np.empty(len(latent))
        table = self.gauge_table if self.add_mismatch else self.pixel_table
        read_depths(nodes, positions, factors, table, out)
        return out

    def simulate_frame(
        self, radar: Array, *, gauge_pixels: Array, gauge_depths: Array, keys: Array, out: Array
    ) -> None:
        """Write a (member, y, x) ensemble to `out`. `keys` is (member, key)."""
        estimates = blend_frame(radar, self.parameters.blend, self.pixel_km)
        gauges = Conditions(self, gauge_pixels, estimates[tuple(gauge_pixels.T)], gauge_depths)
        at_gauges = tuple(gauges.pixels.T)
        excess = gauges.spread_excess(np.arange(self.shape[0]), np.arange(self.shape[1]))
        positions, factors = self.parameters.table.locate(estimates.ravel())
        can_rain = self.gauge_table[0].any() or bool((estimates > 0).any())
        for member_keys, member in zip(keys, out, strict=True):
            latent = self.draw_field(member_keys) if can_rain else np.zeros(self.shape, np.float32)
            if can_rain and len(gauges.pixels):
                # All gauges get a draw, so that each keeps its own while others have gaps.
                mismatch = self.draw_mismatch(member_keys, _AT_GAUGES, len(gauge_pixels))
                simulated = latent[at_gauges] + mismatch[gauges.has_data]
                residuals = gauges.sample(member_keys[0], 1)[0] - simulated
                self.krige(latent, gauges.pixels, np.einsum("ij,j->i", gauges.precision, residuals))
            if self.add_mismatch:
                mismatch = self.draw_mismatch(member_keys, _AT_PIXELS, latent.size)
                latent += mismatch.reshape(self.shape)
            else:
                for axis in (0, 1):
                    latent = ndimage.correlate1d(latent, _PIXEL_MEAN, axis, mode="nearest")
            rain = self.to_rain(latent.ravel(), positions, factors)
            member[:] = rain.reshape(self.shape) + excess
            if self.exact_at_gauges:
                member[at_gauges] = gauges.depths


class Conditions:
    """The constraints that the gauges put on one frame.

    `pixels` is (gauge, 2). `estimates` and `depths` are the blended mm and the gauges' mm there.
    A gauge is left out if either is missing.
    """

    def __init__(
        self, simulator: IntermittentSimulator, pixels: Array, estimates: Array, depths: Array
    ) -> None:
        self.simulator = simulator
        table, copula = simulator.parameters.table, simulator.parameters.copula
        self.has_data = np.isfinite(estimates + depths)
        self.pixels, self.depths = pixels[self.has_data], depths[self.has_data]
        estimates = estimates[self.has_data].astype(float)
        rows, factors = table.locate(estimates)
        largest = factors * np.interp(rows, np.arange(len(table.depths)), table.depths[:, -1])
        self.excess = (self.depths - largest).clip(0)
        # Where the model allows hardly any rain, a wet gauge has the top score. As a value, that
        # would multiply the rain around it. As a dry gauge's upper limit, it leaves the field free.
        is_unexplained = (self.excess > 0) & (largest < simulator.parameters.threshold)
        self.is_dry = (self.depths <= 0) | is_unexplained
        scores = normal_scores(table, estimates, self.depths)
        self.limits = np.array(copula.pre_images(special.ndtr(scores)))

        positions = self.pixels * simulator.pixel_km
        self.distance_km = np.linalg.norm(positions[:, None] - positions, axis=-1)
        self.nearest = np.argsort(self.distance_km, axis=1, kind="stable")
        nugget = (copula.nugget + 1e-7) * np.eye(len(positions))
        self.precision = np.ascontiguousarray(
            linalg.inv(simulator.covariance(self.distance_km) + nugget)
        )
        dry = np.flatnonzero(self.is_dry)
        given_wet = linalg.inv(self.precision[np.ix_(dry, dry)])
        self.directions = np.zeros((len(dry), 2, len(positions)))
        self.directions[:, 0, dry] = given_wet
        self.directions[:, 1] = given_wet @ self.precision[dry]

    def sample(self, key: np.uint64, count: int) -> Array:
        """Draw (count, gauge) latent values at the gauges, mismatch included, from one chain."""
        out = np.empty((count, len(self.pixels)))
        slope = self.simulator.parameters.copula.k
        sample_chain(
            self.limits, self.is_dry, self.precision, self.directions, self.nearest, slope, key, out
        )
        return out

    def spread_excess(self, rows: Array, columns: Array) -> Array:
        """Return the (row, column) mm to add around gauges that exceed the whole table."""
        return spread_excess(self.excess, self.pixels, self.simulator.pixel_km, rows, columns)

    def simulate_pixel(self, pixel: Array, estimate: float, keys: Array, members: int) -> Array:
        """Return an ensemble at one pixel that has no gauge. All members share the `keys`.

        It has the distribution that `simulate_frame` gives there, but costs no whole fields.
        """
        simulator = self.simulator
        parameters = simulator.parameters
        distance_km = np.linalg.norm((self.pixels - pixel) * simulator.pixel_km, axis=1)
        covariances = simulator.covariance(distance_km)
        weights = self.precision @ covariances
        chains = [
            self.sample(keys[0] ^ np.uint64(first + 1), min(_MEMBERS_PER_CHAIN, members - first))
            for first in range(0, members, _MEMBERS_PER_CHAIN)
        ]
        # What kriging leaves comes partly from the field, and partly from mismatches.
        nugget = parameters.copula.nugget
        of_field = max(0.0, float(1 - nugget - weights @ covariances - nugget * weights @ weights))
        n_mismatches = weights @ weights + simulator.add_mismatch
        latent = (
            np.concatenate(chains) @ weights
            + np.sqrt(of_field)
            * persistent_noise(keys, _FIELD, parameters.persistence.field, members)
            + np.sqrt(n_mismatches) * simulator.draw_mismatch(keys, _AT_PIXELS, members)
        )
        rain = simulator.to_rain(latent, *parameters.table.locate(np.full(members, estimate)))
        return np.asarray(rain + self.spread_excess(pixel[:1], pixel[1:]).item())
