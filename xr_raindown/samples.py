"""Synthetic sample data, for examples and tests. None of it is observed rain."""

from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._core.arguments import whole_number
from xr_raindown._core.chunking import require_memory
from xr_raindown._core.types import Array

__all__ = ["storm"]


def _drifting_noise(rng: np.random.Generator, size: int, steps: int) -> Array:
    """Return a standard Gaussian field that is streaked along its motion and slowly changes."""
    side = size + size // 2
    north, east = np.fft.fftfreq(side)[:, None], np.fft.rfftfreq(side)
    along, across = 0.87 * east + 0.5 * north, 0.87 * north - 0.5 * east
    amplitude = (4 * along**2 + across**2 + (1 / 80) ** 2) ** -0.85
    drift = np.exp(-2j * np.pi * 12 * along)
    fields = np.empty((steps, size, size), np.float32)
    state = np.fft.rfft2(rng.standard_normal((side, side)))
    for step in range(steps):
        field = np.fft.irfft2(state * amplitude, (side, side))[:size, :size]
        fields[step] = (field - field.mean()) / field.std()
        state = 0.9 * drift * state + 0.436 * np.fft.rfft2(rng.standard_normal((side, side)))
    return fields


def storm(*, size: int = 256, steps: int = 4, seed: int = 0) -> xr.Dataset:
    """Make a synthetic storm: hourly rain on a 1 km grid that looks like radar.

    It is a Gaussian field with a power-law spectrum, cut at a threshold and skewed. The
    cascade plays no part in it.

    Parameters
    ----------
    size : int, default 256
        Pixels along each side.
    steps : int, default 4
        Hours.
    seed : int, default 0
        The same seed gives the same storm.

    Returns
    -------
    xarray.Dataset
        ``pr(time, y, x)`` in mm, as float32.

    References
    ----------
    Bell, T. L. (1987). A space-time stochastic model of rainfall for satellite
    remote-sensing studies. Journal of Geophysical Research, 92, 9631-9643.

    Examples
    --------
    >>> from xr_raindown import samples
    >>> samples.storm(size=32, steps=2).pr.shape
    (2, 32, 32)
    """
    size, steps = whole_number("size", size, 2), whole_number("steps", steps, 1)
    require_memory(size**2 * (16 * steps + 200))
    rng = np.random.default_rng(whole_number("seed", seed, 0))
    excess = np.maximum(_drifting_noise(rng, size, steps) + 0.3, 0)
    rain = 1.6 * excess**1.5 * np.exp(0.3 * excess)
    attrs = {
        "standard_name": "lwe_thickness_of_precipitation_amount",
        "long_name": "synthetic hourly rain",
        "units": "mm",
        "cell_methods": "time: sum",
    }
    hours = np.datetime64("2020-06-01T00", "ns") + np.arange(steps) * np.timedelta64(1, "h")
    coords: dict[str, Any] = {"time": ("time", hours, {"standard_name": "time", "axis": "T"})}
    for name in "yx":
        labels = {"standard_name": f"projection_{name}_coordinate", "units": "km"}
        coords[name] = (name, np.arange(size) + 0.5, labels | {"axis": name.upper()})
    return xr.Dataset(
        {"pr": (("time", "y", "x"), rain, attrs)},
        coords,
        {
            "Conventions": "CF-1.10",
            "title": "Synthetic storm (not observed rain)",
            "source": f"synthetic: xr_raindown.samples.storm({size=}, {steps=}, {seed=})",
        },
    )
