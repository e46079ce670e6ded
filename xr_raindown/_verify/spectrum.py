"""Power spectra of (y, x) fields, averaged in rings."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xr_raindown._core.types import Array


@dataclass(frozen=True)
class Rings:
    """Half-octave rings of wavenumber, for fields of this `shape`.

    One edge lies at the wavelength of two coarse cells, each of which is `factor` pixels wide.
    """

    shape: tuple[int, int]
    factor: int = 1

    @cached_property
    def _edges(self) -> Array:
        """The rings' edges in cycles a pixel, counted in half octaves from two coarse cells."""
        # Waves longer than half the grid are left out, since the taper leaks the mean into them.
        first = min(0, int(np.ceil(2 * np.log2(4 * self.factor / min(self.shape)))))
        last = int(2 * np.log2(self.factor) + 1e-9)
        half_octaves = np.arange(first, last + 1)
        return np.asarray(0.5 / self.factor * 2 ** (half_octaves / 2))

    @cached_property
    def _ring_numbers(self) -> Array:
        """The ring of each Fourier coefficient, from 1. Those inside the first ring have 0."""
        along_y, along_x = np.fft.fftfreq(self.shape[0]), np.fft.rfftfreq(self.shape[1])
        wavenumbers = np.hypot(along_y[:, None], along_x).ravel()
        return np.asarray(np.digitize(wavenumbers, self._edges))

    @cached_property
    def _taper(self) -> Array:
        """A mild window, scaled so that white noise has its variance at every wavenumber."""
        height, width = self.shape
        window = np.outer(np.hanning(height), np.hanning(width)) ** 0.25
        return np.asarray(window / np.linalg.norm(window))

    def _sum_by_ring(self, values: Array | None) -> Array:
        """Sum one value for each Fourier coefficient. With None, count the coefficients."""
        return np.bincount(self._ring_numbers, values, len(self._edges) + 1)[1:-1]

    @cached_property
    def _counts(self) -> Array:
        return self._sum_by_ring(None)

    @property
    def wavelengths(self) -> Array:
        """The geometric middle of each ring that is not empty, in pixels, longest first."""
        return np.asarray((self._edges[1:] * self._edges[:-1])[self._counts > 0] ** -0.5)

    def power(self, field: Array) -> Array:
        """Return the mean power at each of `wavelengths`. Missing pixels count as zero."""
        from scipy import fft

        coefficients = fft.rfft2(np.where(np.isnan(field), 0, field) * self._taper).ravel()
        sums = self._sum_by_ring(coefficients.real**2 + coefficients.imag**2)
        not_empty = self._counts > 0
        return np.asarray(sums[not_empty] / self._counts[not_empty])
