"""What the checks for running totals and for impossible depths add to a call."""

from functools import partial

from tests.benchmarks.timing import FIGURES, figure, race
from tests.helpers.builders import gridded, showers
from xr_raindown import cascade, coarsen_mass, samples


def _run(rain, call):
    return call(rain).compute()


def cost():
    month = gridded(showers((744, 256, 256)))
    coarsen, downscale = partial(coarsen_mass, factor=4), partial(cascade, factor=8)
    days = month[:240, :64, :64]
    cases = {
        "`coarsen_mass(4)`, 744 x 256 x 256": (month, coarsen),
        "… lazy, in chunks of 100 MB": (month.chunk(time=372), coarsen),
        "… lazy, in chunks of 6 MB": (month.chunk(time=24), coarsen),
        "… lazy, in chunks of 0.3 MB": (month.chunk(time=1), coarsen),
        "`cascade(8)`, 240 x 64 x 64": (days, downscale),
        "… lazy, a day in each chunk": (days.chunk(time=24), downscale),
        "`mevd_quantiles`, 20 years of 3-hourly rain on 10 x 10": (
            samples.record(size=10).pr,
            lambda rain: rain.rain.mevd_quantiles(100),
        ),
    }
    yield FIGURES
    for label, (rain, call) in cases.items():
        unchecked = rain.rain.declare(check_values=False)
        best = race({"on": partial(_run, rain, call), "off": partial(_run, unchecked, call)}, 15)
        yield figure(label, best["on"] / best["off"], "1.05")
