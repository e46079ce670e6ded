"""Compare the levels of two periods."""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._core.rain.field import Field
from xr_raindown._core.random.ensembles import MEMBER_DIM
from xr_raindown._idf.options import FITTED

_LIMITS = ("return_level_lower", "return_level_upper")
_CALL = re.compile(r"xr_raindown\.idf\(.*months=(None|\[.*\]),.* step_correction=(\w+)")


def compare_levels(future: Field[Any], control: Field[Any]) -> dict[Hashable, xr.Variable]:
    """Return the change in percent, any limits of it, both periods' levels, and a flag."""
    _check_alike(future, control)
    now, before = (field.rain.variable * field.unit.mm for field in (future, control))
    ratio = now / before.where(before > 0)
    ratios = {"level_change": (ratio, "change in the return level")}
    if all(name in field.dataset.variables for name in _LIMITS for field in (future, control)):
        (now_down, now_up), (before_down, before_up) = map(_log_margins, (future, control))
        # The change is least if the future's level is lower than fitted, and the control's higher.
        lower = ratio * np.exp(-np.hypot(now_down, before_up))
        upper = ratio * np.exp(np.hypot(now_up, before_down))
        ratios["level_change_lower"] = (lower, "lower limit of the change in the return level")
        ratios["level_change_upper"] = (upper, "upper limit of the change in the return level")

    results: dict[Hashable, xr.Variable] = {
        name: xr.Variable(each.dims, 100 * (each.data - 1), {"long_name": title, "units": "%"})
        for name, (each, title) in ratios.items()
    }
    about = {"long_name": "return level of the control period", "units": "mm"}
    results["control_level"] = xr.Variable(before.dims, before.data, about)
    results["return_level"] = future.rain.variable.copy(deep=False)
    if all("flag" in field.dataset.variables for field in (future, control)):
        ours, theirs = (field.dataset.variables["flag"] for field in (future, control))
        flags = ours.where(ours != FITTED, theirs).transpose(*ours.dims, ...)
        results["flag"] = xr.Variable(flags.dims, flags.data, ours.attrs)
    return results


def _log_margins(field: Field[Any]) -> tuple[Any, Any]:
    """Return how far the interval reaches below and above each level, in natural logarithms."""
    # A limit at or under zero leaves the ratio unbounded, which gives a very wide interval here.
    level, lower, upper = (
        np.log(field.dataset.variables[name].clip(min=1e-9)) for name in (field.name, *_LIMITS)
    )
    return level - lower, upper - level


def _check_alike(future: Field[Any], control: Field[Any]) -> None:
    """Refuse levels that differ in more than their period. xarray would drop what is not shared."""
    cure = "Call idf with the same arguments on both periods, for the same places."
    if extra := [dim for dim in control.rain.dims if dim not in future.rain.dims]:
        raise ValueError(
            f"Only the control period's levels have the dimension {extra[0]!r}. {cure}"
        )
    selected = {"return_period"} & {*future.rain.coords, *control.rain.coords}
    for name in dict.fromkeys([*future.rain.dims, *selected]):
        if name == MEMBER_DIM and name not in control.rain.dims:
            continue
        ours, theirs = (field.rain.coords.get(name) for field in (future, control))
        if ours is None or theirs is None or not ours.variable.equals(theirs.variable):
            raise ValueError(f"The two periods' levels differ in {name!r}. {cure}")
    # idf writes its method into the levels' title, and its confidence into that of their limits.
    for name, argument in (("return_level", "method"), (_LIMITS[0], "confidence")):
        titles = {_title(field, name) for field in (future, control)}
        if len(titles) > 1 and (name in _LIMITS or None not in titles):
            raise ValueError(f"The two periods' levels differ in {argument}. {cure}")
    # Only the history tells the season and the correction. A published table has none.
    calls = [_CALL.findall(field.history) for field in (future, control)]
    if all(calls):
        for index, argument in enumerate(("months", "step_correction")):
            if len({found[-1][index] for found in calls}) > 1:
                raise ValueError(f"The two periods' levels differ in {argument}. {cure}")


def _title(field: Field[Any], name: str) -> str | None:
    variable = field.dataset.variables.get(field.name if name == "return_level" else name)
    title = "" if variable is None else str(variable.attrs.get("long_name"))
    return title if "sliding total" in title else None
