"""`recorrelate` on xarray objects."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xr_raindown._core.output import metadata
from xr_raindown._core.output.wrapping import wrap_result
from xr_raindown._core.parallel.memory import require_memory
from xr_raindown._core.rain.field import Field, describe
from xr_raindown._core.random import keys as streams
from xr_raindown._core.space.align import match_sites
from xr_raindown._core.space.sites import Sites
from xr_raindown._core.time.align import check_interval
from xr_raindown._core.types import Array, Rain
from xr_raindown._recorrelate.blocks import Job, correct
from xr_raindown._recorrelate.groups import NO_GROUPS, OWN_LABELS, Group, Labels, label_days
from xr_raindown._recorrelate.options import NAMES, Estimator, Match, Options, Scheme
from xr_raindown._recorrelate.training import fit

if TYPE_CHECKING:
    from xr_raindown._recorrelate.model import StoredModel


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

    Rain beyond the most that the model had in the fit grows the result in proportion, up to
    twice the site's wettest observed day. A day that is dry everywhere stays dry.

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
    stated = {key: value for key, value in locals().items() if key in NAMES and value is not None}
    field = describe(rain)
    if (observed is None) == (model is None):
        raise ValueError(
            "Give either observed, to fit and apply, or model, from fit_recorrelation."
        )
    if observed is not None:
        if "raindown_format" in getattr(observed, "attrs", {}):
            raise ValueError("That is a fitted model, not observations. Pass it as model=....")
        model = fit(field, describe(observed), group, Options.of(stated))  # type: ignore[arg-type]
        group = group[0] if isinstance(group, tuple | list) else None
    elif stated:
        raise ValueError(
            f"{next(iter(stated))} is for fitting. Leave it out, or pass it to fit_recorrelation."
        )
    from xr_raindown._recorrelate.model import StoredModel

    stored = StoredModel.read(model)
    check_interval(field.known_steps, stored.interval_seconds, "the model was fitted on steps")
    corrected, flag = _apply(field, stored, _group_numbers(field, stored, group))
    corrected.attrs = metadata.drop_attrs(field.rain.attrs)
    metadata.add_ancillaries(corrected.attrs, ["recorrelation_flag"])
    call = f"recorrelate(method={stored.method!r}, group={stored.grouping!r}"
    if stored.seed is not None:
        corrected.attrs[streams.SEED_ATTR] = seed = stored.seed
        call += f", {seed=}"
    return wrap_result(field, corrected, f"{call})", extras={"recorrelation_flag": flag})


def _group_numbers(field: Field[Any], model: "StoredModel", group: Any) -> Array:
    grouping = model.grouping
    if grouping == OWN_LABELS and group is None:
        raise ValueError(
            "The model was fitted on labels. Give one for each time step, as group=labels."
        )
    is_fixed = grouping in (NO_GROUPS, "season", "month")
    if is_fixed and group is not None and not (isinstance(group, str) and group == grouping):
        raise ValueError(
            f"The model's groups are {grouping!r}, and cannot be changed. Leave group out."
        )
    labels = label_days(field, grouping if group is None else group, "the rain")
    names = model.group_names
    distinct, numbers = np.unique(labels, return_inverse=True)
    if unknown := [label for label in distinct.tolist() if label not in names]:
        raise ValueError(
            f"The rain has days in the groups {unknown}, and the model was fitted on {names}. "
            "Select the days that it covers, or fit it on all groups."
        )
    return np.array([names.index(label) for label in distinct])[numbers]


def _apply(
    field: Field[Any], model: "StoredModel", groups: Array
) -> tuple[xr.Variable, xr.Variable]:
    """Return the corrected rain, and the first flag raised for each site in any group."""
    from xr_raindown._recorrelate.model import GROUP_DIM, StoredModel

    fitted = model.sites
    sites = Sites.of(field) if fitted.dims else Sites(field, ())
    order = match_sites(fitted, sites, names=("the fitted model", "the rain"))
    # Where each of the model's cells lies among the rain's.
    numbered = xr.Variable(fitted.dims, np.arange(fitted.size).reshape(fitted.shape)).isel(order)
    cells = np.argsort(numbered.values.ravel())[model.cells]

    lead = fitted.other_dims
    try:
        model = StoredModel(model.dataset.sel({dim: field.rain[dim].values for dim in lead}))
    except (KeyError, IndexError) as error:
        raise ValueError(
            f"The model has a fit for each {lead}, and the rain lacks that or has other entries. "
            "Select one fit with model.sel, or give the rain the same coordinate."
        ) from error
    lead = [dim for dim in lead if dim in model.dataset.dims]
    corrections = model.corrections(lead)
    numbers = xr.Variable(lead, np.arange(corrections[..., 0].size).reshape(corrections.shape[:-1]))
    if not field.lazy:
        require_memory(field.rain.size * field.dtype.itemsize)
    to_mm = np.broadcast_to(field.mm_per_step().values, groups.shape)
    job = Job(corrections.reshape(-1, corrections.shape[-1]), cells, groups, to_mm, field.limits)
    core = [field.time, *sites.dims]
    corrected = xr.apply_ufunc(
        correct,
        field.rain.variable,
        numbers,
        kwargs={"n_space": len(sites.dims), "job": job},
        input_core_dims=[core, []],
        output_core_dims=[core],
        dask="allowed",
        keep_attrs=False,
    )
    flags = model.flag.variable.isel(order).transpose(GROUP_DIM, *lead, *fitted.dims)
    raised = flags.values
    first = np.take_along_axis(raised, (raised > 0).argmax(axis=0)[None], axis=0)[0]
    flags = xr.Variable([*lead, *sites.dims], first.astype(np.int8), model.flag.attrs)
    return corrected.transpose(*field.rain.dims), flags.transpose(
        *field.rain.dims, missing_dims="ignore"
    )
