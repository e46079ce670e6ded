"""The methods that the contract suite checks. A new method joins by adding an entry."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import dask
import numpy as np
import pytest
import xarray as xr

import xr_raindown
from tests.contract import strategies
from tests.recipes.stored_models import intermittent_errors


@dataclass(frozen=True)
class Method:
    name: str
    #: Takes rain as (time, y, x), with even sizes, and returns the result.
    run: Callable
    #: Takes a mask of the input and returns whether any input behind each output is set.
    reach: Callable
    #: Takes a result and returns it at the input's resolution, or None if that cannot be done.
    restore: Callable | None = None
    #: For ensembles: takes rain, members and seed.
    draw: Callable | None = None
    #: The result's variable. It is "pr" for a rain field in the input's units.
    output: str = "pr"
    #: Whether a rain field keeps its water.
    conserves: bool = True
    #: Whether a dry cell stays dry. Otherwise only a step that is dry everywhere must.
    keeps_dry_cells: bool = True
    #: Whether it may make rain in a step that is dry everywhere, if its model has seen such rain.
    makes_missed_rain: bool = False
    #: Whether a cell's result depends on no cell outside `reach`.
    local: bool = False
    #: Whether a step's draws depend on the steps around it, and are shared by whole regions.
    #: Such a method's own tests check its selections in time, and that streams are independent.
    reads_other_steps: bool = False
    #: Makes the strategy for its input: by default a few hourly steps.
    rain: Callable = strategies.rain

    @property
    def gives_rain(self):
        return self.output == "pr"

    @property
    def needs_record(self):
        return self.rain is strategies.record

    def __repr__(self):
        return self.name


@cache
def fitted_cascade():
    """A model with a direction of its own and no stated size, so that it suits any grid."""
    model = xr_raindown.samples.storm(size=64).rain.fit_cascade(8)
    del model.attrs["resolution_km"]
    return model


def persistent_cascade():
    return fitted_cascade().assign(level_persistence=("level", [0.7] * 3))


def kang_ramirez():
    """One level above the reference scale, on any grid. Its memory would tie a step to others."""
    model = xr_raindown.kang_ramirez_model(
        1, beta=0.1, eps=0.2, B=[0.1, 0, 0, -0.1], C=0.3 * np.eye(4)
    )
    del model.attrs["reference_km"]
    return model.assign_attrs(reference_pixels=4)


def _cascade(factor, model=lambda: None):
    def draw(rain, members, seed):
        return rain.rain.cascade(factor, model=model(), members=members, seed=seed)

    return {
        "run": lambda rain: draw(rain, None, 7),
        "reach": lambda mask: mask.repeat(factor, -1).repeat(factor, -2),
        "restore": lambda fine: fine.rain.coarsen_mass(factor),
        "draw": draw,
    }


def _disaggregation():
    def draw(rain, members, seed):
        return rain.rain.disaggregate("15min", members=members, seed=seed)

    return Method(
        "disaggregate",
        lambda rain: draw(rain, None, 7),
        lambda mask: mask.repeat(4, 0),
        restore=lambda fine: fine.rain.coarsen_mass(time="1h"),
        draw=draw,
        reads_other_steps=True,
    )


def _remap(rain):
    """Onto cells twice as wide, which are made without the rain's values."""
    dataset = rain if isinstance(rain, xr.Dataset) else rain.to_dataset(name="pr")
    frame = dataset.pr.isel(time=0, model=0, missing_dims="ignore", drop=True)
    blank = frame.copy(data=np.zeros(frame.shape)).assign_attrs(units="mm")
    grid = dataset.drop_vars(["pr", "precip"], errors="ignore").drop_dims("time").assign(pr=blank)
    return rain.rain.remap_mass(grid.rain.coarsen_mass(2))


def _any_in_blocks(*sizes):
    return lambda mask: xr.DataArray(mask).coarsen(dict(zip(DIMS, sizes, strict=True))).max().values


def _extremes(name, call, output="return_level", local=True):
    def reach(mask):
        return np.stack([mask.all(axis=0)] * 2)

    return Method(name, call, reach, output=output, local=local, rain=strategies.record)


def _two_durations(rain):
    return rain.rain.idf(["12h", "2D"], 10, confidence=0.9).isel(return_period=0, drop=True)


def _recorrelation(name, preserve_change=None, **options):
    def run(rain):
        with dask.config.set(scheduler="synchronous"):
            array = rain.pr if isinstance(rain, xr.Dataset) else rain
            # Observations on the same grid, made without the rain's values or other dimensions.
            frame = array.isel(model=0, missing_dims="ignore").drop_vars("model", errors="ignore")
            frame = frame.transpose("time", *sorted(set(frame.dims) - {"time"}, key=_is_x))
            made = [strategies.storms(frame.shape, seed) for seed in (1, 2)]
            control, observed = (frame.copy(data=mm).assign_attrs(units="mm") for mm in made)
            model = control[:400].rain.fit_recorrelation(
                observed[:400], updates=1, ridge=0.01, **options
            )
        return rain.rain.recorrelate(model=model, preserve_change=preserve_change)

    return Method(
        name, run, np.asarray, conserves=False, keeps_dry_cells=False, rain=strategies.record
    )


