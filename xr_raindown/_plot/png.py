"""Maps of rain as a PNG without labels, for an install without matplotlib."""

import struct
import zlib
from collections.abc import Sequence

import numpy as np

from xr_raindown._core.types import Array
from xr_raindown._plot import colours

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
#: Pixels around each map, in the colour of missing data.
_MARGIN = 4


def side_by_side(fields: Sequence[Array]) -> bytes:
    """Return a PNG of square fields in mm, with y upwards. Their sides must divide the largest."""
    largest = max(len(rain) for rain in fields)
    panels = []
    for rain in fields:
        zoom = largest // len(rain)
        enlarged = np.kron(rain, np.ones((zoom, zoom)))
        panels.append(np.pad(enlarged, _MARGIN, constant_values=np.nan))
    depths = np.hstack(panels)[::-1]
    classes = colours.classify(depths, colours.class_edges(np.nanmax(depths)))
    hex_codes = (colours.DRY, *colours.CLASSES, colours.MISSING)
    palette = np.array([list(bytes.fromhex(code[1:])) for code in hex_codes], np.uint8)
    return _encode(palette[np.nan_to_num(classes, nan=-1).astype(int)])


def _encode(pixels: Array) -> bytes:
    """Return (row, column, RGB) bytes as a PNG file."""
    height, width, _ = pixels.shape
    # 8 bits a channel, RGB, the standard compression and filters, and no interlacing.
    header = struct.pack(">IIBBBBB", width, height, 8, 2, 0, 0, 0)
    # Each row starts with its filter type, and 0 means none.
    rows = b"".join(b"\0" + row.tobytes() for row in pixels)
    chunks = [_chunk(b"IHDR", header), _chunk(b"IDAT", zlib.compress(rows)), _chunk(b"IEND", b"")]
    return _SIGNATURE + b"".join(chunks)


def _chunk(kind: bytes, data: bytes) -> bytes:
    return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))
