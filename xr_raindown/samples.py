"""Synthetic sample data, for examples and tests. None of it is observed rain."""

from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr

from xr_raindown._core.arguments import check_choice, check_integer
from xr_raindown._core.parallel.memory import require_memory
from xr_raindown._core.space.grid import KM_PER_DEGREE
from xr_raindown._core.types import Array

__all__ = ["climate", "gauges", "hourly_gauges", "record", "storm"]

_MEMORY_ADVICE = "Ask for a smaller or shorter sample."
_RAIN_ATTRS = {
    "standard_name": "lwe_thickness_of_precipitation_amount",
    "long_name": "synthetic rain",
    "units": "mm",
    "cell_methods": "time: sum",
}


class _Climate(NamedTuple):
    """How a Gaussian field becomes the daily rain of one series."""

    #: The correlation of adjacent cells.
    correlation: float
    #: It rains where the field exceeds this normal score.
    wet_score: float
    scale_mm: float


#: A series' position here is part of its random seed.
_CLIMATES = {
    "observed": _Climate(correlation=0.96, wet_score=0.35, scale_mm=6.5),
    "control": _Climate(correlation=0.9, wet_score=-0.35, scale_mm=3.0),
    "future": _Climate(correlation=0.9, wet_score=-0.35, scale_mm=3.45),
}


def _drifting_noise(rng: np.random.Generator, size: int, steps: int) -> Array:
    """Return a standard Gaussian field that is streaked along its motion and slowly changes."""
    # The FFT's field is periodic, so a larger one is made and then cropped.
    side = size + size // 2
    # Wavenumbers in cycles a pixel. The motion is along a line 30 degrees north of east.
    north, east = np.fft.fftfreq(side)[:, None], np.fft.rfftfreq(side)
    along, across = 0.87 * east + 0.5 * north, 0.87 * north - 0.5 * east
    # A power law that levels off for waves longer than about 80 pixels.
    amplitude = (4 * along**2 + across**2 + (1 / 80) ** 2) ** -0.85
    # This phase shift moves the field by 12 pixels a step.
    drift = np.exp(-2j * np.pi * 12 * along)
    fields = np.empty((steps, size, size), np.float32)
    state = np.fft.rfft2(rng.standard_normal((side, side)))
    for step in range(steps):
        field = np.fft.irfft2(state * amplitude, (side, side))[:size, :size]
        fields[step] = (field - field.mean()) / field.std()
        # A first-order autoregression. It keeps its variance, since 0.9**2 + 0.436**2 is 1.
        state = 0.9 * drift * state + 0.436 * np.fft.rfft2(rng.standard_normal((side, side)))
    return fields


def _autoregressive_noise(
    rng: np.random.Generator,
    *,
    years: int,
    size: int,
    steps_per_day: int,
    time_correlation: float,
    space_correlation: float,
) -> Array:
    """Return a standard Gaussian (time, y, x) field from 2001, with these lag-one correlations."""
    from scipy.signal import lfilter

    years = check_integer("years", years, 1, 200)
    size = check_integer("size", size, 1)
    days = (np.datetime64(f"{2001 + years}-01-01") - np.datetime64("2001-01-01")).astype(int)
    require_memory(24 * steps_per_day * int(days) * size**2, _MEMORY_ADVICE)
    field: Array = rng.standard_normal((steps_per_day * days, size, size))
    for axis, correlation in enumerate((time_correlation, space_correlation, space_correlation)):
        # A first-order autoregression, started in its stationary state.
        innovation_scale = np.sqrt(1 - correlation**2)
        np.moveaxis(field, axis, 0)[0] /= innovation_scale
        field = lfilter([innovation_scale], [1, -correlation], field, axis=axis)
    return field


def _station_noise(
    rng: np.random.Generator, distances_km: Array, hours: int, *, range_km: float, memory_h: float
) -> Array:
    """Return standard Gaussian (time, station) noise whose correlations decay exponentially."""
    from scipy.signal import lfilter

    mixing = np.linalg.cholesky(np.exp(-distances_km / range_km))
    innovations = rng.standard_normal((hours, len(mixing))) @ mixing.T
    correlation = np.exp(-1 / memory_h)
    # The first hour keeps its full variance, which starts the series in its stationary state.
    innovations[1:] *= np.sqrt(1 - correlation**2)
    return np.asarray(lfilter([1], [1, -correlation], innovations, axis=0))


