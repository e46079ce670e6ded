"""Notice a NetCDF-3 file that is cut short. netCDF4 would read the lost part as zeros.

The header's layout is in the NetCDF Classic Format Specification. CDF-2 widens its
offsets to eight bytes, and CDF-5 its counts too.
"""

import math
from pathlib import Path
from typing import BinaryIO

#: Bytes in one value, by the code of its type.
_TYPE_SIZES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}


def check_length(path: Path) -> None:
    """Refuse a NetCDF-3 file that is shorter than its header says. Other files pass."""
    size = path.stat().st_size
    with path.open("rb") as file:
        magic = file.read(4)
        if magic not in (b"CDF\x01", b"CDF\x02", b"CDF\x05"):
            return
        if size < _Header(file, version=magic[3], file_size=size).end_of_data():
            raise OSError("it is cut short")


def _padded(size: int) -> int:
    return size + -size % 4


class _Header:
    def __init__(self, file: BinaryIO, version: int, file_size: int) -> None:
        self.file, self.file_size = file, file_size
        self.count_bytes = 8 if version == 5 else 4
        self.offset_bytes = 4 if version == 1 else 8

    def end_of_data(self) -> int:
        records = self._count()
        if records == 256**self.count_bytes - 1:
            # The file was streamed, so its length is all that tells the number of records.
            records = 0
        lengths = []
        for _ in range(self._list_length()):
            self._skip(self._count())
            lengths.append(self._count())
        self._skip_attributes()
        # The offset and size of each variable, or of its first record.
        fixed: list[tuple[int, int]] = []
        growing: list[tuple[int, int]] = []
        for _ in range(self._list_length()):
            self._skip(self._count())
            shape = [lengths[self._count()] for _ in range(self._count())]
            self._skip_attributes()
            # The record dimension is stored with length 0.
            size = _TYPE_SIZES[self._integer(4)] * math.prod(filter(None, shape))
            self._count()
            (growing if 0 in shape else fixed).append((self._integer(self.offset_bytes), size))
        ends = [offset + size for offset, size in fixed]
        if records:
            stride = sum(size if len(growing) == 1 else _padded(size) for _, size in growing)
            ends += [offset + (records - 1) * stride + size for offset, size in growing]
        return max(ends, default=0)

    def _integer(self, size: int) -> int:
        data = self.file.read(size)
        if len(data) < size:
            raise OSError("it is cut short")
        return int.from_bytes(data, "big")

    def _count(self) -> int:
        return self._integer(self.count_bytes)

    def _list_length(self) -> int:
        self._integer(4)
        return self._count()

    def _skip(self, size: int) -> None:
        self.file.seek(min(self.file.tell() + _padded(size), self.file_size))

    def _skip_attributes(self) -> None:
        for _ in range(self._list_length()):
            self._skip(self._count())
            self._skip(_TYPE_SIZES[self._integer(4)] * self._count())
