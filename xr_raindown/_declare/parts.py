"""Choose the rain among a Dataset's variables, and add up its parts."""

import re
from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from xr_raindown._core.output import metadata
from xr_raindown._core.rain import products
from xr_raindown._core.rain.field import PER_STEP_ATTR
from xr_raindown._core.rain.finding import VARIABLE_ATTR, find_rain
from xr_raindown._core.rain.units import parse_rain_unit, units_text
from xr_raindown._core.rain.values import Limits
from xr_raindown._declare.values import checked, standard_name_for

#: Attributes that name one part, and are false of the sum.
_OF_ONE_PART = re.compile(r"(standard|long)_name|description|GRIB_(paramId|\w*[nN]ame)")


def choose_parts(dataset: xr.Dataset, variable: Hashable | list[str] | None) -> list[Hashable]:
    """Return the names of the variables that make up the rain."""
    if variable is None:
        return [find_rain(dataset)]
    is_several = isinstance(variable, list | tuple) and tuple(variable) not in dataset.data_vars
    names: list[Hashable] = list(variable) if is_several else [variable]  # type: ignore[arg-type, list-item]
    for name in names:
        if name not in dataset.data_vars:
            raise ValueError(
                f"There is no variable {name!r}. Choose from {list(dataset.data_vars)}."
            )
    if not names or len(set(names)) < len(names):
        raise ValueError(f"variable must name each part of the rain once, not {variable!r}.")
    return names


def with_buckets(dataset: xr.Dataset, name: Hashable) -> xr.Dataset:
    """Put back what WRF has tipped out of a running total, which it counts in ``I_<name>``."""
    counter, total = f"I_{name}", dataset.variables[name]
    if counter not in dataset.variables or total.attrs.get(PER_STEP_ATTR) == "true":
        return dataset
    if "BUCKET_MM" not in dataset.attrs:
        raise ValueError(
            f"{counter!r} counts buckets of {name!r}, and the attribute BUCKET_MM, their size, is "
            "absent. Restore it with ds.assign_attrs(BUCKET_MM=...), which is -1 if none are used."
        )
    bucket_mm = float(dataset.attrs["BUCKET_MM"])
    if bucket_mm <= 0:
        return dataset
    whole = total.astype(np.float64) + bucket_mm * dataset.variables[counter].astype(np.float64)
    whole.attrs, whole.encoding = dict(total.attrs), metadata.fresh_encoding(total)
    return dataset.drop_vars(counter).assign({name: whole})


def add_parts(dataset: xr.Dataset, names: Sequence[Hashable]) -> tuple[xr.Dataset, Hashable]:
    """Replace the parts by their sum in float64, and return its name too."""
    parts = [dataset.variables[name] for name in names]
    first = parts[0]
    texts = [units_text(part.attrs.get("units")) for part in parts]
    units = {None if text is None else parse_rain_unit(text) for text in texts}
    if len(units) > 1:
        raise ValueError(
            f"The parts {list(names)} are in the units {texts}. Convert them to one, or if they "
            "are alike, give it with units=...."
        )
    if any(set(part.dims) != set(first.dims) for part in parts):
        raise ValueError(
            f"The parts {list(names)} lie along {[part.dims for part in parts]}. Name parts that "
            "have the same dimensions."
        )
    # A missing-value code in one part could pass for rain once the others are added.
    limits = Limits.of(units.pop())
    total = checked(first.astype(np.float64), limits)
    for part in parts[1:]:
        total = total + checked(part.astype(np.float64), limits)
    total.attrs = metadata.drop_attrs(first.attrs, _OF_ONE_PART)
    total.attrs["long_name"] = " + ".join(map(str, names))
    if texts[0] is not None:
        total.attrs["standard_name"] = standard_name_for(texts[0])
    if any(map(products.is_wrf_total, names)):
        total.attrs.setdefault(PER_STEP_ATTR, "false")
    total.encoding = metadata.fresh_encoding(first)

    others = dataset.drop_vars(names)
    name = "pr"
    while name in others.variables:
        name += "_total"
    return others.assign({name: total}).assign_attrs({VARIABLE_ATTR: name}), name
