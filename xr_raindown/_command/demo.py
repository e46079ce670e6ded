"""``raindown demo``: the whole job on a synthetic storm."""

import struct
import time
import zlib
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import xarray as xr

from xr_raindown import samples
from xr_raindown._cascading.labelled import cascade
from xr_raindown._coarsening.labelled import coarsen_mass
from xr_raindown._command import writing
from xr_raindown._command.scheduling import scheduled

_FACTOR, _MEMBERS = 16, 4
_LIGHTEST, _HEAVIEST = 0.1, 30.0
_COLOURS = ["#dcedc8", "#6cc5b8", "#2b8cbe", "#253494", "#8e2490", "#f0567a"]


def run_demo(folder: Path, seed: int) -> None:
    """Coarsen a storm, downscale it, report, and write the result and a picture."""
    truth = samples.storm(size=512, steps=4, seed=seed)
    folder.mkdir(parents=True, exist_ok=True)
    print("Made a synthetic storm: 4 hours on 512 x 512 pixels of 1 km.")
    print("Compiling, which takes some seconds the first time...", flush=True)
    coarse = coarsen_mass(truth, _FACTOR)
    cascade(coarse, _FACTOR, seed=seed)

    began = time.perf_counter()
    fine = cascade(coarse, _FACTOR, members=_MEMBERS, seed=seed)
    seconds = time.perf_counter() - began
    wet = coarse["pr"].where(coarse["pr"] > 0)
    error = abs(coarsen_mass(fine, _FACTOR)["pr"].astype(float) / wet - 1).max()
    print(f"Coarsened it to {_FACTOR} km, and downscaled that to {_MEMBERS} members at 1 km.")
    print(f"Conservation error: {float(error):.1e} (largest, relative, in any coarse cell)")
    print(f"Speed: {fine['pr'].size / seconds / 1e6:.0f} million pixels a second ({seconds:.3f} s)")

    data, picture = folder / "raindown-demo.nc", folder / "raindown-demo.png"
    with scheduled("threads") as finish:
        writing.write(fine, data, finish)
    panels = {
        "Synthetic truth, 1 km": truth["pr"][0],
        f"Coarse, {_FACTOR} km": coarse["pr"][0],
        "Downscaled, 1 km": fine["pr"][0, 0],
    }
    if find_spec("matplotlib"):
        _draw(panels, picture)
    else:
        _draw_plainly(panels, picture)
        print("The picture shows truth, coarse and downscaled. The [plot] extra adds labels.")
    print(f"Wrote {data} and {picture}")


def _draw(panels: dict[str, xr.DataArray], path: Path) -> None:
    from matplotlib.colors import LinearSegmentedColormap, LogNorm
    from matplotlib.figure import Figure

    figure = Figure(figsize=(14, 4.8), layout="constrained")
    axes = figure.subplots(1, len(panels), sharex=True, sharey=True)
    colours = LinearSegmentedColormap.from_list("rain", _COLOURS).with_extremes(under="white")
    norm = LogNorm(_LIGHTEST, _HEAVIEST)
    for axis, (title, rain) in zip(axes, panels.items(), strict=True):
        mesh = axis.pcolormesh(rain["x"], rain["y"], rain, cmap=colours, norm=norm)
        axis.set(title=title, xlabel="x (km)", aspect="equal")
    axes[0].set_ylabel("y (km)")
    figure.colorbar(mesh, ax=axes, label="rain in one hour (mm)", extend="max", format="%g")
    figure.savefig(path, dpi=110)


def _draw_plainly(panels: dict[str, xr.DataArray], path: Path) -> None:
    """Write the panels side by side as a bare PNG, for an install without matplotlib."""
    side = max(len(rain) for rain in panels.values())
    zoomed = [np.kron(rain, np.ones((side // len(rain),) * 2)) for rain in panels.values()]
    depth = np.hstack([np.pad(rain, 4, constant_values=-1) for rain in zoomed])[::-1]
    stops = np.log(np.geomspace(_LIGHTEST, _HEAVIEST, len(_COLOURS)))
    channels = np.array([list(bytes.fromhex(colour[1:])) for colour in _COLOURS]).T
    pixels = np.dstack([np.interp(np.log(depth.clip(_LIGHTEST)), stops, c) for c in channels])
    pixels[depth < _LIGHTEST], pixels[depth < 0] = 255, 128
    rows = b"".join(b"\0" + row.tobytes() for row in pixels.astype(np.uint8))
    header = b"IHDR" + struct.pack(">IIBBBBB", *depth.shape[::-1], 8, 2, 0, 0, 0)
    parts = [
        struct.pack(">I", len(part) - 4) + part + struct.pack(">I", zlib.crc32(part))
        for part in (header, b"IDAT" + zlib.compress(rows), b"IEND")
    ]
    path.write_bytes(b"\x89PNG\r\n\x1a\n" + b"".join(parts))
