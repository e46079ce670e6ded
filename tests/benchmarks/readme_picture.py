"""Draw the README's picture:  python -m tests.benchmarks.readme_picture

It shows the wettest of the hours that are left out of the fit, around its heaviest rain.
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from tests.benchmarks.peers import rainfarm_like
from tests.skill.cascade import halves
from xr_raindown import plot

FACTOR, CELLS = 16, 16
TARGET = Path(__file__).parents[2] / "docs" / "images" / "germany.png"


def main():
    training, later = halves("radar_germany_hourly")
    truth = later[[int(later.mean(["y", "x"]).argmax("time"))]]
    coarse = truth.rain.coarsen_mass(FACTOR)
    ours = coarse.rain.cascade(FACTOR, model=training.rain.fit_cascade(FACTOR), seed=1)
    peer = rainfarm_like(truth, FACTOR, members=1).isel(realization=0)

    totals = coarse[0].rolling(y=CELLS, x=CELLS).sum()
    ends = np.add(np.unravel_index(np.nanargmax(totals), totals.shape), 1)

    def cropped(rain, side):
        return rain[0, *(slice(side * (end - CELLS), side * end) for end in ends)]

    panels = {
        "Radar": cropped(truth, FACTOR),
        "Coarse": cropped(coarse, 1),
        "RainFARM": cropped(peer, FACTOR),
        "xr_raindown": cropped(ours, FACTOR),
    }
    figure = Figure(figsize=(14, 3.9), layout="compressed")
    for ax in plot.fields(panels, ax=figure.subplots(1, 4)):
        ax.label_outer()
    stamp = str(truth.time.values[0])[:16].replace("T", " ")
    figure.supxlabel(f"Data: Deutscher Wetterdienst, RADOLAN RW, {stamp}", fontsize="small")
    figure.savefig(TARGET, dpi=120, bbox_inches="tight")
    print(f"Wrote {TARGET}")


if __name__ == "__main__":
    main()
