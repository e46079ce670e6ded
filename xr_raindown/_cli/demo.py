"""``raindown demo``: the whole job on a synthetic storm."""

import time
from importlib.util import find_spec
from pathlib import Path

from xr_raindown import plot, samples
from xr_raindown._cascade import cascade
from xr_raindown._cli import writing
from xr_raindown._cli.scheduling import use_scheduler
from xr_raindown._coarsen import coarsen_mass
from xr_raindown._plot.png import side_by_side

_FACTOR, _MEMBERS = 16, 4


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
    with writing.staged(data) as partial, use_scheduler("threads") as compute:
        writing.write(fine, partial, data, compute)
    panels = {"synthetic truth": truth["pr"][0], "coarse": coarse["pr"][0]}
    panels["downscaled"] = fine["pr"][0, 0]
    if find_spec("matplotlib"):
        from matplotlib.figure import Figure

        # Not through pyplot, which would look for a screen.
        figure = Figure(figsize=(14, 4.8), layout="compressed")
        plot.fields(panels, ax=figure.subplots(1, len(panels)))
        figure.savefig(picture, dpi=110)
    else:
        picture.write_bytes(side_by_side([rain.values for rain in panels.values()]))
        print("The picture shows truth, coarse and downscaled. The [plot] extra adds labels.")
    print(f"Wrote {data} and {picture}")
