"""What the questions put to an extreme value fit share: getting the fit, and labelling answers."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, cast

import numpy as np
import xarray as xr

from xr_raindown._core.output.wrapping import wrap_result
from xr_raindown._core.rain.field import Field, describe
from xr_raindown._core.types import Rain
from xr_raindown._mevd.change_of_scale import Given
from xr_raindown._mevd.fitting import fit
from xr_raindown._mevd.model import Model
from xr_raindown._mevd.options import SMEV, Settings, format_settings

if TYPE_CHECKING:
    from xr_raindown._mevd.return_levels import Rules


class _Unstated(str):
    """Equal to "pixel", but not typed by the user, so a fit keeps its own scale."""


PIXEL: Any = _Unstated("pixel")
Input = tuple[xr.Variable, list[str]]


@dataclass(frozen=True)
class Query(Generic[Rain]):
    """A fit, and the object to which answers are attached: the rain, or the fit itself."""

    model: Model
    field: Field[Rain]

    @property
    def settings(self) -> Settings:
        return self.model.settings

    @classmethod
    def of(cls, source: Rain, arguments: Mapping[str, Any]) -> "Query[Rain]":
        """Fit `source`, or check that the fit which it is agrees with `arguments`."""
        stated = {key: value for key, value in arguments.items() if value is not None}
        if stated.get("scale") is PIXEL:
            del stated["scale"]
        given = Given(**{key: stated.get(key) for key in Given.__dataclass_fields__})
        stated = {key: stated[key] for key in Settings().as_arguments() if key in stated}
        if isinstance(source, xr.DataArray) or "raindown_format" not in source.attrs:
            field, settings = describe(source), Settings.checked(**stated)
            return cls(Model(fit(field, settings, given), settings), field)

        model = Model.read(source)
        asked = Settings.checked(**model.settings.as_arguments() | stated)
        if model.settings.rescales and not asked.rescales:
            model = model.at_pixel_scale()
        model.require_complete()
        if changed := given.names + model.settings.differences(asked):
            raise ValueError(
                f"This is a fit with {format_settings(model.settings)}, so {changed[0]} cannot be "
                "changed now. Leave it out, or pass it to fit_mevd on the rain."
            )
        return cls(model, model.as_field(source))

    @property
    def rules(self) -> "Rules":
        from xr_raindown._mevd.return_levels import Rules

        chosen = self.settings
        return Rules(chosen.code, chosen.threshold, chosen.censor, self.model.periods_per_year)

    def inputs(self) -> list[Input]:
        """Return the yearly parameters and the constants, as `estimates` lays them out."""
        from xr_raindown._mevd.return_levels import COLUMNS, CONSTANTS

        known = dict(self.model.variables)
        known.setdefault("n_wet", known["annual_maximum"])
        usable = known["flag"] == 0
        if "sample_size" in known:
            # Zarr reads a lost chunk as NaN, and a fit to the rest would pass for the whole.
            usable = usable & (known["n_wet"].isnull() == known["sample_size"].isnull()).all("year")
        known["n_wet"] = known["n_wet"].where(usable)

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
            return _renamed(self.model["tail"], "rank", "kept"), ["year", "kept"]
        maxima = self.model["annual_maximum"]
        return xr.Variable.concat([maxima], "kept"), ["year", "kept"]

    def answer(
        self,
        results: dict[str, xr.Variable],
        axis: xr.Variable,
        call: str,
        notes: Mapping[str, Any],
    ) -> Rain:
        """Label `results`, the first of which is the main one, along a new leading `axis`."""
        flag = self.model["flag"]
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
            f"{call}, {format_settings(self.settings)})",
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


def _renamed(variable: xr.Variable, old: str, new: str) -> xr.Variable:
    return xr.Variable([new if dim == old else dim for dim in variable.dims], variable.data)
