"""Power spectra of (y, x) fields, averaged in rings."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xr_raindown._core.types import Array


@dataclass(frozen=True)
class Rings:
    """Half-octave rings of wavenumber, with an edge at two cells of `factor` pixels."""

    shape: tuple[int, int]
    factor: int = 1

    @cached_property
    def _edges(self) -> Array:
        """In cycles a pixel. The taper leaks the mean into waves longer than half the grid."""
        first = min(0, int(np.ceil(2 * np.log2(4 * self.factor / min(self.shape)))))
        halves = np.arange(first, int(2 * np.log2(self.factor) + 1e-9) + 1)
        return np.asarray(0.5 / self.factor * 2 ** (halves / 2))

    @cached_property
    def _ring(self) -> Array:
        """Each wavenumber's ring, from 1. Those inside the first have 0."""
        along_y, along_x = np.fft.fftfreq(self.shape[0]), np.fft.rfftfreq(self.shape[1])
        return np.asarray(np.digitize(np.hypot(along_y[:, None], along_x).ravel(), self._edges))

    @cached_property
    def _taper(self) -> Array:
        """A mild window, scaled so that white noise has its variance at every wavenumber."""
        window = np.outer(*map(np.hanning, self.shape)) ** 0.25
        return np.asarray(window / np.linalg.norm(window))

    def _sums(self, values: Array | None) -> Array:
        return np.bincount(self._ring, values, len(self._edges) + 1)[1:-1]

    @cached_property
    def _counts(self) -> Array:
        return self._sums(None)

    @property
    def wavelengths(self) -> Array:
        """The middle of each ring that holds a wavenumber, in pixels, longest first."""
        return np.asarray((self._edges[1:] * self._edges[:-1])[self._counts > 0] ** -0.5)

    def power(self, field: Array) -> Array:
        """Return the mean power in each of those rings. Missing pixels count as zero."""
        from scipy import fft

        waves = fft.rfft2(np.where(np.isnan(field), 0, field) * self._taper).ravel()
        held = self._counts > 0
        return np.asarray(self._sums(waves.real**2 + waves.imag**2)[held] / self._counts[held])
