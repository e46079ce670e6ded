"""`fit_recorrelation` on xarray objects."""

from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._core.parallel.memory import require_memory
from xr_raindown._core.rain.field import Field, describe
from xr_raindown._core.space.align import match_sites
from xr_raindown._core.space.sites import Sites
from xr_raindown._core.time.align import check_interval
from xr_raindown._core.types import Array
from xr_raindown._recorrelate.groups import NO_GROUPS, OWN_LABELS, Group, label_days
from xr_raindown._recorrelate.options import (
    MIN_DAYS,
    Estimator,
    Match,
    Options,
    Scheme,
)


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
        Fit apart for each "season" or "month", for each value of a variable of this name
        along time in both series, or by labels given as (model's, observations').
    estimator : {"normal_scores", "censored"}, default "normal_scores"
        Correlate scores with dry days filled in, or maximise the censored likelihood.
    ridge : float, optional
        How far faint patterns are left alone, from 0 up; 0.015 is cautious.
    updates : int, optional
        Steps towards the rainfall's correlation. By default this and `ridge` are chosen by
        cross-validation within the two series.
    neighbours : int, default 24
        Sites that "sequential" conditions on.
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
    options = Options.of(locals())
    return fit(describe(rain), describe(observed), group, options)


def _series(variable: xr.Variable, field: Field[Any], cells: Array) -> Array:
    """Return (site, day) in mm, from a variable of (time, *space)."""
    values = variable.values.reshape(variable.shape[0], -1)
    field.limits.check(values)
    series = np.ascontiguousarray(values.T[cells], np.float32)
    series *= field.mm_per_step().values
    return np.maximum(series, 0, out=series)


def _label_both(
    field: Field[Any], truth: Field[Any], group: Group
) -> tuple[str, list[Array], Array]:
    """Return how the groups are named, each series' labels, and the groups."""
    if group is not None and not isinstance(group, str) and len(group) != 2:
        raise ValueError("Labels must come as a pair: group=(model_labels, observed_labels).")
    pair = (group or NO_GROUPS,) * 2 if group is None or isinstance(group, str) else group
    labels = [
        label_days(field, pair[0], "the model"),
        label_days(truth, pair[1], "the observations"),
    ]
    names = labels[0][np.sort(np.unique(labels[0], return_index=True)[1])]
    for name in names:
        counts = [int((each == name).sum()) for each in labels]
        if min(counts) < MIN_DAYS:
            raise ValueError(
                f"Group {str(name)!r} has {counts[0]} days in the model and {counts[1]} in the "
                f"observations, and needs {MIN_DAYS} in each. Merge groups, select the days that "
                "both series cover, or give longer records."
            )
    return pair[0] if isinstance(pair[0], str) else OWN_LABELS, labels, names


def fit(field: Field[Any], truth: Field[Any], group: Group, options: Options) -> xr.Dataset:
    """Do as `fit_recorrelation`, with checked options."""
    from xr_raindown._recorrelate.fit import fit_group
    from xr_raindown._recorrelate.model import to_dataset

    seen = Sites.of(truth)
    sites = Sites.of(field) if seen.dims else Sites(field, ())
    if seen.other_dims:
        raise ValueError(
            f"The observations have the extra dimensions {seen.other_dims}. Select one of each."
        )
    observed = truth.rain.variable.isel(
        match_sites(seen, sites, names=("the observations", "the model"))
    )
    observed = observed.transpose(truth.time_dim, *seen.dims)
    interval = None if truth.known_steps is None else truth.known_steps.interval.nominal
    check_interval(field.known_steps, interval, "the observations")
    _ = field.mm_per_step(), truth.mm_per_step()
    grouping, labels, names = _label_both(field, truth, group)
    options.check_size(int(observed[0].notnull().sum().values) if sites.size > 1000 else 0)
    located = sites.positions() if options.method == "sequential" else None
    if (
        options.method == "sequential"
        and sites.size > 1
        and (located is None or not np.isfinite(located[0]).all())
    ):
        raise ValueError(
            "method='sequential' needs to know where every site is. Give the sites latitude and "
            "longitude, or x and y, or use method='matrix'."
        )
    require_memory(sites.size * (8 * len(labels[1]) + 32 * len(labels[0])))

    observed = observed.compute()
    cells = np.flatnonzero(observed.notnull().any(truth.time).values)
    if not len(cells):
        raise ValueError("The observations are all missing. Check their selection and their mask.")
    options.check_size(len(cells))
    truths, positions = (
        _series(observed, truth, cells),
        None if located is None else located[0][cells],
    )
    lead = {dim: field.rain.sizes[dim] for dim in sites.other_dims}
    control = field.rain.variable.transpose(*lead, field.time, *sites.dims)
    fits = []
    for index in np.ndindex(*lead.values()):
        both = (_series(control[index], field, cells), truths)
        for name in names:
            days = (
                s
                if len(names) == 1 and (at == name).all()
                else np.ascontiguousarray(s[:, at == name])
                for s, at in zip(both, labels, strict=True)
            )
            fits.append(fit_group(*days, positions, options))  # type: ignore[call-arg, arg-type]

    return to_dataset(
        fits,
        options,
        sites=sites,
        cells=cells,
        grouping=grouping,
        group_names=names,
        interval_seconds=interval,
    )
