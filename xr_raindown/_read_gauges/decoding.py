"""Turn the bytes of a text file into UTF-8 with one kind of line end."""

import codecs
import re
from functools import lru_cache

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_BEYOND_ASCII = re.compile(rb"[\x80-\xff]+")
#: Western European words have at most this many accented letters in a row. Other scripts have more.
_LONGEST_WESTERN_RUN = 2
_CURE = "Give its encoding, such as encoding='cp1250', 'cp1251', 'gbk' or 'shift_jis'."


def as_utf8(data: bytes, label: str, encoding: str | None) -> bytes:
    """Decode by the byte-order mark, else as `encoding`, else as UTF-8 or Windows-1252."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding := marked or encoding or _unmarked_utf16(data):
        try:
            data = data.decode(encoding).encode()
        except UnicodeError as error:
            raise ValueError(f"{label} is not in {encoding}: {error}. {_CURE}") from None
    if re.search(rb"[\x01-\x08\x0e-\x19]", data[:4096]):
        raise ValueError(f"{label} is no table of text, Excel or Parquet. Save it as one of these.")
    if not data.isascii():
        try:
            data.decode()
        except UnicodeError:
            data = _from_western(data, label)
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    # Exports pad with NUL, at which pandas would cut a cell short. DOS ends a file with Ctrl-Z.
    return data.replace(b"\0", b" ").removesuffix(b"\x1a")


def _unmarked_utf16(data: bytes) -> str | None:
    start = data[:400]
    for name, high in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high.count(0) > 0.7 * len(high) and start.count(0) < 0.6 * len(start):
            return name
    return None


def _from_western(data: bytes, label: str) -> bytes:
    """Convert each run of bytes on its own, since edited files mix UTF-8 with a code page."""

    def convert(run: re.Match[bytes]) -> bytes:
        converted = _western_run(run[0])
        if converted is None:
            line = data.count(b"\n", 0, run.start()) + 1
            raise ValueError(
                f"{label}, line {line}: the text is neither UTF-8 nor Western European. {_CURE}"
            )
        return converted

    return _BEYOND_ASCII.sub(convert, data)


@lru_cache(maxsize=256)
def _western_run(run: bytes) -> bytes | None:
    for encoding in ("utf-8", "cp1252")[: 2 if len(run) <= _LONGEST_WESTERN_RUN else 1]:
        try:
            return run.decode(encoding).encode()
        except UnicodeError:
            continue
    return None
