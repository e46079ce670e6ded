"""Notice a GRIB file that is cut or garbled. ecCodes would skip to the next whole message.

A message starts with "GRIB" and its length, holds sections that each start with their
own length, and ends with "7777". Its values have no checksum.
"""

import mmap
from pathlib import Path

#: The most that a bulletin's heading or a Fortran record marker puts between two messages.
_LONGEST_HEADING = 256


def check_framing(path: Path) -> None:
    """Refuse a file that is not whole messages, with only headings and padding between them."""
    if path.stat().st_size == 0:
        raise OSError("it is empty")
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        end = 0
        while (start := data.find(b"GRIB", end)) >= 0:
            _check_gap(data, end, start)
            end = _end_of_message(data, start)
        _check_gap(data, end, len(data))
        if data[max(end, len(data) - 3) :].endswith((b"G", b"GR", b"GRI")):
            raise OSError("it is cut short")


def _check_gap(data: mmap.mmap, start: int, end: int) -> None:
    gap = data[start:end]
    zeros = gap.count(0)
    # Padding fills a block: 120 bytes at ECMWF, and a multiple of 512 elsewhere.
    is_padding = zeros < 120 or (end % 512 == 0 and zeros < 32768)
    if not is_padding or len(gap) - zeros > _LONGEST_HEADING or gap.rstrip(b"\0").endswith(b"7777"):
        raise OSError(f"bytes {start} to {end} are no GRIB message")


def _end_of_message(data: mmap.mmap, start: int) -> int:
    def integer(offset: int, size: int) -> int:
        if offset + size > len(data):
            raise OSError("it is cut short")
        return int.from_bytes(data[offset : offset + size], "big")

    edition, position = integer(start + 7, 1), start
    if edition == 2:
        end, position = start + integer(start + 8, 8), start + 16
        while position < end - 4 and 1 <= integer(position + 4, 1) <= 7:
            position += max(integer(position, 4), 5)
    elif edition == 1:
        length, flags, position = integer(start + 4, 3), integer(start + 15, 1), start + 8
        # The product's section, then those of the grid and the bitmap if they are flagged.
        for _ in range(1 + (flags >> 7) + (flags >> 6 & 1)):
            position += integer(position, 3)
        values_length = integer(position, 3)
        if length & 0x800000 and values_length < 120:
            # ECMWF counts long messages in units of 120 bytes, less what the last section notes.
            length = (length & 0x7FFFFF) * 120 - values_length + 4
            values_length = start + length - 4 - position
        end, position = start + length, position + values_length
        # Some writers pad a message before its last four bytes.
        position = max(position, end - 4)
    if position == start or position != end - 4 or integer(position, 4) != 0x37373737:
        raise OSError(f"the message at byte {start} is damaged")
    return end
