"""A Gaussian field with the copula's correlation, made by circulant embedding."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from xr_raindown._core.types import Array
from xr_raindown._error_ensemble.vcopula import VCopula


@dataclass(frozen=True)
class LatentField:
    """The correlation of a copula's latent field on one grid."""

    copula: VCopula
    shape: tuple[int, int]
    #: The height and width of a pixel.
    pixel_km: tuple[float, float]

    @property
    def _range_in_pixels(self) -> tuple[int, int]:
        height, width = self.pixel_km
        return int(self.copula.range_km / height), int(self.copula.range_km / width)

    @property
    def padded_shape(self) -> tuple[int, int]:
        """A periodic grid so large that no two pixels are correlated across its edges."""
        range_y, range_x = self._range_in_pixels
        return (
            fft.next_fast_len(self.shape[0] + range_y),
            fft.next_fast_len(self.shape[1] + range_x, real=True),
        )

    def _correlation_at_lags(self, row_lags: Array, column_lags: Array) -> Array:
        """Return the (row lag, column lag) correlations in float32. Lags are in pixels."""
        height, width = self.pixel_km
        distance_km = np.hypot(height * row_lags[:, None], width * column_lags)
        return self.copula.correlation(distance_km).astype(np.float32)

    @cached_property
    def amplitudes(self) -> Array:
        """The square root of the latent field's power spectrum on the padded grid."""
        n_rows, n_columns = self.padded_shape
        # Summing the correlation both ways round the periodic grid keeps the spectrum positive.
        quadrant = self._correlation_at_lags(np.arange(n_rows + 1), np.arange(n_columns + 1))
        periodic = np.zeros((n_rows, n_columns), np.float32)
        for row_lags in (slice(n_rows), slice(n_rows, 0, -1)):
            for column_lags in (slice(n_columns), slice(n_columns, 0, -1)):
                periodic += quadrant[row_lags, column_lags]
        return np.asarray(np.sqrt(fft.rfft2(periodic).real.clip(0)))

    @cached_property
    def stencil(self) -> Array:
        """The correlation of a central pixel with all those in range, for kriging."""
        range_y, range_x = self._range_in_pixels
        half_y = min(self.shape[0] - 1, range_y)
        half_x = min(self.shape[1] - 1, range_x)
        return self._correlation_at_lags(
            np.arange(-half_y, half_y + 1), np.arange(-half_x, half_x + 1)
        )

    def correlate(self, noise: Array) -> Array:
        """Turn white float32 noise on the padded grid into a field on the grid."""
        spectrum = fft.rfft2(noise)
        spectrum *= self.amplitudes
        padded = fft.irfft2(spectrum, noise.shape)
        return np.ascontiguousarray(padded[: self.shape[0], : self.shape[1]])
