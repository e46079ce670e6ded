"""The commands and their options. An option has the name of the argument that it sets."""

import argparse
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import xr_raindown
from xr_raindown._cli import design, jobs
from xr_raindown._cli.demo import run_demo
from xr_raindown._cli.finishing import with_finishing
from xr_raindown._cli.flags import fact_flag, flag

Options = Mapping[str, dict[str, Any]]


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation in a script would break when a later option shares its start.
        super().__init__(allow_abbrev=False, **settings)
        # argparse takes a number such as -9.99e8 or -inf for an option.
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf(inity)?$)", re.IGNORECASE)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"raindown: error: {message}. See {self.prog} --help.\n")


def _option(kind: Callable[[str], Any], help_text: str, **more: Any) -> dict[str, Any]:
    return {"type": kind, "help": help_text, **more}


def _switch(help_text: str) -> dict[str, Any]:
    return {"action": argparse.BooleanOptionalAction, "help": help_text}


def _number_or_name(text: str) -> str | float:
    try:
        return float(text)
    except ValueError:
        return text


def _name_or_names(text: str) -> str | list[str]:
    """Split at commas. Taking several words instead would swallow IN and OUT."""
    if "," not in text:
        return text
    if names := [name.strip() for name in text.split(",") if name.strip()]:
        return names
    raise argparse.ArgumentTypeError("name at least one variable")


def _required(options: Options) -> Options:
    return {name: option | {"required": True} for name, option in options.items()}


