"""Simulate true rain for one frame of estimates, on bare arrays in mm."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, linalg

from xr_raindown._core.types import Array
from xr_raindown._error_ensemble import conditioning as kernels
from xr_raindown._error_ensemble.error_distribution import CHANCES, Margin
from xr_raindown._error_ensemble.vcopula import Dependence

#: Cells in the padded grid of the Fourier transform.
MAX_CELLS = 100_000_000
#: Rain that the ratio cannot explain is spread over at most this many pixels from its gauge.
_PATCH = 4.0


@dataclass(frozen=True)
class Simulator:
    """A model on one grid."""

    margin: Margin
    dependence: Dependence
    shape: tuple[int, int]
    #: A pixel's height and width in km.
    sides: tuple[float, float]

    @property
    def _reach(self) -> list[int]:
        return [int(self.dependence.reach / side) for side in self.sides]

    @property
    def padded(self) -> tuple[int, int]:
        """A torus on which no two pixels of the grid meet round the back."""
        height, width = (n + reach for n, reach in zip(self.shape, self._reach, strict=True))
        return fft.next_fast_len(height), fft.next_fast_len(width, real=True)

    def _at_lags(self, rows: Array, columns: Array) -> Array:
        return self.dependence.correlation(
            np.hypot(self.sides[0] * rows[:, None], self.sides[1] * columns)
        )

    @cached_property
    def amplitudes(self) -> Array:
        """The root of the spectrum. Summing both ways round the torus keeps that positive."""
        ways = [(np.arange(size), np.arange(size) - size) for size in self.padded]
        wrapped = sum(
            self._at_lags(rows, columns).astype(np.float32)
            for rows in ways[0]
            for columns in ways[1]
        )
        return np.asarray(np.sqrt(fft.rfft2(np.asarray(wrapped)).real.clip(0)))

    @cached_property
    def stencil(self) -> Array:
        rows, columns = (
            min(n - 1, reach) for n, reach in zip(self.shape, self._reach, strict=True)
        )
        return self._at_lags(np.arange(-rows, rows + 1), np.arange(-columns, columns + 1)).astype(
            np.float32
        )

    @cached_property
    def table(self) -> Array:
        chances = self.dependence.chance(
            np.linspace(-1, 1, kernels.N_LATENT) * kernels.LATENT_RANGE
        )
        return np.array([np.interp(chances, CHANCES, ratios) for ratios in self.margin.ratios])

    def gaussian_field(self, key: np.uint64) -> Array:
        """Draw a standard field by circulant embedding."""
        white = np.random.Generator(np.random.Philox(key)).standard_normal(self.padded, np.float32)
        spectrum = fft.rfft2(white)
        spectrum *= self.amplitudes
        return np.ascontiguousarray(
            fft.irfft2(spectrum, self.padded)[: self.shape[0], : self.shape[1]]
        )

    def rain(self, latent: Array, radar: Array, places: Array, added: Array) -> Array:
        out = np.empty(latent.shape)
        flat = (latent.ravel(), (self.margin.bias * radar).ravel(), places.ravel(), added.ravel())
        kernels.to_rain(*flat, self.table, out.ravel())
        return out


class Conditions:
    """What the gauges say in one frame. `pixels` is (gauge, 2), and depths are mm."""

    def __init__(self, simulator: Simulator, pixels: Array, radar: Array, gauge: Array) -> None:
        self.simulator, margin = simulator, simulator.margin
        known = np.isfinite(radar + gauge)
        self.pixels, radar, self.gauge = pixels[known], radar[known], gauge[known]
        positions = self.pixels * simulator.sides
        km = np.linalg.norm(positions[:, None] - positions, axis=-1)

        self.used = used = np.flatnonzero(radar >= margin.threshold)
        chances, self.dry = margin.chances(radar[used], self.gauge[used])
        self.limits = simulator.dependence.pre_images(chances)
        among = km[np.ix_(used, used)]
        matrix = simulator.dependence.correlation(among) + 1e-7 * np.eye(len(used))
        self.precision = np.ascontiguousarray(linalg.inv(matrix))
        self.nearest = np.argsort(among, axis=1, kind="stable")

        # No ratio gives rain under dry radar, or past the largest seen. That rain is added.
        explained = margin.bias * radar
        explained[used] *= margin.quantiles(radar[used])[:, -1]
        self.excess = (self.gauge - explained).clip(0)
        np.fill_diagonal(km, np.inf)
        self.radii = km.min(axis=1, initial=_PATCH * max(simulator.sides))

    def sample(self, key: np.uint64) -> Array:
        """Draw the Gaussian field at the gauges that condition it."""
        k = self.simulator.dependence.k
        return kernels.sample_gauges(*self.limits, self.dry, self.precision, self.nearest, k, key)

    def added(self, rows: Array, columns: Array) -> Array:
        """Return the added rain on these pixels. Each gauge's fades out before the next gauge."""
        total, (height, width) = np.zeros((len(rows), len(columns))), self.simulator.sides
        for gauge in np.flatnonzero(self.excess):
            dy, dx = (
                (rows - self.pixels[gauge, 0]) * height,
                (columns - self.pixels[gauge, 1]) * width,
            )
            near_y, near_x = (
                np.flatnonzero(np.abs(apart) < self.radii[gauge]) for apart in (dy, dx)
            )
            share = (1 - np.hypot(dy[near_y, None], dx[near_x]) / self.radii[gauge]).clip(0)
            total[np.ix_(near_y, near_x)] += self.excess[gauge] * share**2 * (3 - 2 * share)
        return total


def simulate_frame(
    simulator: Simulator, radar: Array, pixels: Array, gauge: Array, keys: Array, out: Array
) -> None:
    """Write a (member, y, x) ensemble, conditioned on any of the gauges that have values."""
    given = Conditions(simulator, pixels, radar[tuple(pixels.T)], gauge)
    added = given.added(np.arange(radar.shape[0]), np.arange(radar.shape[1]))
    places, (rows, columns) = simulator.margin.place(radar), given.pixels[given.used].T.copy()
    is_wet = bool((radar > 0).any())
    for key, member in zip(keys, out, strict=True):
        latent = simulator.gaussian_field(key) if is_wet else np.zeros(radar.shape, np.float32)
        if len(rows):
            misses = given.sample(key) - latent[rows, columns]
            weights = np.einsum("ij,j->i", given.precision, misses)
            kernels.add_kriged(latent, rows, columns, weights, simulator.stencil)
        member[:] = simulator.rain(latent, radar, places, added)
        # Tables are interpolated, and light radar conditions nothing, so this makes it exact.
        member[tuple(given.pixels.T)] = given.gauge


def simulate_pixel(given: Conditions, pixel: Array, radar: float, keys: Array) -> Array:
    """Return an ensemble at one pixel that has no gauge, with the distribution of the fields'."""
    simulator = given.simulator
    km = np.linalg.norm((given.pixels[given.used] - pixel) * simulator.sides, axis=1)
    correlations = simulator.dependence.correlation(km)
    weights = given.precision @ correlations
    noise = np.random.Generator(np.random.Philox(keys[0])).standard_normal(len(keys))
    means = np.array([weights @ given.sample(key) for key in keys])
    latent = (means + np.sqrt(max(1 - float(weights @ correlations), 0.0)) * noise).astype(
        np.float32
    )
    depths, added = (
        np.full(len(keys), radar),
        np.full(len(keys), given.added(pixel[:1], pixel[1:]).item()),
    )
    return simulator.rain(latent, depths, simulator.margin.place(depths), added)
