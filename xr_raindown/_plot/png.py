"""A picture with no labels, for an install without matplotlib."""

import struct
import zlib
from collections.abc import Sequence

import numpy as np

from xr_raindown._core.types import Array
from xr_raindown._plot import colours


def side_by_side(fields: Sequence[Array]) -> bytes:
    """Return a PNG of square fields in mm, with y upwards. Their sides must divide the largest."""
    side = max(map(len, fields))
    zoomed = [np.kron(rain, np.ones((side // len(rain),) * 2)) for rain in fields]
    depths = np.hstack([np.pad(rain, 4, constant_values=np.nan) for rain in zoomed])[::-1]
    classes = colours.classify(depths, colours.class_edges(np.nanmax(depths)))
    codes = (colours.DRY, *colours.CLASSES, colours.MISSING)
    palette = np.array([list(bytes.fromhex(code[1:])) for code in codes], np.uint8)
    pixels = palette[np.nan_to_num(classes, nan=-1).astype(int)]
    rows = b"".join(b"\0" + row.tobytes() for row in pixels)
    header = b"IHDR" + struct.pack(">IIBBBBB", *depths.shape[::-1], 8, 2, 0, 0, 0)
    parts = [
        struct.pack(">I", len(part) - 4) + part + struct.pack(">I", zlib.crc32(part))
        for part in (header, b"IDAT" + zlib.compress(rows), b"IEND")
    ]
    return b"\x89PNG\r\n\x1a\n" + b"".join(parts)