#: The arguments of `declare`, and the group to read them from.
FACTS = {
    "input_group": _option(str, "the HDF5, NetCDF-4 or Zarr group that holds the rain"),
    "variable": _option(_name_or_names, "the rain variable, or parts to sum: RAINC,RAINNC"),
    "units": _option(str, "what its values are in, such as mm or mm/h"),
    "interval": _option(str, "the length of a time step, such as 1h or 1D"),
    "stamp": _option(str, "what a time stamp marks: start, middle or end"),
    "running_total": _switch("whether values accumulate over time"),
    "restart": _option(str, "how often a running total returns to zero, such as 1D"),
    "restart_hour": _option(float, "the hour of the day at which it does so"),
    "check_values": _switch("whether to check that the values are plausible rain"),
    "missing": _option(_number_or_name, "values that mark missing data", nargs="+"),
    "time": _option(str, "the time dimension or variable, or columns: Date,Hour"),
    "y": _option(str, "the y dimension or variable"),
    "x": _option(str, "the x dimension or variable"),
    "spacing": _option(float, "a cell's size in km, or its height and width", nargs="+"),
    "crs": _option(str, "the coordinate reference system of y and x, such as EPSG:2056"),
}
#: The further arguments of `read_gauges`.
_TABLE_FACTS = {
    "stations": _option(str, "a table of stations with their positions"),
    "station_column": _option(str, "the column that names each row's station"),
    "timezone": _option(str, "the clock's zone, such as Europe/Berlin or UTC+1"),
    "date_order": _option(str, "DMY, MDY or YMD"),
    "dry": _option(_number_or_name, "cells that stand for no rain", nargs="+"),
    "absent": _option(str, "what a step with no row is: missing (default) or dry"),
    "decimal": _option(str, "the decimal mark: . or ,"),
    "encoding": _option(str, "of text, such as gbk"),
    "sheet": _option(_name_or_names, "the sheet of a workbook, or several: 2019,2020"),
}
_FACTOR = {"factor": _option(int, "fine pixels along a coarse cell's side")}
_SEED = {"seed": _option(int, "default: drawn, and kept in the output")}
_MEMBERS = {"members": _option(int, "the ensemble's size"), **_SEED}
_MODEL = {"model": _option(str, "a file written by raindown fit", metavar="FILE")}
_OBSERVED = {"observed": _option(str, "observations to fit against", metavar="FILE")}
_GAUGES = {"gauges": _option(str, "rain at stations", metavar="FILE")}
_MEMBER_QUANTILES = {
    "member_quantiles": _option(
        float,
        "write these quantiles in place of the members: 0.05 0.5 0.95",
        nargs="+",
        metavar="Q",
    ),
}
_FINISHING = {"to_mm": _switch("write millimetres for each step"), **_MEMBER_QUANTILES}
_CROP = {
    "like": _option(str, "a file of polygons, or on a grid", metavar="FILE", required=True),
    "margin": _option(int, "cells to keep around it"),
}
_COARSEN = {
    "factor": _option(int, "cells to merge along y and x"),
    "time": _option(str, "the new time step, such as 3h, 1D or 1MS"),
    "min_coverage": _option(float, "the share of a block that must have data"),
    "boundary": _option(str, "for cells left over: exact, trim or pad"),
    "coverage": _switch("add the share of each block that has data"),
    "wet_fraction": _switch("add the share that is wet"),
    "threshold": _option(float, "the least wet depth, in mm"),
    **_FINISHING,
}
_REMAP = {
    "like": _option(str, "a file on the new grid, or of polygons", metavar="FILE", required=True),
    "min_coverage": _option(float, "the share of a cell or region that must have data"),
    "coverage": _switch("add the share of each cell or region that has data"),
    **_FINISHING,
}
_DOWNSCALE = {
    **_required(_FACTOR),
    **_MEMBERS,
    **_MODEL,
    "weights": _option(str, "a fine climatology", metavar="FILE"),
    "conserve": _option(str, "exact or mean"),
    "smooth_input": _switch("whether the rain is a model's, which is smoother than real rain"),
}
_DISAGGREGATE = {
    "time": _option(str, "the new, shorter time step, such as 1h", required=True),
    **_MEMBERS,
    **_MODEL,
}
_SUBPIXEL = {
    "depths": _option(float, "give the CDF at these depths, in mm", nargs="+"),
    "quantiles": _option(float, "or give these quantiles, from 0 to 1", nargs="+"),
    **_FACTOR,
    **_MODEL,
}
_RECORRELATION = {
    "method": _option(str, "matrix, sequential or none"),
    "match": _option(str, "rainfall or normal_scores"),
    "group": _option(str, "season or month"),
    "estimator": _option(str, "normal_scores or censored"),
    "ridge": _option(float, "default: cross-validated"),
    "updates": _option(int, "default: cross-validated"),
    "neighbours": _option(int, "sites that the sequential method conditions on"),
    **_SEED,
}
_PRESERVE_CHANGE = {"preserve_change": _switch("keep the raw model's change in a future period")}
_MEVD = {
    "scale": _option(_number_or_name, "pixel, point, or a size in km"),
    "method": _option(str, "mevd, smev or gev"),
    "threshold": _option(float, "the least wet depth, in mm"),
    "duration": _option(str, "such as 1D or 3h"),
    "day_start": _option(int, "the hour at which a day starts"),
    "year_start": _option(int, "the month in which a year starts"),
    "window": _option(int, "years to pool in each fit"),
    "censor": _option(float, "the share of wet values that smev censors"),
    "beta": _option(float, "the ratio of wet fractions, pixel over point"),
    "epsilon": _option(float, "the correlation model's distance, in km"),
    "alpha": _option(float, "the correlation model's exponent"),
    "pixel_size": _option(float, "in km, where the grid does not tell"),
}
_EXTREMES = {
    "return_periods": _option(float, "give the levels of these periods, in years", nargs="+"),
    "depths": _option(float, "or give the periods of these depths, in mm", nargs="+"),
    "confidence": _option(float, "add an interval to the levels, such as 0.9"),
    "resamples": _option(int, "for that interval"),
    **_SEED,
    **_MEVD,
}
_IDF = {
    "durations": _option(str, "such as 1h 6h 1D", nargs="+", required=True),
    "return_periods": _option(float, "in years", nargs="+", required=True),
    "method": _option(str, "peaks, gumbel, gev or smev"),
    "confidence": _option(float, "add an interval to the levels, such as 0.9"),
    "months": _option(int, "use only these months, from 1 to 12", nargs="+"),
    "year_start": _option(int, "the month in which a year starts"),
    "step_correction": _switch("whether to raise levels of few steps to those of true windows"),
    "control": _option(str, "a control period's rain: write the change from it", metavar="FILE"),
    **_MEMBER_QUANTILES,
    "plot": _option(
        str, "also draw the curves or the change, as .png, .pdf or .svg", metavar="FILE"
    ),
    "storm": _option(str, "also write a design storm for each period", metavar="FILE"),
    "storm_duration": _option(str, "default: the longest duration"),
    "storm_step": _option(str, "default: the shortest duration"),
    "storm_shape": _option(str, "alternating_block or uniform"),
    "storm_peak": _option(float, "where its peak falls, from 0 to 1"),
}
_ENSEMBLE = {
    **_GAUGES,
    **_MODEL,
    **_MEMBERS,
    "conditional": _switch("whether members honour the gauges"),
    "exact_at_gauges": _switch("whether members equal each gauge at its pixel"),
    "add_mismatch": _switch("whether each pixel holds what a gauge in it would read"),
}
_FIT_CASCADE = {
    **_required(_FACTOR),
    "method": _option(str, "neighbour or kang_ramirez"),
    "isotropic": _switch("whether to ignore the rain's direction"),
    "persistence": _switch("whether detail lasts from step to step"),
    "reference_scale": _option(float, "in km, for kang_ramirez"),
}
_FIT_DISAGGREGATION = {
    "time": _option(str, "the long time step that the model will split, such as 1D", required=True),
}
_FIT_COPULA = {
    **_required(_FACTOR),
    "method": _option(str, "conserving or van_den_berg"),
    "family": _option(str, "auto, empirical, gaussian, gumbel, clayton or frank"),
    "rotation": _option(int, "of the family, in degrees"),
    "scaling_exponent": _option(float, "H, in place of its fit"),
    "dry_decay": _option(float, "a, in place of its fit"),
    "seed": _option(int, "for breaking ties"),
}
_FIT_ERROR = {
    **_required(_GAUGES),
    "method": _option(str, "intermittent or aghakouchak"),
    "copula": _option(str, "v or gaussian"),
    "threshold": _option(float, "the least wet depth, in mm"),
    "classes": _option(int, "classes of radar depth, each with its own errors"),
}


