"""The ``.rain`` accessor. Each method forwards to the free function of the same name."""

import re
from collections.abc import Callable, Hashable, Iterable, Mapping
from datetime import timedelta
from typing import Any, Generic, Literal, TypeVar

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xr_raindown._cascading.labelled import cascade
from xr_raindown._cascading.training import fit_cascade
from xr_raindown._coarsening.labelled import Boundary, coarsen_mass
from xr_raindown._core.types import Rain
from xr_raindown._declaring.labelled import Stamp, declare
from xr_raindown._extremes.fitting import Method, Scale, fit_mevd
from xr_raindown._extremes.levels import mevd_quantiles, mevd_return_periods
from xr_raindown._extremes.queries import PIXEL
from xr_raindown._extremes.scaling import Parameter
from xr_raindown._extremes.validation import mevd_cross_validation

__all__ = ["RainAccessor"]

_Method = TypeVar("_Method", bound=Callable[..., Any])


def _documented_by(function: Callable[..., Any]) -> Callable[[_Method], _Method]:
    """Give a method its function's docstring, less the first parameter."""

    def document(method: _Method) -> _Method:
        first_parameter = r"(?m)^( *)rain : .*\n(\1 +.*\n)*"
        method.__doc__ = re.sub(first_parameter, "", function.__doc__ or "", count=1)
        return method

    return document


class RainAccessor(Generic[Rain]):
    """Rainfall methods on a Dataset or DataArray, as ``ds.rain``."""

    # xarray keeps an accessor for the life of its object, so nothing derived is stored here.
    def __init__(self, rain: Rain) -> None:
        self._rain: Rain = rain

    @_documented_by(declare)
    def declare(
        self,
        *,
        variable: Hashable | None = None,
        units: str | None = None,
        interval: str | timedelta | np.timedelta64 | None = None,
        stamp: Stamp | None = None,
        running_total: bool | None = None,
        restart: str | None = None,
        missing: float | Iterable[float] | None = None,
        time: Hashable | None = None,
        y: Hashable | None = None,
        x: Hashable | None = None,
        spacing: float | tuple[float, float] | None = None,
    ) -> Rain:
        return declare(
            self._rain,
            variable=variable,
            units=units,
            interval=interval,
            stamp=stamp,
            running_total=running_total,
            restart=restart,
            missing=missing,
            time=time,
            y=y,
            x=x,
            spacing=spacing,
        )

    @_documented_by(coarsen_mass)
    def coarsen_mass(
        self,
        factor: int | Mapping[Any, int] | None = None,
        *,
        time: str | None = None,
        min_coverage: float = 1.0,
        boundary: Boundary = "exact",
        coverage: bool = False,
        wet_fraction: bool = False,
        threshold: float = 0.1,
    ) -> Rain:
        return coarsen_mass(
            self._rain,
            factor,
            time=time,
            min_coverage=min_coverage,
            boundary=boundary,
            coverage=coverage,
            wet_fraction=wet_fraction,
            threshold=threshold,
        )

    @_documented_by(fit_cascade)
    def fit_cascade(
        self, factor: int, *, method: Literal["neighbour"] = "neighbour", isotropic: bool = False
    ) -> xr.Dataset:
        return fit_cascade(self._rain, factor, method=method, isotropic=isotropic)

    @_documented_by(cascade)
    def cascade(
        self,
        factor: int,
        *,
        model: xr.Dataset | None = None,
        members: int | None = None,
        seed: int | None = None,
    ) -> Rain:
        return cascade(self._rain, factor, model=model, members=members, seed=seed)

    @_documented_by(fit_mevd)
    def fit_mevd(
        self,
        *,
        scale: Scale = "pixel",
        threshold: float = 1.0,
        method: Method = "mevd",
        duration: str = "1D",
        day_start: int = 0,
        year_start: int = 1,
        window: int = 1,
        censor: float = 0.9,
        beta: Parameter = None,
        epsilon: Parameter = None,
        alpha: Parameter = None,
        pixel_size: float | None = None,
    ) -> xr.Dataset:
        return fit_mevd(
            self._rain,
            scale=scale,
            threshold=threshold,
            method=method,
            duration=duration,
            day_start=day_start,
            year_start=year_start,
            window=window,
            censor=censor,
            beta=beta,
            epsilon=epsilon,
            alpha=alpha,
            pixel_size=pixel_size,
        )

    @_documented_by(mevd_quantiles)
    def mevd_quantiles(
        self,
        return_periods: ArrayLike,
        *,
        scale: Scale = PIXEL,
        confidence: float | None = None,
        resamples: int = 500,
        seed: int | None = None,
        threshold: float | None = None,
        method: Method | None = None,
        duration: str | None = None,
        day_start: int | None = None,
        year_start: int | None = None,
        window: int | None = None,
        censor: float | None = None,
        beta: Parameter = None,
        epsilon: Parameter = None,
        alpha: Parameter = None,
        pixel_size: float | None = None,
    ) -> Rain:
        return mevd_quantiles(
            self._rain,
            return_periods,
            scale=scale,
            confidence=confidence,
            resamples=resamples,
            seed=seed,
            threshold=threshold,
            method=method,
            duration=duration,
            day_start=day_start,
            year_start=year_start,
            window=window,
            censor=censor,
            beta=beta,
            epsilon=epsilon,
            alpha=alpha,
            pixel_size=pixel_size,
        )

    @_documented_by(mevd_return_periods)
    def mevd_return_periods(
        self,
        depths: ArrayLike,
        *,
        scale: Scale = PIXEL,
        threshold: float | None = None,
        method: Method | None = None,
        duration: str | None = None,
        day_start: int | None = None,
        year_start: int | None = None,
        window: int | None = None,
        censor: float | None = None,
        beta: Parameter = None,
        epsilon: Parameter = None,
        alpha: Parameter = None,
        pixel_size: float | None = None,
    ) -> Rain:
        return mevd_return_periods(
            self._rain,
            depths,
            scale=scale,
            threshold=threshold,
            method=method,
            duration=duration,
            day_start=day_start,
            year_start=year_start,
            window=window,
            censor=censor,
            beta=beta,
            epsilon=epsilon,
            alpha=alpha,
            pixel_size=pixel_size,
        )

    @_documented_by(mevd_cross_validation)
    def mevd_cross_validation(
        self,
        years: int = 10,
        *,
        repeats: int = 100,
        seed: int | None = None,
        threshold: float | None = None,
        method: Method | None = None,
        duration: str | None = None,
        day_start: int | None = None,
        year_start: int | None = None,
        censor: float | None = None,
    ) -> Rain:
        return mevd_cross_validation(
            self._rain,
            years,
            repeats=repeats,
            seed=seed,
            threshold=threshold,
            method=method,
            duration=duration,
            day_start=day_start,
            year_start=year_start,
            censor=censor,
        )


xr.register_dataset_accessor("rain")(RainAccessor)
xr.register_dataarray_accessor("rain")(RainAccessor)
