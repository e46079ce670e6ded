"""Rain objects and chunkings for Hypothesis to draw."""

from functools import lru_cache

import numpy as np
from hypothesis import strategies as st

from tests.helpers import builders

UNITS = {"mm": 1, "m": 1e-3, "mm/h": 1, "kg m-2 s-1": 1 / 3600}
GRIDS = ["projected", "rotated", "descending", "single", "global", "stretched", "westward"]
CALENDARS = ["standard", "360_day", "noleap"]


def _on_grid(kind, values, units, when):
    _, height, width = values.shape
    if kind == "projected":
        return builders.gridded(values, units, **when).to_dataset()
    if kind == "rotated":
        dataset = builders.cordex(values).assign_coords(time=builders.times(len(values), **when))
        dataset["pr"] = dataset.pr.copy(data=values).assign_attrs(units=units)
        del dataset.pr.attrs["standard_name"], dataset.pr.attrs["cell_methods"]
        return dataset
    lat, lon = {
        "descending": (70 - 0.1 * np.arange(height), 0.1 * np.arange(width)),
        "single": (
            np.float32(50.05 + 0.1 * np.arange(height)),
            np.float32(170.05 + 0.1 * np.arange(width)),
        ),
        "global": (np.linspace(-90, 90, height), np.arange(width) * 360 / width),
        "stretched": (30 + np.cumsum(1.05 ** np.arange(height)), (357.0 + np.arange(width)) % 360),
        "westward": (np.arange(height) - 40.0, -1.0 * np.arange(width)),
    }[kind]
    return builders.geographic(values, lat, lon, units, **when).to_dataset()


@st.composite
def rain(draw, gaps=True):
    """A Dataset of pr(time, y, x), hourly, with even sizes."""
    shape = (
        2 * draw(st.integers(1, 2)),
        2 * draw(st.integers(2, 12)),
        2 * draw(st.integers(2, 12)),
    )
    seed, units = draw(st.integers(0, 999)), draw(st.sampled_from(list(UNITS)))
    dtype, scale = draw(st.sampled_from(["f4", "f8"])), draw(st.sampled_from([1, 1e-3, 30]))
    values = (builders.showers(shape, seed) * scale * UNITS[units]).astype(dtype)
    if gaps:
        values[np.random.default_rng(seed + 1).random(shape) < draw(st.sampled_from([0, 0.1]))] = (
            np.nan
        )
    when = {"calendar": draw(st.sampled_from(CALENDARS))}
    return _on_grid(draw(st.sampled_from(GRIDS)), values, units, when)


def storms(shape, seed):
    """Depths in mm that are wet everywhere or nowhere, a third of the time."""
    return _storms(tuple(shape), seed).copy()


@lru_cache(maxsize=8)
def _storms(shape, seed):
    means = builders.showers(shape[0], seed) * (builders.showers(shape[0], seed + 1) > 1)
    return means[:, None, None] * np.random.default_rng(seed).gamma(9, 1 / 9, shape)


@st.composite
def record(draw, gaps=True):
    """A Dataset of pr(time, y, x) for five years, in steps of 12 hours. A gap is a sea cell."""
    shape = (3654, 2 * draw(st.integers(2, 3)), 4)
    seed, units = draw(st.integers(0, 999)), draw(st.sampled_from(list(UNITS)))
    mm = storms(shape, seed)
    values = mm * UNITS[units] / (1 if units in ("mm", "m") else 12)
    if gaps and draw(st.booleans()):
        values[:, 0, 1] = np.nan
    when = {"calendar": draw(st.sampled_from(CALENDARS)), "freq": "12h"}
    values = values.astype(draw(st.sampled_from(["f4", "f8"])))
    return _on_grid(draw(st.sampled_from(GRIDS)), values, units, when)


@st.composite
def chunks(draw, sizes):
    """Uneven chunks for each dimension."""
    chosen = {}
    for dim, size in sizes.items():
        cuts = draw(st.sets(st.integers(1, size), max_size=3))
        chosen[dim] = tuple(np.diff(sorted({0, size, *cuts})).tolist())
    return chosen


def chunked(dataset, chunks):
    """Do as Dataset.chunk, which spends most of its time hashing the dates that it leaves alone."""
    lazy = {
        name: variable.chunk({dim: size for dim, size in chunks.items() if dim in variable.dims})
        for name, variable in dataset.variables.items()
        if variable.ndim and name not in dataset.indexes
    }
    return dataset.assign(lazy)
