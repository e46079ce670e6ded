"""Wet frames of seven radar files at several intervals and scales, for the built-in cascade."""

from functools import cache
from typing import NamedTuple

import numpy as np

from tests.helpers import reference
from xr_raindown._core.numerics.block_means import block_means


class Radar(NamedTuple):
    country: str
    owner: str
    km: float
    seconds: int
    #: The numbers of steps that are summed, to make longer intervals.
    sums: tuple[int, ...]
    #: Pairs of the pixels that are averaged along a side first, and the factor.
    scales: tuple[tuple[int, int], ...]


BOM, DWD = "Australian Bureau of Meteorology", "Deutscher Wetterdienst (RADOLAN)"
GERMAN_SCALES = ((1, 16), (2, 16))
RADARS = {
    "radar_brisbane_hourly": Radar("Australia", BOM, 0.5, 3600, (1, 6), ((1, 16), (4, 8))),
    "radar_germany_hourly": Radar("Germany", DWD, 1, 3600, (1, 12), GERMAN_SCALES),
    "radar_germany_daily": Radar("Germany", DWD, 1, 86400, (1,), GERMAN_SCALES),
    "radar_germany_5min": Radar("Germany", DWD, 1, 300, (1, 12, 288), GERMAN_SCALES),
    "radar_iowa_hourly": Radar("USA", "NCEP (Stage IV)", 4, 3600, (1, 6, 24), ((1, 8),)),
    "radar_darwin_10min": Radar("Australia", BOM, 2.5, 600, (1, 6, 18), ((1, 8),)),
    "gothenburg_radar_5min": Radar("Sweden", "SMHI (OpenMRG)", 2, 300, (1, 12, 72), ((1, 8),)),
}
#: A sample has about this many pixels.
PIXELS = 300_000


class Sample(NamedTuple):
    """Frames in mm, or in mm/h for steps under an hour. A cell with a gap is all NaN."""

    name: str
    fine: np.ndarray
    coarse: np.ndarray
    factor: int
    cell_km: float
    seconds: int
    #: Whether the pixels are the radar's own.
    is_native: bool


def summed(name, steps):
    """Return the whole record in sums of `steps`, on the model's depth scale. Do not change it."""
    values = _rain(name)
    if steps == 1:
        return values
    seconds = RADARS[name].seconds
    whole = values[: len(values) // steps * steps].reshape(-1, steps, *values.shape[1:])
    # Under an hour the scale is a rate, which is averaged and not summed.
    return whole.sum(axis=1) * np.float32(max(seconds * steps, 3600) / max(seconds, 3600) / steps)


@cache
def _rain(name):
    """Return the radar's own steps on the model's depth scale."""
    rain = reference.load_rain(name)
    to_scale = 1 if rain.units == "mm/h" else max(1, 3600 / RADARS[name].seconds)
    return np.multiply(rain.values, to_scale, dtype=np.float32)


def frame_totals(fields):
    """Sum each frame, without the copy of the record that `np.nansum` would make."""
    return np.array([np.nansum(frame) for frame in fields])


def _wet_frames(fields, factor):
    """Pick frames, or quarters of large ones, evenly from the wetter ones."""
    height, width = (size // factor * factor for size in fields.shape[1:])
    fields = fields[:, :height, :width]
    if height > 400:
        half = height // 2 // factor * factor
        corners = [(y, x) for y in (0, half) for x in (0, half)]
        fields = np.concatenate([fields[:, y : y + half, x : x + half] for y, x in corners])
    means = frame_totals(fields)
    count = max(3, PIXELS // fields[0].size)
    wettest = np.argsort(-means)[: max(count, np.sum(means > 0.3 * np.quantile(means, 0.98)))]
    return fields[np.unique(wettest[np.linspace(0, len(wettest) - 1, count).astype(int)])]


@cache
def samples_of(name):
    radar, samples = RADARS[name], []
    for steps in radar.sums:
        fields = summed(name, steps)
        for side, factor in radar.scales:
            fine = _wet_frames(fields if side == 1 else block_means(fields, side), factor)
            coarse = block_means(fine, factor)
            sample = Sample(
                name=name,
                fine=fine + 0 * coarse.repeat(factor, 1).repeat(factor, 2),
                coarse=coarse,
                factor=factor,
                cell_km=radar.km * side * factor,
                seconds=radar.seconds * steps,
                is_native=side == 1,
            )
            samples.append(sample)
    return samples


def importance(name):
    """Return the weight of each of a file's samples. A country with many files is held back."""
    files = sum(radar.country == RADARS[name].country for radar in RADARS.values())
    return 1 / len(samples_of(name)) / np.sqrt(files)