def _add_command(commands: Any, name: str, purpose: str, call: jobs.Call, options: Options) -> None:
    """Add a command that runs `call` from IN to OUT."""
    parser = commands.add_parser(name, help=purpose, description=purpose)
    parser.add_argument(
        "input",
        nargs="+",
        metavar="IN",
        help="NetCDF, GRIB, Zarr or gauge tables: paths, globs or URLs",
    )
    parser.add_argument(
        "output", metavar="OUT", help="NetCDF, or by its suffix .zarr, .tif or .csv"
    )
    for key, option in options.items():
        parser.add_argument(flag(key), **option)
    parser.add_argument("--overwrite", action="store_true", help="replace OUT if it exists")
    parser.add_argument(
        "--scheduler",
        default="threads",
        help="threads (default), synchronous, processes, or a dask scheduler's address",
    )
    for file_option in ["", *(key for key in jobs.RAIN_FILE_OPTIONS if key in options)]:
        groups = {
            f"facts that the metadata of {file_option or 'IN'} lacks": FACTS,
            f"if {file_option or 'IN'} is a gauge table": _TABLE_FACTS,
        }
        for title, group in groups.items():
            facts = parser.add_argument_group(title)
            for fact, option in group.items():
                label = {"metavar": fact.upper()} if "type" in option else {}
                facts.add_argument(
                    fact_flag(fact, file_option), dest=f"{file_option}.{fact}", **option | label
                )
    if "like" in options:
        facts = parser.add_argument_group("facts that the metadata of like lacks")
        for fact in ("input_group", "crs"):
            facts.add_argument(
                fact_flag(fact, "like"), dest=f"like.{fact}", metavar=fact.upper(), **FACTS[fact]
            )
    parser.set_defaults(run=lambda args: jobs.run(call, list(options), args))


class _Command(NamedTuple):
    purpose: str
    call: jobs.Call
    options: Options


