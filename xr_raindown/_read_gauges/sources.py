"""Find the files that a source stands for, and open each as its content says."""

import glob
import gzip
import io
import os
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from xr_raindown._read_gauges.decoding import as_utf8
from xr_raindown._read_gauges.delimited import text_table
from xr_raindown._read_gauges.frames import excel_tables, frame_table, parquet_table
from xr_raindown._read_gauges.header import Finder
from xr_raindown._read_gauges.messages import listed
from xr_raindown._read_gauges.table import Table

#: The most bytes in one file once it is unpacked, and the most values in the result.
MAX_BYTES = 2_000_000_000
MAX_VALUES = 250_000_000
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


@dataclass(frozen=True, kw_only=True)
class Opener:
    """Opens tables of one kind: of rain, or of stations."""

    finders: Sequence[Finder]
    #: What to say of a file that has no header, with {} for its name.
    no_header: str
    #: The cure for a workbook with several such tables.
    choose_sheet: str
    encoding: str | None
    sheets: Sequence[str] = ()

    def tables(self, source: object) -> Iterator[Table]:
        """Yield the tables of a source one by one, so that only one file is in memory."""
        items = list(_items(source))
        if not items:
            raise ValueError("There is no table to read: the list is empty.")
        for number, item in enumerate(items, 1):
            which = f" {number}" if len(items) > 1 else ""
            if isinstance(item, pd.DataFrame):
                yield frame_table(item, f"the DataFrame{which}")
            elif isinstance(item, Path):
                yield from self._open(item.read_bytes(), str(item))
            else:
                name = getattr(item, "name", None)
                label = name if isinstance(name, str) else f"the file{which}"
                yield from self._open(_read(item, label), label)

    def _open(self, data: bytes | str, label: str) -> list[Table]:
        encoding = self.encoding
        if isinstance(data, str):
            data, encoding = data.encode(), "utf-8"
        data = _unpacked(data, label)
        tables: list[Table]
        if data.startswith((b"PK\x03\x04", _OLD_EXCEL)):
            tables = excel_tables(data, label, self.finders, self.sheets)
            if len(tables) > 1 and not self.sheets:
                names = listed([table.stem for table in tables])
                raise ValueError(f"{label} has tables in the sheets {names}. {self.choose_sheet}")
            if len(tables) > 1:
                return tables
        elif data.startswith(b"PAR1"):
            tables = [parquet_table(data, label, MAX_VALUES)]
        else:
            data = as_utf8(data, label, encoding)
            if not data or data.isspace():
                raise ValueError(f"{label} is empty. Export it again, or leave it out.")
            tables = list(filter(None, [text_table(data, label, self.finders)]))
        if not tables:
            raise ValueError(self.no_header.format(label))
        return [replace(tables[0], stem=Path(label.removesuffix(".gz")).stem)]


def named_sources(source: object) -> list[tuple[str | None, object]]:
    """Return each source beside the station's name that the user gave it, if any."""
    if isinstance(source, Mapping):
        return [(str(name), each) for name, each in source.items()] or [(None, [])]
    return [(None, source)]


def _items(source: object) -> Iterator[Any]:
    if isinstance(source, pd.Series):
        yield source.to_frame("value" if source.name is None else source.name)
    elif isinstance(source, pd.DataFrame) or hasattr(source, "read"):
        yield source
    elif isinstance(source, str | os.PathLike):
        yield from _paths(os.path.expanduser(source))
    elif isinstance(source, Iterable) and not isinstance(source, bytes | Mapping):
        for each in source:
            yield from _items(each)
    else:
        raise TypeError(
            "Expected a path, an open file, a DataFrame or a list of them, not a "
            f"{type(source).__name__}."
        )


def _paths(pattern: str) -> list[Path]:
    found = [pattern] if os.path.exists(pattern) else sorted(glob.glob(pattern, recursive=True))
    if not found:
        cure = " Download it first." if "://" in pattern else ""
        raise FileNotFoundError(f"{pattern[:300]} does not exist.{cure}")
    for name in found:
        if os.path.isdir(name):
            raise IsADirectoryError(f"{name} is a folder. Name its files, as in '{name}/*.csv'.")
        _check_size(os.path.getsize(name), name)
    return [Path(name) for name in found]


def _check_size(size: int, label: str) -> None:
    if size > MAX_BYTES:
        raise ValueError(
            f"{label} holds over {MAX_BYTES / 1e9:g} GB, which is the most for one table. Split "
            "it by station or by year."
        )


def _read(file: Any, label: str) -> Any:
    """Read to the end in pieces, and stop early at the limit."""
    pieces, size = [], 0
    while piece := file.read(1 << 26):
        pieces.append(piece)
        size += len(piece)
        _check_size(size, label)
    return pieces[0][:0].join(pieces) if pieces else b""


def _unpacked(data: bytes, label: str) -> bytes:
    """Return what gzip or a ZIP archive holds. A workbook, which is such an archive, is kept."""
    try:
        if data.startswith(b"\x1f\x8b"):
            return bytes(_read(gzip.GzipFile(fileobj=io.BytesIO(data)), label))
        if not data.startswith(b"PK\x03\x04"):
            return data
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            _check_size(sum(member.file_size for member in archive.infolist()), label)
            names = [name for name in archive.namelist() if not name.endswith("/")]
            if "[Content_Types].xml" in names:
                return data
            if len(names) == 1:
                return archive.read(names[0])
    except (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise ValueError(f"Cannot unpack {label} ({error}). Fetch or save it again.") from error
    raise ValueError(
        f"{label} is an archive of {listed(names)}. Unpack it and name the table, or save it as "
        "CSV or .xlsx."
    )
