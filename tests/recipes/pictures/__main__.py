"""Draw the manual's pictures again:  python -m tests.recipes.pictures [NAME...]

With names, it draws the pictures whose names start so. It needs the reference data.
"""

import importlib
import io
import pkgutil
import sys
from pathlib import Path

import matplotlib
from PIL import Image

from tests.helpers import reference

IMAGES = Path(__file__).parents[3] / "docs" / "images"
MOST_BYTES = 80_000
#: Widths in pixels and sizes of palette, best first. A page's column is about 740 pixels wide.
QUALITIES = [(1400, 128), (1400, 64), (1100, 64), (900, 64), (740, 48)]


def names():
    modules = pkgutil.iter_modules([str(Path(__file__).parent)])
    return [module.name for module in modules if not module.name.startswith("_")]


def as_small_png(figure):
    """Return the best rendering that is within the limit."""
    for width, colours in QUALITIES:
        full, small = io.BytesIO(), io.BytesIO()
        dpi = min(width / figure.get_figwidth(), 150)
        figure.savefig(full, format="png", dpi=dpi, bbox_inches="tight", facecolor="white")
        # Median cut would spend the palette on the large pale areas, and lose the thin lines.
        image = Image.open(full).convert("RGB").quantize(colours, Image.Quantize.MAXCOVERAGE)
        image.save(small, format="png", optimize=True)
        if small.tell() < MOST_BYTES:
            return small.getvalue()
    raise ValueError(f"The picture takes {small.tell():,} bytes at its smallest. Draw less.")


def main(wanted):
    starts = tuple(name.replace("-", "_") for name in wanted)
    if unknown := [each for each in starts if not any(name.startswith(each) for name in names())]:
        return f"No picture starts with {unknown[0]}. There are: {', '.join(names())}"
    if not (reference.ROOT / "data").is_dir():
        return "Set RAINDOWN_REFERENCE to the folder of reference data."
    matplotlib.use("Agg")
    from matplotlib import pyplot

    for name in names():
        if not name.startswith(starts or ""):
            continue
        figure = importlib.import_module(f"{__package__}.{name}").draw()
        target = IMAGES / f"{name.replace('_', '-')}.png"
        size = target.write_bytes(as_small_png(figure))
        pyplot.close(figure)
        print(f"Wrote {target.name}, {size / 1000:.0f} KB", flush=True)
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
