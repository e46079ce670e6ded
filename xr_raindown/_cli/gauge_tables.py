"""Open inputs that are gauge tables, and word what `read_gauges` says in terms of options."""

import gzip
import re
import shlex
import warnings
import zlib
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path, PurePosixPath
from typing import Any

import xarray as xr

import xr_raindown
from xr_raindown._cli.sources import Source, expand, fetch

#: The facts that only a table has, and those that `declare` states once it has been read.
TABLE_FACTS = (
    "stations",
    "station_column",
    "timezone",
    "date_order",
    "dry",
    "absent",
    "decimal",
    "encoding",
    "sheet",
)
_DECLARED_AFTER = ("check_values", "crs", "spacing", "x", "y")
_NOT_FOR_TABLES = ("input_group", "restart_hour")
_SUFFIX = re.compile(r"(?i)\.(csv|tsv|tab|txt|dat|xls[xm]?|parquet|pq|zip)(\.gz)?$")
_ARRAY_FORMATS = re.compile(rb"(?s)^(CDF[\x01\x02\x05]|\x89HDF)|GRIB...[\x01\x02]")
#: Quoted text is matched too, so that a keyword inside a cell is left alone.
_QUOTED = "'[^']*'" + '|"[^"]*"'
_KEYWORD = re.compile(
    rf"\b(\w+)=(\[(?:{_QUOTED}|[^]])*\]|{_QUOTED}|\.\.\.|True|False)|(?<!\w)(?:{_QUOTED})"
)

Flag = Callable[[str], str]


def are_tables(sources: Sequence[Source], facts: Mapping[str, Any], open_files: ExitStack) -> bool:
    """Whether the first source has a table's suffix or options, and holds no arrays."""
    first = sources[0]
    if not (_SUFFIX.search(first.path.partition("?")[0]) or facts.keys() & TABLE_FACTS):
        return False
    path = fetch(first, open_files)
    if not isinstance(path, Path) or path.is_dir():
        return False
    with path.open("rb") as file:
        start = file.read(4096)
    if start.startswith(b"\x1f\x8b"):
        try:
            with gzip.open(path) as unpacked:
                start = unpacked.read(4096)
        except (OSError, EOFError, zlib.error):
            return True
    return not _ARRAY_FORMATS.search(start)


def open_tables(
    sources: Sequence[Source], facts: Mapping[str, Any], flag: Flag, open_files: ExitStack
) -> xr.Dataset:
    """Read tables with these facts. `flag` gives the option that states a fact."""
    if unused := [fact for fact in _NOT_FOR_TABLES if fact in facts]:
        raise ValueError(f"{sources[0].label} is a table. Leave out {flag(unused[0])}.")
    keywords = {fact: value for fact, value in facts.items() if fact not in _DECLARED_AFTER}
    if "time" in keywords:
        keywords["time"] = [name.strip() for name in keywords["time"].split(",")]
    if "stations" in keywords:
        keywords["stations"] = _local(expand([keywords["stations"]]), open_files)
    with warnings.catch_warnings(record=True) as warned:
        try:
            gauges = xr_raindown.read_gauges(_local(sources, open_files), **keywords)
        except ValueError as error:
            raise ValueError(_with_options(str(error), flag)) from error
    for each in warned:
        warnings.warn(_with_options(str(each.message), flag), each.category, stacklevel=1)
    declared = {fact: facts[fact] for fact in _DECLARED_AFTER if fact in facts}
    return xr_raindown.declare(gauges, **declared) if declared else gauges


def refuse_table_facts(sources: Sequence[Source], facts: Mapping[str, Any], flag: Flag) -> None:
    """Refuse options for tables on a file of arrays, which would ignore them."""
    unused = [flag(fact) for fact in TABLE_FACTS if fact in facts]
    if any(isinstance(code, str) for code in facts.get("missing", ())):
        unused.append(f"A word after {flag('missing')}")
    if unused:
        raise ValueError(
            f"{unused[0]} is for tables, and {sources[0].label} is none. Leave it out."
        )


def _local(sources: Sequence[Source], open_files: ExitStack) -> list[Path]:
    """Return the files. A download keeps its name, which may be that of its station."""
    paths = []
    for source in sources:
        if source.filesystem is None:
            paths.append(Path(source.path))
            continue
        copy = fetch(source, open_files)
        if not isinstance(copy, Path):
            raise ValueError(f"{source.label} is a Zarr store, and cannot be read with tables.")
        paths.append(copy.rename(copy.with_name(PurePosixPath(source.path.partition("?")[0]).name)))
    return paths


def _with_options(message: str, flag: Flag) -> str:
    """Put an option in the place of each keyword, as ``--units mm`` for ``units='mm'``."""

    def option(match: re.Match[str]) -> str:
        fact, value = match.groups()
        if fact is None:
            return match[0]
        if value in ("True", "False"):
            return flag(fact) if value == "True" else flag(fact).replace("--", "--no-")
        if value in ("...", "[...]"):
            return flag(fact)
        items = re.findall(rf"{_QUOTED}|[^][, ]+", value) or ["nan"]
        bare = (item[1:-1] if item[0] in "'\"" else item for item in items)
        return " ".join([flag(fact), *map(shlex.quote, bare)])

    message = re.sub(
        r"read_gauges\(\.\.\., ([^)]*)\)", lambda call: call[1].replace(",", ""), message
    )
    return _KEYWORD.sub(option, message)
