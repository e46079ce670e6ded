"""The idf command: a table of levels, and beside it their picture and a design storm."""

import inspect
import math
from collections.abc import Hashable, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

import xr_raindown
from xr_raindown._cli import writing
from xr_raindown._cli.finishing import over_members
from xr_raindown._core.random.ensembles import MEMBER_DIM
from xr_raindown._plot.canvas import subplots

_PICTURE_SUFFIXES = (".png", ".pdf", ".svg")
_MOST_PANELS = 12


class Output(NamedTuple):
    """A further file. It is written as `partial`, and renamed only if the whole command works."""

    partial: Path
    target: Path


def parse_picture(name: str) -> Path:
    """Return the path of a picture, unless it cannot be drawn."""
    if Path(name).suffix.lower() not in _PICTURE_SUFFIXES:
        raise ValueError(f"--plot must end in one of {', '.join(_PICTURE_SUFFIXES)}, not {name}.")
    if not find_spec("matplotlib"):
        raise ImportError("--plot needs matplotlib. Install the package's [plot] extra.")
    return Path(name)


def idf(
    rain: xr.Dataset,
    *,
    control: xr.Dataset | None = None,
    member_quantiles: Sequence[float] | None = None,
    plot: Output | None = None,
    storm: Output | None = None,
    **options: Any,
) -> xr.Dataset:
    """Return the levels or their change, after writing the further files that were asked for."""
    keys = [key for key in options if key.startswith("storm_")]
    of_storm = {key.removeprefix("storm_"): options.pop(key) for key in keys}
    if of_storm and storm is None:
        raise ValueError(f"--storm-{next(iter(of_storm))} needs --storm, with a file's name.")
    levels = xr_raindown.idf(rain, **options)
    if control is not None:
        levels = xr_raindown.idf_change(levels, _control_levels(control, options))
    levels = over_members(levels, member_quantiles)
    if plot and (count := math.prod(_places(levels).values())) > _MOST_PANELS:
        cure = "Leave it out, and draw single places in Python with xr_raindown.plot.idf."
        if MEMBER_DIM in levels.dims:
            cure = "Each member counts as one, so take their median with --member-quantiles 0.5."
        raise ValueError(
            f"--plot draws up to {_MOST_PANELS} places, and there are {count:,}. {cure}"
        )
    if storm:
        spans = levels["duration"].values
        of_storm = {"duration": spans.max(), "step": spans.min()} | of_storm
        # This checks the storm's options before any rain is read.
        xr_raindown.design_storm(levels, **of_storm)
    levels = levels.compute()
    if levels["return_level"].isnull().all():
        meanings = levels["flag"].attrs["flag_meanings"].split()
        reasons = ", ".join(meanings[flag] for flag in np.unique(levels["flag"]))
        raise ValueError(
            f"No place has levels ({reasons}). Give a longer record. For a season use --months, "
            "and for years that do not start in January use --year-start."
        )
    if control is not None and levels["level_change"].isnull().all():
        raise ValueError("No place has levels in both periods. Give --control a longer record.")
    if storm:
        steps = xr_raindown.design_storm(levels, **of_storm)
        writing.write(steps, storm.partial, storm.target, lambda delayed: delayed.compute())
    if plot:
        _draw_curves(levels, plot)
    # A table has no attributes, and its reader must not apply a factor for the step twice.
    call = inspect.signature(xr_raindown.idf).bind(rain, **options)
    call.apply_defaults()
    settings = {
        "method": call.arguments["method"],
        "step_correction": "applied" if call.arguments["step_correction"] else "none",
    }
    if "months" in options:
        settings["months"] = " ".join(map(str, options["months"]))
    if "confidence" in options:
        settings["confidence"] = f"{options['confidence']:g}"
    return levels.assign_coords(settings)


def _control_levels(control: xr.Dataset, options: dict[str, Any]) -> xr.Dataset:
    """Return the control period's levels. An error says that it concerns that file."""
    try:
        return xr_raindown.idf(control, **options)
    except ValueError as error:
        message = str(error).replace("ds.rain.declare(", "control.rain.declare(")
        raise ValueError(f"In --control: {message}") from error


def _places(levels: xr.Dataset) -> dict[Hashable, int]:
    """Return the sizes of the dimensions along which each entry has curves of its own."""
    sizes = levels["return_level"].sizes
    return {dim: size for dim, size in sizes.items() if dim not in ("duration", "return_period")}


def _draw_curves(levels: xr.Dataset, output: Output) -> None:
    """Draw a panel for each place that has levels."""
    import matplotlib

    matplotlib.use("Agg")
    from matplotlib import pyplot

    is_change = "level_change" in levels
    name = "level_change" if is_change else "return_level"
    draw = xr_raindown.plot.idf_change if is_change else xr_raindown.plot.idf
    sizes = _places(levels)
    places = [levels.isel(dict(zip(sizes, at, strict=True))) for at in np.ndindex(*sizes.values())]
    places = [place for place in places if place[name].notnull().any()]
    n_columns = math.ceil(math.sqrt(len(places)))
    n_rows = math.ceil(len(places) / n_columns)
    axes = subplots(n_rows, n_columns, (6.0 * n_columns, 4.2 * n_rows)).ravel()
    try:
        for place, ax in zip(places, axes, strict=False):
            draw(place, ax=ax)
        for ax in axes[len(places) :]:
            ax.set_visible(False)
        axes[0].figure.savefig(output.partial, format=output.target.suffix[1:].lower(), dpi=130)
    finally:
        pyplot.close(axes[0].figure)
