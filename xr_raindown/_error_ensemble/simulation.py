"""Simulate true rain under the paper's model, on NumPy arrays in mm."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from xr_raindown._core.types import Array
from xr_raindown._error_ensemble.conditioning import (
    LATENT_RANGE,
    N_LATENT_NODES,
    add_kriged_residuals,
    latent_to_rain,
    sample_latent_at_gauges,
)
from xr_raindown._error_ensemble.error_distribution import PROBABILITIES, ErrorDistribution
from xr_raindown._error_ensemble.excess import spread_excess
from xr_raindown._error_ensemble.latent_field import LatentField
from xr_raindown._error_ensemble.vcopula import VCopula


@dataclass(frozen=True)
class Simulator:
    """The paper's model on one grid."""

    distribution: ErrorDistribution
    copula: VCopula
    shape: tuple[int, int]
    #: The height and width of a pixel.
    pixel_km: tuple[float, float]

    #: The number of steps whose keys a frame needs. Errors do not persist, so it is its own.
    n_lags = 1

    @cached_property
    def latent_field(self) -> LatentField:
        """The copula's latent field on this grid."""
        return LatentField(self.copula, self.shape, self.pixel_km)

    @cached_property
    def ratio_table(self) -> Array:
        """The (class, node) ratio of true to estimated rain, at evenly spaced latent values."""
        latent = np.linspace(-1, 1, N_LATENT_NODES) * LATENT_RANGE
        probabilities = self.copula.probability(latent)
        return np.array(
            [np.interp(probabilities, PROBABILITIES, ratios) for ratios in self.distribution.ratios]
        )

    def gaussian_field(self, key: np.uint64) -> Array:
        """Draw an unconditional latent field, by circulant embedding."""
        generator = np.random.Generator(np.random.Philox(key))
        field = self.latent_field
        return field.correlate(generator.standard_normal(field.padded_shape, np.float32))

    def to_rain(self, latent: Array, radar: Array, class_positions: Array, excess: Array) -> Array:
        """Return true rain in mm. All arguments have the same shape."""
        out = np.empty(latent.shape)
        latent_to_rain(
            latent.ravel(),
            (self.distribution.bias * radar).ravel(),
            class_positions.ravel(),
            excess.ravel(),
            self.ratio_table,
            out.ravel(),
        )
        return out

    def simulate_frame(
        self,
        radar: Array,
        *,
        gauge_pixels: Array,
        gauge_depths: Array,
        keys: Array,
        out: Array,
    ) -> None:
        """Write a (member, y, x) ensemble to `out`, given the gauges. `keys` is (member, key)."""
        radar_at_gauges = radar[tuple(gauge_pixels.T)]
        conditions = GaugeConditions(self, gauge_pixels, radar_at_gauges, gauge_depths)
        excess = conditions.spread_excess(np.arange(radar.shape[0]), np.arange(radar.shape[1]))
        class_positions = self.distribution.class_positions(radar)
        rows, columns = conditions.latent_pixels.T.copy()
        is_wet = bool((radar > 0).any())
        for key, member in zip(keys[:, 0], out, strict=True):
            latent = self.gaussian_field(key) if is_wet else np.zeros(radar.shape, np.float32)
            if len(rows):
                residuals = conditions.sample_latent(key) - latent[rows, columns]
                weights = np.einsum("ij,j->i", conditions.precision, residuals)
                add_kriged_residuals(latent, rows, columns, weights, self.latent_field.stencil)
            member[:] = self.to_rain(latent, radar, class_positions, excess)
            # The result is only close at the gauges: tables are interpolated, and a gauge under
            # light radar rain does not condition the field. So the readings are written in.
            member[tuple(conditions.pixels.T)] = conditions.depths


class GaugeConditions:
    """The constraints that the gauges put on one frame.

    `pixels` is (gauge, 2). `radar` and `depths` are the mm of the radar and the gauges there.
    A gauge is left out if either is missing.
    """

    def __init__(self, simulator: Simulator, pixels: Array, radar: Array, depths: Array) -> None:
        self.simulator = simulator
        distribution, copula = simulator.distribution, simulator.copula
        has_data = np.isfinite(radar + depths)
        radar = radar[has_data]
        self.pixels = pixels[has_data]
        self.depths = depths[has_data]
        positions = self.pixels * simulator.pixel_km
        distance_km = np.linalg.norm(positions[:, None] - positions, axis=-1)

        # Only a gauge under enough radar rain has a ratio, and so conditions the latent field.
        has_ratio = np.flatnonzero(radar >= distribution.threshold)
        self.latent_pixels = self.pixels[has_ratio]
        probabilities, self.is_dry = distribution.probabilities(
            radar[has_ratio], self.depths[has_ratio]
        )
        self.lower, self.upper = copula.pre_images(probabilities)
        latent_distance_km = distance_km[np.ix_(has_ratio, has_ratio)]
        correlations = copula.correlation(latent_distance_km) + 1e-7 * np.eye(len(has_ratio))
        self.precision = np.ascontiguousarray(linalg.inv(correlations))
        self.nearest = np.argsort(latent_distance_km, axis=1, kind="stable")

        # A ratio cannot give rain under dry radar, nor more than the largest fitted ratio does.
        # What a gauge has in excess of that is added around it.
        explained = distribution.bias * radar
        explained[has_ratio] *= distribution.quantiles(radar[has_ratio])[:, -1]
        self.excess = (self.depths - explained).clip(0)

    def sample_latent(self, key: np.uint64) -> Array:
        """Draw the latent field at `latent_pixels`."""
        slope = self.simulator.copula.k
        return sample_latent_at_gauges(
            self.lower, self.upper, self.is_dry, self.precision, self.nearest, slope, key
        )

    def spread_excess(self, rows: Array, columns: Array) -> Array:
        """Return the (row, column) mm to add. A gauge's excess fades out before the next gauge."""
        return spread_excess(self.excess, self.pixels, self.simulator.pixel_km, rows, columns)


def simulate_pixel(conditions: GaugeConditions, pixel: Array, radar: float, keys: Array) -> Array:
    """Return an ensemble at one pixel that has no gauge.

    It has the distribution that `simulate_frame` gives there, but costs no whole fields.
    """
    excess = np.full(len(keys), conditions.spread_excess(pixel[:1], pixel[1:]).item())
    if radar == 0:
        return excess
    simulator = conditions.simulator
    distance_km = np.linalg.norm((conditions.latent_pixels - pixel) * simulator.pixel_km, axis=1)
    correlations = simulator.copula.correlation(distance_km)
    weights = conditions.precision @ correlations
    kriging_means = np.array([weights @ conditions.sample_latent(key) for key in keys])
    kriging_std = np.sqrt(max(1 - float(weights @ correlations), 0.0))
    noise = np.random.Generator(np.random.Philox(keys[0])).standard_normal(len(keys))
    latent = (kriging_means + kriging_std * noise).astype(np.float32)

    depths = np.full(len(keys), radar)
    return simulator.to_rain(latent, depths, simulator.distribution.class_positions(depths), excess)