def _commands() -> dict[str, dict[str, _Command]]:
    """Return the commands, under the headings that ``raindown --help`` gives them."""
    return {
        "Move rain to other cells, steps or catchments": {
            "crop": _Command("cut a grid down to a catchment's surroundings", jobs.crop, _CROP),
            "coarsen": _Command(
                "sum to larger cells or longer steps",
                with_finishing(xr_raindown.coarsen_mass),
                _COARSEN,
            ),
            "remap": _Command(
                "average on another grid or on polygons", with_finishing(jobs.remap), _REMAP
            ),
        },
        "Correct a climate model": {
            "recorrelate": _Command(
                "give it the observed depths and spatial correlation",
                xr_raindown.recorrelate,
                {**_OBSERVED, **_MODEL, **_PRESERVE_CHANGE, **_RECORRELATION},
            ),
        },
        "Make rain finer": {
            "downscale": _Command("split cells into smaller ones", xr_raindown.cascade, _DOWNSCALE),
            "disaggregate": _Command(
                "split time steps into shorter ones", xr_raindown.disaggregate, _DISAGGREGATE
            ),
            "subpixel": _Command(
                "give the distribution of rain inside each cell", jobs.subpixel, _SUBPIXEL
            ),
        },
        "Find design depths": {
            "idf": _Command("give an IDF table, its change, and a design storm", design.idf, _IDF),
            "extremes": _Command(
                "give return levels for cells or points, from rain or a fit",
                jobs.extremes,
                _EXTREMES,
            ),
        },
        "Give radar or satellite rain its uncertainty": {
            "ensemble": _Command("draw fields that agree with gauges", jobs.ensemble, _ENSEMBLE),
        },
    }


def _fits() -> dict[str, _Command]:
    return {
        "cascade": _Command("for downscale, from fine rain", xr_raindown.fit_cascade, _FIT_CASCADE),
        "disaggregation": _Command(
            "for disaggregate, from rain in short steps",
            xr_raindown.fit_disaggregation,
            _FIT_DISAGGREGATION,
        ),
        "copula": _Command("for subpixel, from fine rain", xr_raindown.fit_copula, _FIT_COPULA),
        "recorrelation": _Command(
            "for recorrelate",
            xr_raindown.fit_recorrelation,
            {**_required(_OBSERVED), **_RECORRELATION},
        ),
        "mevd": _Command("for extremes", xr_raindown.fit_mevd, _MEVD),
        "error": _Command("for ensemble", xr_raindown.fit_error_model, _FIT_ERROR),
    }


_OTHER_PURPOSES = {
    "fit": "fit a model to your own rain, and save it",
    "demo": "coarsen a synthetic storm and downscale it again",
}
_JOBS = """\
Whole jobs, which the manual takes step by step:
  A climate scenario to a catchment   crop, remap, fit, recorrelate,
                                      disaggregate, downscale, remap, idf
  A gauge to a design storm           idf, after disaggregate if it is daily
  Satellite rain to catchment totals  ensemble, remap, coarsen

raindown COMMAND --help lists a command's options."""


def _overview() -> str:
    """List the commands under their headings, which argparse cannot do."""
    groups = {
        heading: {name: command.purpose for name, command in group.items()}
        for heading, group in _commands().items()
    }
    paragraphs = [
        "\n".join([f"{heading}:", *(f"  {name:14}{purpose}" for name, purpose in group.items())])
        for heading, group in (groups | {"Other commands": _OTHER_PURPOSES}).items()
    ]
    return "\n\n".join(["Downscale rainfall.", *paragraphs, _JOBS])


def build_parser() -> argparse.ArgumentParser:
    """Return a parser whose result has ``run``, to be called on that result."""
    parser = _Parser(
        prog="raindown",
        usage="raindown [-h] [--version] COMMAND IN... OUT [options]",
        description=_overview(),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=xr_raindown.__version__)
    commands = parser.add_subparsers(
        required=True, metavar="COMMAND", prog="raindown", help=argparse.SUPPRESS
    )
    for group in _commands().values():
        for name, command in group.items():
            _add_command(commands, name, *command)

    fit = commands.add_parser("fit", description=_OTHER_PURPOSES["fit"])
    kinds = fit.add_subparsers(required=True, metavar="KIND")
    for name, command in _fits().items():
        _add_command(kinds, name, *command)

    demo = commands.add_parser("demo", description=_OTHER_PURPOSES["demo"])
    demo.add_argument("--folder", type=Path, default=Path(), help="where to write (default: here)")
    demo.add_argument("--seed", type=int, default=1)
    demo.set_defaults(run=lambda args: run_demo(args.folder, args.seed))
    return parser
