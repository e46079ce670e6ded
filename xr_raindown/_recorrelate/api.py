"""The public functions that fit and apply a recorrelation."""

from typing import Any

import xarray as xr

from xr_raindown._core.rain.describe import describe_series
from xr_raindown._core.rain.field import Field
from xr_raindown._core.types import Rain
from xr_raindown._recorrelate.groups import Group, Labels
from xr_raindown._recorrelate.options import Estimator, FitOptions, Match, Scheme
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
        this and `ridge` are chosen by cross-validation within the two series.
    neighbours : int, default 24
        The number of sites on which "sequential" regresses each site.
    seed : int, optional
        For the path of "sequential". With None one is drawn, and kept in the model.

    Returns
    -------
    xarray.Dataset
        The model, for `recorrelate`, with a ``flag`` for each group and site. Its tables are
        in mm for each time step.

    References
    ----------
    Bárdossy, A. and Pegram, G. (2012). Multiscale spatial recorrelation of RCM precipitation
    to produce unbiased climate change scenarios over large areas and small. Water Resources
    Research, 48, W09502.

    Examples
    --------
    >>> from xr_raindown import samples
    >>> control, observed = samples.record(years=2, seed=1), samples.record(years=2, seed=2)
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
    return _fit(
        describe_series(rain, by_lead_time=True),
        describe_series(observed, by_lead_time=True),
        group,
        options,
    )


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
) -> Rain:
    """Correct a climate model's rain, in its amounts and its spatial correlation.

    With `model` this is lazy, and a future period keeps its projected changes. With
    `observed` it fits on the way, which computes both series.

    Where rain exceeds the wettest day of the control period, the result grows in proportion, up
    to twice the site's wettest observed day. A day that is dry everywhere stays dry.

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

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        Rain in the input's units, on its own time axis, and NaN at sites with no fit. A
        Dataset also gets ``recorrelation_flag``, and a DataArray has it as a coordinate.

    References
    ----------
    Bárdossy, A. and Pegram, G. (2012). Multiscale spatial recorrelation of RCM precipitation
    to produce unbiased climate change scenarios over large areas and small. Water Resources
    Research, 48, W09502.

    Examples
    --------
    >>> from xr_raindown import samples
    >>> observed, control, future = (samples.record(years=2, seed=n) for n in range(3))
    >>> model = control.rain.fit_recorrelation(observed)
    >>> future.rain.recorrelate(model=model).pr.shape
    (5840, 3, 3)
    """
    from xr_raindown._recorrelate.apply import apply_model

    field = describe_series(rain, by_lead_time=True)
    if (observed is None) == (model is None):
        raise ValueError(
            "Give either observed, to fit and apply, or model, from fit_recorrelation."
        )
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
        return apply_model(field, model, group)

    if "raindown_format" in getattr(observed, "attrs", {}):
        raise ValueError("That is a fitted model, not observations. Pass it as model=....")
    options = FitOptions.from_arguments(**fit_arguments)
    model = _fit(field, describe_series(observed, by_lead_time=True), group, options)  # type: ignore[arg-type]
    # The model records a grouping that has a name. Labels must be passed again.
    labels = group[0] if isinstance(group, tuple | list) else None
    return apply_model(field, model, labels)


def _fit(
    control: Field[Any], observed: Field[Any], group: Group, options: FitOptions
) -> xr.Dataset:
    """Fit a correction for each group and each entry of the control's extra dimensions."""
    from xr_raindown._recorrelate.fit import fit_group
    from xr_raindown._recorrelate.model import to_dataset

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
