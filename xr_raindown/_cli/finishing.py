"""Options that act on a function's result, before it is written."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import xarray as xr

import xr_raindown
from xr_raindown._core.arguments import check_probabilities
from xr_raindown._core.output.metadata import add_history
from xr_raindown._core.random.ensembles import MEMBER_DIM


def with_finishing(call: Callable[..., xr.Dataset]) -> Callable[..., xr.Dataset]:
    """Return `call`, followed by what ``--to-mm`` and ``--member-quantiles`` ask for."""

    @functools.wraps(call)
    def finished(
        rain: xr.Dataset,
        *,
        to_mm: bool = False,
        member_quantiles: Sequence[float] | None = None,
        **options: Any,
    ) -> xr.Dataset:
        result = call(rain, **options)
        return over_members(xr_raindown.to_mm(result) if to_mm else result, member_quantiles)

    return finished


def over_members(result: xr.Dataset, quantiles: Sequence[float] | None) -> xr.Dataset:
    """Replace the members by these quantiles of them. One missing member makes them missing."""
    if quantiles is None:
        return result
    probabilities = check_probabilities("--member-quantiles", quantiles)
    if MEMBER_DIM not in result.dims:
        raise ValueError(
            f"--member-quantiles needs members, and the input has no dimension {MEMBER_DIM!r}. "
            "Leave it out, or give --members to the command that made the input."
        )
    summary = result.drop_dims(MEMBER_DIM).assign_coords(quantile=probabilities)
    for name, array in result.data_vars.items():
        if MEMBER_DIM not in array.dims or array.dtype.kind not in "fiu":
            continue
        values = array.variable
        if "flag_meanings" in array.attrs or name == "years_used":
            # These are no amounts. A flag that any member raised is kept.
            summary[name] = values.max(MEMBER_DIM, keep_attrs=True)
            continue
        if values.chunks:
            values = values.chunk(dict.fromkeys(values.dims, "auto") | {MEMBER_DIM: -1})
        found = values.quantile(probabilities, MEMBER_DIM, skipna=False, keep_attrs=True)
        # The quantiles come last, so that those of one time and place are adjacent rows of a table.
        summary[name] = found.transpose(..., "quantile")
    summary.attrs = dict(result.attrs)
    add_history(summary.attrs, f"cli: quantiles {probabilities.tolist()} of the members")
    return summary