def storm(*, size: int = 256, steps: int = 4, seed: int = 0) -> xr.Dataset:
    """Make a synthetic storm: hourly rain on a 1 km grid that looks like radar.

    It is a Gaussian field with a power-law spectrum, cut at a threshold and skewed. The
    cascade is not used, so the storm is an independent test of it.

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
    size = check_integer("size", size, 2)
    steps = check_integer("steps", steps, 1)
    require_memory(size**2 * (16 * steps + 200), _MEMORY_ADVICE)
    rng = np.random.default_rng(check_integer("seed", seed, 0))
    excess = np.maximum(_drifting_noise(rng, size, steps) + 0.3, 0)
    rain = 1.6 * excess**1.5 * np.exp(0.3 * excess)
    source = f"storm({size=}, {steps=}, {seed=})"
    return _to_dataset(rain, start="2020-06-01", step_hours=1, cell_km=1, source=source)


def record(*, years: int = 20, size: int = 3, seed: int = 0) -> xr.Dataset:
    """Make a synthetic record like a satellite's: 3-hourly rain on 25 km pixels, from 2001.

    It is a Gaussian field, correlated in space and time, cut at a threshold and skewed.

    Parameters
    ----------
    years : int, default 20
        Whole calendar years.
    size : int, default 3
        Pixels along each side.
    seed : int, default 0
        The same seed gives the same record.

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
    >>> samples.record(years=2).pr.shape
    (5840, 3, 3)
    """
    rng = np.random.default_rng(check_integer("seed", seed, 0))
    field = _autoregressive_noise(
        rng, years=years, size=size, steps_per_day=8, time_correlation=0.6, space_correlation=0.93
    )
    excess = np.maximum(field - 1.5, 0)
    rain = (6 * excess * np.exp(0.7 * excess)).astype(np.float32)
    source = f"record({years=}, {size=}, {seed=})"
    return _to_dataset(rain, start="2001-01-01", step_hours=3, cell_km=25, source=source)


def climate(
    series: Literal["observed", "control", "future"],
    *,
    years: int = 20,
    size: int = 10,
    seed: int = 0,
) -> xr.Dataset:
    """Make synthetic daily rain on 25 km cells, from 2001, for trying out bias correction.

    Parameters
    ----------
    series : {"observed", "control", "future"}
        The last two imitate a climate model that drizzles and has too little spatial correlation.
        Its future is 15% wetter than its control. The three series are independent.
    years : int, default 20
        Whole calendar years.
    size : int, default 10
        Cells along each side.
    seed : int, default 0
        The same seed gives the same series.

    Returns
    -------
    xarray.Dataset
        ``pr(time, y, x)`` in mm, as float32.

    References
    ----------
    Bell, T. L. (1987). Journal of Geophysical Research, 92, 9631-9643.

    Examples
    --------
    >>> from xr_raindown import samples
    >>> observed, control = (samples.climate(name, years=1) for name in ("observed", "control"))
    >>> bool((control.pr > 0).mean() > (observed.pr > 0).mean())
    True
    """
    names = list(_CLIMATES)
    settings = _CLIMATES[check_choice("series", series, names)]
    rng = np.random.default_rng([check_integer("seed", seed, 0), 2, names.index(series)])
    field = _autoregressive_noise(
        rng,
        years=years,
        size=size,
        steps_per_day=1,
        time_correlation=0.35,
        space_correlation=settings.correlation,
    )
    excess = np.maximum(field - settings.wet_score, 0)
    rain = (settings.scale_mm * excess**1.3 * np.exp(0.25 * excess)).astype(np.float32)
    source = f"climate({series!r}, {years=}, {size=}, {seed=})"
    return _to_dataset(rain, start="2001-01-01", step_hours=24, cell_km=25, source=source)


def gauges(radar: xr.Dataset, *, count: int = 30, seed: int = 0) -> xr.Dataset:
    """Make synthetic gauges for a `storm`, which stands for a radar that reads 20% too low.

    Parameters
    ----------
    radar : xarray.Dataset
        The result of `storm`.
    count : int, default 30
        Gauges, each in a pixel of its own.
    seed : int, default 0
        The same seed gives the same gauges.

    Returns
    -------
    xarray.Dataset
        ``pr(time, station)`` in mm, with each station's ``y`` and ``x``. Its ratio to the radar
        is lognormal, and correlated in space.

    References
    ----------
    AghaKouchak, A., Bárdossy, A. and Habib, E. (2010). Advances in Water Resources, 33, 624-634.

    Examples
    --------
    >>> from xr_raindown import samples
    >>> samples.gauges(samples.storm(size=32), count=5).pr.shape
    (4, 5)
    """
    rain = radar["pr"].transpose("time", "y", "x")
    count = check_integer("count", count, 1, rain[0].size)
    rng = np.random.default_rng([check_integer("seed", seed, 0), 1])
    rows, columns = np.unravel_index(rng.choice(rain[0].size, count, replace=False), rain.shape[1:])
    errors = _drifting_noise(rng, max(rain.shape[1:]), len(rain))[:, rows, columns]
    at_gauges = rain.isel(
        y=xr.DataArray(rows, dims="station"), x=xr.DataArray(columns, dims="station")
    )
    # Subtracting half the variance, 0.4**2 / 2, gives the lognormal error a mean of 1.
    measured = at_gauges.copy(data=1.25 * at_gauges.values * np.exp(0.4 * errors - 0.08))
    attrs = {
        "title": "Synthetic gauges (not observed)",
        "source": "synthetic: xr_raindown.samples.gauges",
    }
    return measured.assign_coords(station=np.arange(count)).to_dataset().assign_attrs(attrs)


def hourly_gauges(*, years: int = 6, count: int = 4, seed: int = 0) -> xr.Dataset:
    """Make synthetic hourly rain at gauges within about 30 km of each other, from 2001.

    About 8% of the hours are wet, in spells that neighbours share. Summer rain is heavier and
    more showery than winter rain, and peaks in the afternoon. It is Gaussian noise, cut at a
    threshold and skewed, so it is an independent test of disaggregation.

    Parameters
    ----------
    years : int, default 6
        Whole calendar years.
    count : int, default 4
        Gauges.
    seed : int, default 0
        The same seed gives the same gauges.

    Returns
    -------
    xarray.Dataset
        ``pr(time, station)`` in mm to the nearest 0.1, as float32, with each station's ``lat``
        and ``lon`` in degrees. Each stamp is the start of its hour.

    References
    ----------
    Bell, T. L. (1987). Journal of Geophysical Research, 92, 9631-9643.

    Examples
    --------
    >>> from xr_raindown import samples
    >>> samples.hourly_gauges(years=2, count=3).pr.shape
    (17520, 3)
    """
    years = check_integer("years", years, 1, 200)
    count = check_integer("count", count, 1, 1000)
    rng = np.random.default_rng([check_integer("seed", seed, 0), 3])
    stamps = np.arange("2001", str(2001 + years), dtype="M8[h]")
    require_memory(64 * len(stamps) * count, _MEMORY_ADVICE)
    north, east = rng.uniform(-10, 10, (2, count))
    distances = np.hypot(north[:, None] - north, east[:, None] - east)
    fronts = _station_noise(rng, distances, len(stamps), range_km=400, memory_h=14)
    showers = _station_noise(rng, distances, len(stamps), range_km=30, memory_h=2)

    hours = np.arange(len(stamps))[:, None]
    # This runs from 0 in mid-January to 1 in mid-July.
    summer = 0.5 - 0.5 * np.cos(2 * np.pi * (hours / 24 - 15) / 365.25)
    afternoon = np.cos(2 * np.pi * (hours - 16) / 24)
    shower_share = 0.1 + 0.4 * summer
    field = np.sqrt(1 - shower_share) * fronts + np.sqrt(shower_share) * showers
    wet_score = 1.25 + 0.25 * summer - (0.03 + 0.22 * summer) * afternoon
    excess = np.maximum(field - wet_score, 0)
    rain = np.round((0.9 + 1.8 * summer) * excess * np.exp(0.4 * excess), 1).astype(np.float32)

    # On the prime meridian, UTC is also the solar time that the afternoon peak follows.
    lat = 48 + north / KM_PER_DEGREE
    lon = east / (KM_PER_DEGREE * np.cos(np.deg2rad(48)))
    coords = {
        "time": ("time", stamps.astype("M8[ns]"), {"standard_name": "time", "axis": "T"}),
        "station": ("station", np.arange(count), {"cf_role": "timeseries_id"}),
        "lat": ("station", lat.round(3), {"standard_name": "latitude", "units": "degrees_north"}),
        "lon": ("station", lon.round(3), {"standard_name": "longitude", "units": "degrees_east"}),
    }
    attrs = {
        "Conventions": "CF-1.10",
        "featureType": "timeSeries",
        "title": "Synthetic gauges (not observed)",
        "source": f"synthetic: xr_raindown.samples.hourly_gauges({years=}, {count=}, {seed=})",
    }
    return xr.Dataset({"pr": (("time", "station"), rain, _RAIN_ATTRS)}, coords, attrs)


def _to_dataset(
    rain: Array, *, start: str, step_hours: int, cell_km: float, source: str
) -> xr.Dataset:
    """Label (time, y, x) depths in mm on a square grid. `source` is the call that made them."""
    stamps = np.datetime64(start, "ns") + np.arange(len(rain)) * np.timedelta64(step_hours, "h")
    coords: dict[str, Any] = {"time": ("time", stamps, {"standard_name": "time", "axis": "T"})}
    for name in ("y", "x"):
        centres = cell_km * (np.arange(rain.shape[-1]) + 0.5)
        axis_attrs = {
            "standard_name": f"projection_{name}_coordinate",
            "units": "km",
            "axis": name.upper(),
        }
        coords[name] = (name, centres, axis_attrs)
    attrs = {
        "Conventions": "CF-1.10",
        "title": "Synthetic rain (not observed)",
        "source": f"synthetic: xr_raindown.samples.{source}",
    }
    return xr.Dataset({"pr": (("time", "y", "x"), rain, _RAIN_ATTRS)}, coords, attrs)
