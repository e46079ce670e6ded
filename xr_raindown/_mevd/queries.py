"""What the questions put to an extreme value fit share: getting the fit, and labelling answers."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Generic, cast

import numpy as np
import xarray as xr

from xr_raindown._core.models.storage import check_format, require_variables
from xr_raindown._core.output import metadata
from xr_raindown._core.output.wrapping import wrap_result
from xr_raindown._core.rain.field import Field, describe
from xr_raindown._core.types import Rain
from xr_raindown._mevd.change_of_scale import Given
from xr_raindown._mevd.fitting import fit, spell
from xr_raindown._mevd.options import GEV, MEVD, NAMES, SMEV, Settings

if TYPE_CHECKING:
    from xr_raindown._mevd.return_levels import Rules


class _Unstated(str):
    """Equal to "pixel", but not typed by the user, so a fit keeps its own scale."""


PIXEL: Any = _Unstated("pixel")
_COMMON = ["flag", "year", "window", "annual_maximum"]
_NEEDED = {
    MEVD: ["N", "C", "w", "sample_size"],
    SMEV: ["N", "C", "w", "sample_size", "tail"],
    GEV: ["gev_location", "gev_scale", "gev_shape"],
}
Input = tuple[xr.Variable, list[str]]


@dataclass(frozen=True)
class Query(Generic[Rain]):
    """A fit, and the object to which answers are attached: the rain, or the fit itself."""

    model: xr.Dataset
    settings: Settings
    field: Field[Rain]

    @classmethod
    def of(cls, source: Rain, arguments: Mapping[str, Any]) -> "Query[Rain]":
        """Fit `source`, or check that the fit which it is agrees with `arguments`."""
        stated = {key: value for key, value in arguments.items() if value is not None}
        if stated.get("scale") is PIXEL:
            del stated["scale"]
        given = Given(**{key: stated.get(key) for key in Given.__dataclass_fields__})
        if isinstance(source, xr.DataArray) or "raindown_format" not in source.attrs:
            field, settings = describe(source), Settings.of(stated)
            return cls(fit(field, settings, given), settings, field)

        model = check_format(source, "mevd", "fit_mevd")
        stored = {key: np.asarray(model.attrs.get(key)).item() for key in NAMES}
        settings, asked = Settings.of(stored), Settings.of(stored | stated)
        if settings.rescales and not asked.rescales:
            model, settings = _at_pixel_scale(model), replace(settings, scale="pixel")
        needed = _COMMON + _NEEDED[settings.method]
        require_variables(model, needed + ["gamma", "beta"] * settings.rescales, "fit_mevd")
        if changed := given.names + settings.differences(asked):
            raise ValueError(
                f"This is a fit with {spell(settings)}, so {changed[0]} cannot be changed now. "
                "Leave it out, or pass it to fit_mevd on the rain."
            )
        kept = metadata.referenced_names(model) | {"flag"}
        bare = model.drop_vars([name for name in model.data_vars if name not in kept])
        bare.attrs = {"history": model.attrs.get("history", "")}
        return cls(model, settings, Field(source, bare, "flag", "year"))

    @property
    def rules(self) -> "Rules":
        from xr_raindown._mevd.return_levels import Rules

        chosen = self.settings
        return Rules(chosen.code, chosen.threshold, chosen.censor, float(self.model.periods_a_year))

    def inputs(self) -> list[Input]:
        """Return the yearly parameters and the constants, as `estimates` lays them out."""
        from xr_raindown._mevd.return_levels import COLUMNS, CONSTANTS

        known = dict(self.model.variables)
        known.setdefault("N", known["annual_maximum"])
        usable = known["flag"] == 0
        if "sample_size" in known:
            # Zarr reads a lost chunk as NaN, and a fit to the rest would pass for the whole.
            usable = usable & (known["N"].isnull() == known["sample_size"].isnull()).all("year")
        known["N"] = known["N"].where(usable)

        def stack(names: tuple[str, ...], like: xr.Variable) -> xr.Variable:
            blank = xr.full_like(like, np.nan, dtype=float)
            parts = [known.get(name, blank) for name in names]
            return cast(xr.Variable, xr.Variable.concat(parts, "entry"))

        return [
            (stack(COLUMNS, known["annual_maximum"]), ["year", "entry"]),
            (_renamed(stack(CONSTANTS, known["flag"]), "entry", "constant"), ["constant"]),
        ]

    def tail(self) -> Input:
        """Return the values from which a pooled fit is made again."""
        if self.settings.method == SMEV:
            return _renamed(self.model.variables["tail"], "rank", "kept"), ["year", "kept"]
        maxima = self.model.variables["annual_maximum"]
        return xr.Variable.concat([maxima], "kept"), ["year", "kept"]

    def answer(
        self,
        results: dict[str, xr.Variable],
        axis: xr.Variable,
        call: str,
        notes: Mapping[str, Any],
    ) -> Rain:
        """Label `results`, the first of which is the main one, along a new leading `axis`."""
        flag = self.model.variables["flag"]
        labelled: dict[Hashable, xr.Variable] = {}
        for name, variable in results.items():
            labelled[name] = variable.transpose(axis.dims[0], *flag.dims)
            labelled[name].attrs = variable.attrs | self.field.grid_mapping
        name = next(iter(results))
        main = labelled.pop(name)
        labelled["flag"] = flag.copy(deep=False)
        main.attrs |= {"ancillary_variables": " ".join(map(str, labelled)), **notes}
        return wrap_result(
            self.field,
            main,
            f"{call}, {spell(self.settings)})",
            changed=[self.field.time],
            coords={axis.dims[0]: axis},
            extras=labelled,
            name=name,
        )

    def describe_depth(self) -> str:
        """Say in words what a depth is for."""
        scale = self.settings.scale
        where = {"pixel": "the input's scale", "point": "a point"}.get(str(scale), f"{scale} km")
        return f"{self.settings.duration} total at {where}, by {self.settings.method.upper()}"


def _at_pixel_scale(model: xr.Dataset) -> xr.Dataset:
    """Return a fit as it was before its change of scale."""
    names = {f"pixel_{name}": name for name in ("N", "C", "w", "flag")}
    require_variables(model, names, "fit_mevd")
    return model.drop_vars([*names.values(), "gamma", "beta"], errors="ignore").rename(names)


def _renamed(variable: xr.Variable, old: str, new: str) -> xr.Variable:
    return xr.Variable([new if dim == old else dim for dim in variable.dims], variable.data)