@cache
def fitted_copula():
    model = xr_raindown.samples.storm(size=64).rain.fit_copula(4, method="van_den_berg")
    del model.attrs["resolution_km"]
    return model


def _error_ensemble():
    """Unconditional, since gauges are tied to one grid and one set of dates."""
    copula = {"s0": 1, "s1": 1, "s2": 1, "r1": 20, "r2": 40, "k": 1.2, "m": 2}
    model = xr_raindown.samples.storm(size=2).rain.fit_error_model(
        parameters=copula, errors=np.linspace(-0.5, 0.5, 9)
    )

    def draw(rain, members, seed):
        return rain.rain.error_ensemble(model=model, members=members, seed=seed)

    return Method(
        "error_ensemble",
        lambda rain: draw(rain, None, 7),
        np.asarray,
        draw=draw,
        conserves=False,
        local=True,
    )


@cache
def fitted_errors():
    """A model that blends, persists and makes missed rain, with ranges that suit any grid."""
    model = intermittent_errors()[0].assign(s0=1, s1=1, s2=1, r1=20, r2=40, blend_scale=16)
    model.attrs = {key: value for key, value in model.attrs.items() if key != "resolution_km"}
    assert model.blend > 0
    assert model.persistence > 0
    assert model.missed.any()
    return model


def _intermittent_errors(name, *, draws=False, missed=True):
    """Errors that persist make steps alike, so the rules on draws get a model without that."""

    def draw(rain, members, seed):
        model = fitted_errors()
        if draws:
            model = model.assign(persistence=0.0, mismatch_persistence=0.0, r1=16, r2=24)
        if not missed:
            model = model.assign(missed=0 * model.missed)
        return rain.rain.error_ensemble(model=model, members=members, seed=seed)

    return Method(
        name,
        lambda rain: draw(rain, None, 7),
        np.asarray,
        draw=draw if draws else None,
        conserves=False,
        keeps_dry_cells=False,
        makes_missed_rain=missed,
    )


def _twice(mask):
    return np.stack([mask] * 2)


def _is_x(dim):
    return dim in ("x", "lon", "rlon")


DIMS = ("dim_0", "dim_1", "dim_2")

METHODS = [
    Method(
        "coarsen_space", lambda rain: rain.rain.coarsen_mass(2), _any_in_blocks(1, 2, 2), local=True
    ),
    Method(
        "coarsen_time",
        lambda rain: rain.rain.coarsen_mass(time="2h"),
        _any_in_blocks(2, 1, 1),
        local=True,
    ),
    Method(
        "coarsen_both",
        lambda rain: rain.rain.coarsen_mass(2, time="2h"),
        _any_in_blocks(2, 2, 2),
        local=True,
    ),
    Method("remap", _remap, _any_in_blocks(1, 2, 2), local=True),
    Method("cascade_4", **_cascade(4)),
    Method("cascade_5", **_cascade(5)),
    Method("cascade_persistent", **_cascade(8, persistent_cascade)),
    Method("kang_ramirez", **_cascade(8, kang_ramirez)),
    _disaggregation(),
    Method(
        "declare", lambda rain: rain.rain.declare(missing=-1, interval="1h"), np.asarray, local=True
    ),
    _extremes(
        "mevd",
        lambda rain: rain.rain.mevd_quantiles([10, 100], confidence=0.9, resamples=20, seed=1),
    ),
    _extremes(
        "mevd_point", lambda rain: rain.rain.mevd_quantiles([10, 100], scale="point"), local=False
    ),
    _extremes(
        "smev_periods",
        lambda rain: rain.rain.mevd_return_periods([20, 50], method="smev", day_start=12),
        "return_period",
    ),
    _extremes(
        "gev_validation",
        lambda rain: rain.rain.mevd_cross_validation(3, method="gev", resamples=9, seed=1),
        "fractional_error",
    ),
    _extremes("idf", _two_durations),
    _recorrelation("recorrelate_matrix"),
    _recorrelation("recorrelate_sequential", method="sequential", neighbours=5, seed=1),
    _recorrelation("recorrelate_change", preserve_change=True),
    Method(
        "subpixel_cdf",
        lambda rain: rain.rain.copula_subpixel_cdf([0, 2], factor=8),
        _twice,
        output="subpixel_cdf",
    ),
    Method(
        "subpixel_quantiles",
        lambda rain: rain.rain.copula_subpixel_quantiles([0.5, 0.9], model=fitted_copula()),
        _twice,
        output="subpixel_quantile",
    ),
    _error_ensemble(),
    _intermittent_errors("error_persistent"),
    _intermittent_errors("error_no_missed_rain", draws=True, missed=False),
]


def methods(test=lambda method: True):
    return pytest.mark.parametrize("method", list(filter(test, METHODS)), ids=lambda m: m.name)


def assert_order_is_kept(result, dims):
    """Any new dimensions lead, and the rest follow in the input's order."""
    new = [dim for dim in result.dims if dim not in dims]
    assert list(result.dims) == new + [dim for dim in dims if dim in result.dims]
