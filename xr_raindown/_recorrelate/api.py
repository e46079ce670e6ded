"""The public functions that fit and apply a recorrelation."""

from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._core.rain.describe import describe_series
from xr_raindown._core.rain.field import Field
from xr_raindown._core.types import Rain
from xr_raindown._recorrelate.groups import Group, Labels
from xr_raindown._recorrelate.options import Estimator, FitOptions, Match, Scheme
from xr_raindown._recorrelate.periods import warn_if_subdaily
from xr_raindown._recorrelate.prepare import prepare_training_data


def fit_recorrelation(
    rain: xr.Dataset | xr.DataArray,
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
    """Fit a correction of a model's amounts and spatial correlation. This computes lazy input.

    Parameters
    ----------
    rain : xarray.Dataset or xarray.DataArray
        The model's control period, with units. Each entry of a dimension that `observed`
        lacks, such as a member, gets a fit of its own.
    observed : xarray.Dataset or xarray.DataArray
        Observations at the same sites and interval. Units, calendar, length and the names
        and directions of axes may differ.
    method : {"matrix", "sequential", "none"}, default "matrix"
        "matrix" takes up to 4,000 sites. "sequential" regresses each site on its neighbours
        along a random path, and takes any number. "none" is quantile mapping alone.
    match : {"rainfall", "normal_scores"}, default "rainfall"
        Which correlations to make right. The paper matches those of the normal scores,
        which leaves the rain itself less correlated than observed.
    group : str or pair of arrays, optional
        Fit separately for each "season" or "month", or for each value of the variable of this
        name, which lies along time in both series. A pair of arrays gives the label of each
        time step of the model and of the observations.
    estimator : {"normal_scores", "censored"}, default "normal_scores"
        Correlate scores with dry days filled in, or maximise the censored likelihood.
    ridge : float, optional
        Regularises both correlation matrices, so that faint patterns are left alone. 0 is no
        regularisation, and 0.015 is cautious.
    updates : int, optional
        The number of iterations towards the observed correlation of the rain itself. By default
        this and `ridge` are chosen from the two series. A model that is smoother than the
        observations then also has its most widespread rain damped.
    neighbours : int, default 24
        The number of sites on which "sequential" regresses each site.
    seed : int, optional
        For the path of "sequential". With None one is drawn, and kept in the model.

    Returns
    -------
    xarray.Dataset
        The model, for `recorrelate`, with a ``flag`` for each group and site. Its tables are
        in mm for each time step.

    Warns
    -----
    SubdailyWarning
        If the steps are shorter than a day. Sum them to days, correct, and `disaggregate`.

    References
    ----------
    Bárdossy, A. and Pegram, G. (2012). Multiscale spatial recorrelation of RCM precipitation
    to produce unbiased climate change scenarios over large areas and small. Water Resources
    Research, 48, W09502.

    Examples
    --------
    >>> from xr_raindown import samples
    >>> control, observed = (samples.climate(n, years=2, size=3) for n in ("control", "observed"))
    >>> control.rain.fit_recorrelation(observed, group="season").flag.dims
    ('group', 'y', 'x')
    """
    options = FitOptions.from_arguments(
        method=method,
        match=match,
        estimator=estimator,
        ridge=ridge,
        updates=updates,
        neighbours=neighbours,
        seed=seed,
    )
    control: Field[Any] = describe_series(rain, by_lead_time=True)
    model = _fit(control, describe_series(observed, by_lead_time=True), group, options)
    warn_if_subdaily(control, model.attrs.get("interval_seconds"))
    return model


def recorrelate(
    rain: Rain,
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
    """Correct a climate model's rain, in its amounts and its spatial correlation.

    With `model` this is lazy. With `observed` it fits on the way, which computes both series.
    For a future period, pass ``preserve_change=True``. A day that is dry everywhere stays dry.

    Parameters
    ----------
    rain : xarray.Dataset or xarray.DataArray
        The model's rain, with units.
    observed : xarray.Dataset or xarray.DataArray, optional
        Observations to fit against, as in `fit_recorrelation`.
    model : xarray.Dataset, optional
        The result of `fit_recorrelation`, in place of `observed`.
    group : optional
        With `observed`, as in `fit_recorrelation`. With a `model` that was fitted on labels,
        the label of each time step of `rain`.
    method, match, estimator, ridge, updates, neighbours, seed : optional
        With `observed`, as in `fit_recorrelation` and with its defaults.
    preserve_change : bool, optional
        True gives each site, in each group, the raw model's relative change from the control
        period, in the mean and in the quantiles. The rain must cover more than a year and 200
        steps. Over 31 years, it is corrected in a moving window of 30, so a selection in time
        differs from the whole within 30 years of its ends.

        False corrects each day on its own with the control period's maps, which alters the change.
        Rain beyond the control's record grows in proportion, up to twice the wettest observed day.

        The default does as False, and warns if the rain lies over 20 years outside the control
        period.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        Rain in the input's units, on its own time axis, and NaN at sites with no fit. A
        Dataset also gets ``recorrelation_flag``, and a DataArray has it as a coordinate.

    Warns
    -----
    SubdailyWarning
        If the steps are shorter than a day. Sum them to days, correct, and `disaggregate`.
    ModelScaleWarning
        If `preserve_change` is left out for a period well outside the fitted one. With True, if
        a site has too few values, or its change cannot be kept. Lazy rain gives those two warnings
        when it is computed.

    References
    ----------
    Bárdossy, A. and Pegram, G. (2012). Multiscale spatial recorrelation of RCM precipitation
    to produce unbiased climate change scenarios over large areas and small. Water Resources
    Research, 48, W09502.

    Cannon, A. J., Sobie, S. R. and Murdock, T. Q. (2015). Bias correction of GCM precipitation by
    quantile mapping: how well do methods preserve changes in quantiles and extremes? Journal of
    Climate, 28, 6938-6959.

    Examples
    --------
    >>> from xr_raindown import recorrelate, samples
    >>> names = ("observed", "control", "future")
    >>> observed, control, future = (samples.climate(name, years=5, size=3).pr for name in names)
    >>> model = control.rain.fit_recorrelation(observed)
    >>> later = recorrelate(future, model=model, preserve_change=True)
    >>> raw_change = future.mean("time") / control.mean("time")
    >>> bool(abs(later.mean("time") / observed.mean("time") - raw_change).max() < 0.01)
    True
    """
    from xr_raindown._recorrelate.apply import apply_model

    field = describe_series(rain, by_lead_time=True)
    if (observed is None) == (model is None):
        raise ValueError(
            "Give either observed, to fit and apply, or model, from fit_recorrelation."
        )
    if not isinstance(preserve_change, bool | np.bool_ | None):
        raise TypeError(f"preserve_change must be True, False or None, not {preserve_change!r}.")
    fit_arguments = {
        "method": method,
        "match": match,
        "estimator": estimator,
        "ridge": ridge,
        "updates": updates,
        "neighbours": neighbours,
        "seed": seed,
    }
    if observed is None:
        for name, value in fit_arguments.items():
            if value is not None:
                raise ValueError(
                    f"{name} is for fitting. Leave it out, or pass it to fit_recorrelation."
                )
    else:
        if "raindown_format" in getattr(observed, "attrs", {}):
            raise ValueError("That is a fitted model, not observations. Pass it as model=....")
        options = FitOptions.from_arguments(**fit_arguments)
        model = _fit(field, describe_series(observed, by_lead_time=True), group, options)  # type: ignore[arg-type]
        # The model records a grouping that has a name. Labels must be passed again.
        group = group[0] if isinstance(group, tuple | list) else None
    return apply_model(field, model, group, preserve_change)


def _fit(
    control: Field[Any], observed: Field[Any], group: Group, options: FitOptions
) -> xr.Dataset:
    """Fit a correction for each group and each entry of the control's extra dimensions."""
    from xr_raindown._recorrelate.fit import fit_group
    from xr_raindown._recorrelate.model_writing import to_dataset

    data = prepare_training_data(control, observed, group, options)
    fits = [
        fit_group(model_series, observed_series, data.positions, options)
        for model_series, observed_series in data.series_pairs()
    ]
    return to_dataset(
        fits,
        options,
        sites=data.sites,
        cells=data.cells,
        grouping=data.groups.grouping,
        group_names=data.groups.names,
        interval_seconds=observed.interval_seconds,
    )
