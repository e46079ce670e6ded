"""Run one function from files to a file."""

import argparse
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import Any

import xarray as xr

import xr_raindown
from xr_raindown._cli import reading, writing
from xr_raindown._cli.scheduling import scheduled

Call = Callable[..., xr.Dataset]

#: Options that name a file of rain, which may need facts of its own.
RAIN_FILES = ("observed", "gauges")
_FILES = (*RAIN_FILES, "model", "weights")


def run(call: Call, names: Sequence[str], args: argparse.Namespace) -> None:
    """Give `call` the input, and those of its options that were stated. The rest keep defaults."""
    options = {name: getattr(args, name) for name in names if getattr(args, name) is not None}
    sources = reading.expand(args.input)
    others = {name: reading.expand([options[name]]) for name in _FILES if name in options}
    writing.check_target(args.output, sum(others.values(), sources), args.overwrite)
    if len(args.input) > 1:
        writing.check_not_last_input(args.output)
    with scheduled(args.scheduler) as finish, ExitStack() as opened:
        rain = _declared(reading.open_joined(sources, opened), args, "")
        for name, paths in others.items():
            options[name] = _declared(reading.open_joined(paths, opened), args, name)
        if "model" in options:
            options["model"].load()
        writing.write(call(rain, **options), args.output, finish)
    print(f"Wrote {args.output}")


def _declared(dataset: xr.Dataset, args: argparse.Namespace, owner: str) -> xr.Dataset:
    facts = {
        key.removeprefix(f"{owner}."): value
        for key, value in vars(args).items()
        if key.startswith(f"{owner}.") and value is not None
    }
    if spacing := facts.get("spacing"):
        facts["spacing"] = spacing[0] if len(spacing) == 1 else tuple(spacing)
    return xr_raindown.declare(dataset, **facts) if facts else dataset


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
