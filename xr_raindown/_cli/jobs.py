"""Run one function from files to a file."""

import argparse
import functools
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import xarray as xr

import xr_raindown
from xr_raindown._cli import design, gauge_tables, joining, like, reading, writing
from xr_raindown._cli.flags import fact_flag
from xr_raindown._cli.progress import bar_if_long
from xr_raindown._cli.scheduling import use_scheduler
from xr_raindown._cli.sources import Source, expand

Call = Callable[..., xr.Dataset]

#: Options that name a file of rain, which may need facts of its own.
RAIN_FILE_OPTIONS = ("observed", "gauges", "control")
_FILE_OPTIONS = (*RAIN_FILE_OPTIONS, "model", "weights", "like")
#: Options that name a further file to write, and what reads that name.
_OUTPUT_OPTIONS: dict[str, Callable[[str], Path]] = {
    "plot": design.parse_picture,
    "storm": writing.parse_target,
}


def run(call: Call, names: Sequence[str], args: argparse.Namespace) -> None:
    """Open the files, pass them to `call` with the options that were given, and write OUT."""
    options = {name: getattr(args, name) for name in names if getattr(args, name) is not None}
    target = writing.parse_target(args.output, for_fit=call.__name__.startswith("fit_"))
    sources = expand(args.input)
    other_files = {name: expand([options[name]]) for name in _FILE_OPTIONS if name in options}
    lists = [path for key, path in vars(args).items() if key.endswith(".stations") and path]
    inputs = sum(other_files.values(), sources) + expand(lists)
    further = {key: parse(options[key]) for key, parse in _OUTPUT_OPTIONS.items() if key in options}
    targets = [target, *further.values()]
    if len({path.resolve() for path in targets}) < len(targets):
        raise ValueError("Two of the outputs have one name. Give each its own.")
    for path in targets:
        writing.check_target(path, inputs, args.overwrite)
    if len(args.input) > 1:
        writing.check_not_last_input(target, args.input[-1])
    # The workers stop first, then the inputs close, and only then is OUT renamed or removed.
    with (
        writing.staged(target) as partial,
        ExitStack() as staging,
        ExitStack() as open_files,
        use_scheduler(args.scheduler) as compute,
    ):
        rain = _open(sources, args, "", open_files)
        for name, paths in other_files.items():
            if name == "like":
                group, crs = vars(args)["like.input_group"], vars(args)["like.crs"]
                options[name] = like.open_target(paths, open_files, group=group, crs=crs)
            else:
                options[name] = _open(paths, args, name, open_files)
        for name, path in further.items():
            options[name] = design.Output(staging.enter_context(writing.staged(path)), path)
        if "model" in options:
            options["model"].load()
        with bar_if_long():
            result = call(rain, **options)
        writing.write(result, partial, target, compute)
    print(f"Wrote {', '.join(map(str, targets))}")


def _open(
    sources: Sequence[Source], args: argparse.Namespace, file_option: str, open_files: ExitStack
) -> xr.Dataset:
    """Open the files of one option, or of IN if that is empty, and declare the facts given."""
    facts = {
        key.removeprefix(f"{file_option}."): value
        for key, value in vars(args).items()
        if key.startswith(f"{file_option}.") and value is not None
    }
    if spacing := facts.get("spacing"):
        facts["spacing"] = spacing[0] if len(spacing) == 1 else tuple(spacing)
    flag = functools.partial(fact_flag, file_option=file_option)
    if gauge_tables.are_tables(sources, facts, open_files):
        return gauge_tables.open_tables(sources, facts, flag, open_files)
    gauge_tables.refuse_table_facts(sources, facts, flag)
    variable = facts.get("variable", [])
    selection = reading.Selection(
        variables=[variable] if isinstance(variable, str) else variable,
        group=facts.pop("input_group", None),
        group_flag=f"--{file_option}-input-group" if file_option else "--input-group",
    )
    dataset = joining.open_joined(sources, selection, open_files)
    return xr_raindown.declare(dataset, **facts) if facts else dataset


def remap(rain: xr.Dataset, **options: Any) -> xr.Dataset:
    """Remap to what ``--like`` names."""
    return xr_raindown.remap_mass(rain, options.pop("like"), **options)


def crop(rain: xr.Dataset, **options: Any) -> xr.Dataset:
    """Crop to what ``--like`` names."""
    return xr_raindown.crop(rain, options.pop("like"), **options)


def subpixel(rain: xr.Dataset, **options: Any) -> xr.Dataset:
    """Return the CDF or the quantiles, whichever was asked for."""
    if ("depths" in options) == ("quantiles" in options):
        raise ValueError("Give either --depths, for the CDF, or --quantiles.")
    if "depths" in options:
        return xr_raindown.copula_subpixel_cdf(rain, **options)
    return xr_raindown.copula_subpixel_quantiles(rain, **options)


def extremes(rain: xr.Dataset, **options: Any) -> xr.Dataset:
    """Return levels or periods, whichever were asked for."""
    if ("depths" in options) == ("return_periods" in options):
        raise ValueError("Give either --return-periods, for their levels, or --depths.")
    if "return_periods" in options:
        return xr_raindown.mevd_quantiles(rain, **options)
    if unused := sorted(options.keys() & {"confidence", "resamples", "seed"}):
        raise ValueError(f"--{unused[0]} goes with --return-periods. Leave it out with --depths.")
    return xr_raindown.mevd_return_periods(rain, **options)


def ensemble(rain: xr.Dataset, members: int | None = None, **options: Any) -> xr.Dataset:
    """Return one field unless `members` is given, as ``downscale`` does."""
    return xr_raindown.error_ensemble(rain, members=members, **options)
