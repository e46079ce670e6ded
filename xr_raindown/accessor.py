"""The ``.rain`` accessor. Each method forwards to the free function of the same name."""

import os
import re
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from datetime import timedelta
from typing import Any, Generic, Literal, TypeVar

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xr_raindown._cascade import (
    cascade,
    fit_cascade,
    fit_scaling,
    spatial_correlogram,
    temporal_correlation,
)
from xr_raindown._coarsen import Boundary, coarsen_mass
from xr_raindown._core.types import Rain
from xr_raindown._declare import Stamp, declare
from xr_raindown._disaggregate import disaggregate, fit_disaggregation
from xr_raindown._error_ensemble import (
    CopulaKind,
    ErrorMethod,
    error_cross_validation,
    error_ensemble,
    fit_error_model,
)
from xr_raindown._export import to_csv, to_mm
from xr_raindown._idf import Duration, IdfMethod, StormShape, design_storm, idf, idf_change
from xr_raindown._mevd import (
    PIXEL,
    Method,
    Parameter,
    Scale,
    fit_mevd,
    mevd_cross_validation,
    mevd_quantiles,
    mevd_return_periods,
)
from xr_raindown._recorrelate import (
    Estimator,
    Group,
    Labels,
    Match,
    Scheme,
    areal_quantiles,
    correlation_by_distance,
    fit_recorrelation,
    recorrelate,
    triple_entropy,
)
from xr_raindown._remap import crop, remap_mass
from xr_raindown._subpixel import (
    copula_subpixel_cdf,
    copula_subpixel_quantiles,
    fit_copula,
    subpixel_emd,
)
from xr_raindown._subpixel.options import CopulaMethod, Family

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
        variable: Hashable | list[str] | None = None,
        units: str | None = None,
        interval: str | timedelta | np.timedelta64 | None = None,
        stamp: Stamp | None = None,
        running_total: bool | None = None,
        restart: str | None = None,
        restart_hour: float | None = None,
        missing: float | Iterable[float] | None = None,
        time: Hashable | None = None,
        y: Hashable | None = None,
        x: Hashable | None = None,
        spacing: float | tuple[float, float] | None = None,
        crs: Any = None,
        check_values: bool | None = None,
    ) -> Rain:
        return declare(
            self._rain,
            variable=variable,
            units=units,
            interval=interval,
            stamp=stamp,
            running_total=running_total,
            restart=restart,
            restart_hour=restart_hour,
            missing=missing,
            time=time,
            y=y,
            x=x,
            spacing=spacing,
            crs=crs,
            check_values=check_values,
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

    @_documented_by(remap_mass)
    def remap_mass(self, target: Any, *, min_coverage: float = 1.0, coverage: bool = False) -> Rain:
        return remap_mass(self._rain, target, min_coverage=min_coverage, coverage=coverage)

    @_documented_by(crop)
    def crop(self, target: Any, *, margin: int = 2) -> Rain:
        return crop(self._rain, target, margin=margin)

    @_documented_by(to_mm)
    def to_mm(self) -> Rain:
        return to_mm(self._rain)

    @_documented_by(to_csv)
    def to_csv(self, path: str | os.PathLike[str]) -> None:
        return to_csv(self._rain, path)

    @_documented_by(idf)
    def idf(
        self,
        durations: Duration | Sequence[Duration],
        return_periods: ArrayLike,
        *,
        method: IdfMethod = "peaks",
        confidence: float | None = None,
        months: int | Iterable[int] | None = None,
        year_start: int | None = None,
        step_correction: bool = True,
    ) -> Rain:
        return idf(
            self._rain,
            durations,
            return_periods,
            method=method,
            confidence=confidence,
            months=months,
            year_start=year_start,
            step_correction=step_correction,
        )

    @_documented_by(idf_change)
    def idf_change(self, control: xr.Dataset | xr.DataArray) -> Rain:
        return idf_change(self._rain, control)

    @_documented_by(design_storm)
    def design_storm(
        self,
        duration: Duration,
        step: Duration,
        *,
        shape: StormShape = "alternating_block",
        peak: float = 0.5,
    ) -> Rain:
        return design_storm(self._rain, duration, step, shape=shape, peak=peak)

    @_documented_by(fit_disaggregation)
    def fit_disaggregation(self, time: str | timedelta | np.timedelta64) -> xr.Dataset:
        return fit_disaggregation(self._rain, time)

    @_documented_by(disaggregate)
    def disaggregate(
        self,
        time: str | timedelta | np.timedelta64,
        *,
        model: xr.Dataset | None = None,
        members: int | None = None,
        seed: int | None = None,
    ) -> Rain:
        return disaggregate(self._rain, time, model=model, members=members, seed=seed)

    @_documented_by(fit_cascade)
    def fit_cascade(
        self,
        factor: int,
        *,
        method: Literal["neighbour", "kang_ramirez"] = "neighbour",
        isotropic: bool = False,
        persistence: bool = True,
        reference_scale: float | None = None,
    ) -> xr.Dataset:
        return fit_cascade(
            self._rain,
            factor,
            method=method,
            isotropic=isotropic,
            persistence=persistence,
            reference_scale=reference_scale,
        )

    @_documented_by(cascade)
    def cascade(
        self,
        factor: int,
        *,
        model: xr.Dataset | None = None,
        members: int | None = None,
        seed: int | None = None,
        weights: xr.DataArray | xr.Dataset | None = None,
        conserve: Literal["exact", "mean"] = "exact",
        smooth_input: bool = False,
    ) -> Rain:
        return cascade(
            self._rain,
            factor,
            model=model,
            members=members,
            seed=seed,
            weights=weights,
            conserve=conserve,
            smooth_input=smooth_input,
        )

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
        resamples: int = 100,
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
            resamples=resamples,
            seed=seed,
            threshold=threshold,
            method=method,
            duration=duration,
            day_start=day_start,
            year_start=year_start,
            censor=censor,
        )

    @_documented_by(fit_recorrelation)
    def fit_recorrelation(
        self,
        observed: xr.Dataset | xr.DataArray,
        *,
        method: Scheme = "matrix",
        match: Match = "rainfall",
        group: Group = None,
        estimator: Estimator = "normal_scores",
        ridge: float | None = None,
        updates: int | None = None,
        neighbours: int = 24,
        seed: int | None = None,
    ) -> xr.Dataset:
        return fit_recorrelation(
            self._rain,
            observed,
            method=method,
            match=match,
            group=group,
            estimator=estimator,
            ridge=ridge,
            updates=updates,
            neighbours=neighbours,
            seed=seed,
        )

    @_documented_by(recorrelate)
    def recorrelate(
        self,
        observed: xr.Dataset | xr.DataArray | None = None,
        *,
        model: xr.Dataset | None = None,
        method: Scheme | None = None,
        match: Match | None = None,
        group: Group | Labels = None,
        estimator: Estimator | None = None,
        ridge: float | None = None,
        updates: int | None = None,
        neighbours: int | None = None,
        seed: int | None = None,
        preserve_change: bool | None = None,
    ) -> Rain:
        return recorrelate(
            self._rain,
            observed,
            model=model,
            method=method,
            match=match,
            group=group,
            estimator=estimator,
            ridge=ridge,
            updates=updates,
            neighbours=neighbours,
            seed=seed,
            preserve_change=preserve_change,
        )

    @_documented_by(correlation_by_distance)
    def correlation_by_distance(self, edges: ArrayLike | None = None) -> Rain:
        return correlation_by_distance(self._rain, edges)

    @_documented_by(areal_quantiles)
    def areal_quantiles(self, quantiles: ArrayLike, scales: ArrayLike) -> Rain:
        return areal_quantiles(self._rain, quantiles, scales)

    @_documented_by(triple_entropy)
    def triple_entropy(self, quantile: float = 0.9) -> Rain:
        return triple_entropy(self._rain, quantile)

    @_documented_by(fit_copula)
    def fit_copula(
        self,
        factor: int,
        *,
        method: CopulaMethod = "conserving",
        family: Family = "auto",
        rotation: int | None = None,
        scaling_exponent: float | None = None,
        dry_decay: float | None = None,
        seed: int | None = 0,
    ) -> xr.Dataset:
        return fit_copula(
            self._rain,
            factor,
            method=method,
            family=family,
            rotation=rotation,
            scaling_exponent=scaling_exponent,
            dry_decay=dry_decay,
            seed=seed,
        )

    @_documented_by(copula_subpixel_cdf)
    def copula_subpixel_cdf(
        self, depths: ArrayLike, *, model: xr.Dataset | None = None, factor: int | None = None
    ) -> Rain:
        return copula_subpixel_cdf(self._rain, depths, model=model, factor=factor)

    @_documented_by(copula_subpixel_quantiles)
    def copula_subpixel_quantiles(
        self, quantiles: ArrayLike, *, model: xr.Dataset | None = None, factor: int | None = None
    ) -> Rain:
        return copula_subpixel_quantiles(self._rain, quantiles, model=model, factor=factor)

    @_documented_by(subpixel_emd)
    def subpixel_emd(
        self,
        factor: int,
        *,
        model: xr.Dataset | None = None,
        against: Literal["model", "marginal", "flat"] = "model",
    ) -> Rain:
        return subpixel_emd(self._rain, factor, model=model, against=against)

    @_documented_by(fit_error_model)
    def fit_error_model(
        self,
        gauges: xr.Dataset | xr.DataArray | None = None,
        *,
        method: ErrorMethod = "intermittent",
        copula: CopulaKind = "v",
        threshold: float = 0.1,
        classes: int = 3,
        parameters: Mapping[str, float] | None = None,
        errors: ArrayLike | None = None,
    ) -> xr.Dataset:
        return fit_error_model(
            self._rain,
            gauges,
            method=method,
            copula=copula,
            threshold=threshold,
            classes=classes,
            parameters=parameters,
            errors=errors,
        )

    @_documented_by(error_ensemble)
    def error_ensemble(
        self,
        gauges: xr.Dataset | xr.DataArray | None = None,
        *,
        model: xr.Dataset | None = None,
        members: int | None,
        seed: int | None = None,
        conditional: bool = True,
        exact_at_gauges: bool = True,
        add_mismatch: bool = False,
    ) -> Rain:
        return error_ensemble(
            self._rain,
            gauges,
            model=model,
            members=members,
            seed=seed,
            conditional=conditional,
            exact_at_gauges=exact_at_gauges,
            add_mismatch=add_mismatch,
        )

    @_documented_by(error_cross_validation)
    def error_cross_validation(
        self,
        gauges: xr.Dataset | xr.DataArray,
        *,
        method: ErrorMethod = "intermittent",
        copula: CopulaKind = "v",
        threshold: float = 0.1,
        classes: int = 3,
        parameters: Mapping[str, float] | None = None,
        period: str | None = None,
        members: int = 200,
        seed: int | None = None,
    ) -> xr.Dataset:
        return error_cross_validation(
            self._rain,
            gauges,
            method=method,
            copula=copula,
            threshold=threshold,
            classes=classes,
            parameters=parameters,
            period=period,
            members=members,
            seed=seed,
        )

    @_documented_by(fit_scaling)
    def fit_scaling(
        self,
        factor: int,
        *,
        orders: ArrayLike = (0, 0.5, 1, 1.5, 2, 2.5, 3, 3.5),
        reference_scale: float | None = None,
    ) -> xr.Dataset:
        return fit_scaling(self._rain, factor, orders=orders, reference_scale=reference_scale)

    @_documented_by(spatial_correlogram)
    def spatial_correlogram(self, factor: int, *, lags: int = 8) -> Rain:
        return spatial_correlogram(self._rain, factor, lags=lags)

    @_documented_by(temporal_correlation)
    def temporal_correlation(self, factor: int) -> Rain:
        return temporal_correlation(self._rain, factor)


xr.register_dataset_accessor("rain")(RainAccessor)
xr.register_dataarray_accessor("rain")(RainAccessor)
