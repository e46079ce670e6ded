"""The ``raindown`` command."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

import xr_raindown
from xr_raindown._command import files
from xr_raindown._command.demo import run_demo

__all__ = ["main"]

_FACTS = {
    "variable": "the rain variable",
    "units": "what its values are in, such as mm or mm/h",
    "interval": "the length of a time step, such as 1h or 1D",
}


def _downscale(args: argparse.Namespace) -> None:
    files.check_target(args.output, [args.input, args.model], args.overwrite)
    model = files.open_lazily(args.model).load() if args.model else None
    with files.open_lazily(args.input) as coarse:
        facts = {key: getattr(args, key) for key in (*_FACTS, "missing")}
        if any(value is not None for value in facts.values()):
            coarse = xr_raindown.declare(coarse, **facts)
        fine = xr_raindown.cascade(
            coarse, args.factor, model=model, members=args.members, seed=args.seed
        )
        files.write(fine, args.output)
    print(f"Wrote {args.output}: {fine.attrs['history'].splitlines()[-1]}")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="raindown", description="Downscale rainfall.")
    parser.add_argument("--version", action="version", version=xr_raindown.__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    demo = commands.add_parser("demo", help="coarsen a synthetic storm and downscale it again")
    demo.add_argument("--folder", type=Path, default=Path(), help="where to write (default: here)")
    demo.add_argument("--seed", type=int, default=1)
    demo.set_defaults(run=lambda args: run_demo(args.folder, args.seed))

    downscale = commands.add_parser("downscale", help="turn coarse rain into a fine ensemble")
    downscale.add_argument("input", type=Path, metavar="IN", help="a NetCDF file or Zarr store")
    downscale.add_argument("output", type=Path, metavar="OUT", help="NetCDF, or Zarr if *.zarr")
    downscale.add_argument("--factor", type=int, required=True, help="pixels along a cell's side")
    downscale.add_argument("--members", type=int, help="the ensemble's size (default: one field)")
    downscale.add_argument("--seed", type=int, help="default: drawn, and kept in the output")
    downscale.add_argument("--model", type=Path, help="a saved fit (default: the built-in model)")
    downscale.add_argument("--overwrite", action="store_true", help="replace OUT if it exists")
    facts = downscale.add_argument_group("facts that the file's metadata lacks")
    for name, meaning in _FACTS.items():
        facts.add_argument(f"--{name}", help=meaning)
    facts.add_argument("--missing", type=float, nargs="+", help="values that mark missing data")
    downscale.set_defaults(run=_downscale)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``raindown`` with these arguments, or the process's own, and return its exit status."""
    args = _parser().parse_args(argv)
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: _tell("warning", message)
        try:
            args.run(args)
        except (ValueError, OSError, MemoryError, ImportError) as error:
            _tell("error", error)
            return 1
        except KeyboardInterrupt:
            _tell("error", "interrupted")
            return 130
    return 0


def _tell(kind: str, message: object) -> None:
    print(f"raindown: {kind}: {' '.join(str(message).split())}", file=sys.stderr)
