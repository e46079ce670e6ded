"""Fit the built-in cascade model:  python -m tests.recipes.builtin_cascade

One isotropic set of parameters serves every scale, because users seldom work at a radar's scales.
It is fitted on hourly radar, for children of 1 to 8 km. Each radar's own pixels are left out:
their detail is largely speckle and rounding. A third radar sets how much rougher rain is
over steps shorter than an hour.
"""

import numpy as np

from tests.helpers import reference
from tests.recipes.radars import RADARS, rainy_hours, save
from xr_raindown._cascade.neighbour import model
from xr_raindown._cascade.neighbour.energy_score import fit_level
from xr_raindown._cascade.neighbour.fit import log_variance_ratio, with_gain
from xr_raindown._cascade.neighbour.parameters import Fit, stack_levels
from xr_raindown._core.models.training_frames import training_fields
from xr_raindown._core.numerics.block_means import block_means
from xr_raindown._core.rain.describe import describe

#: The smallest wet depth, in mm. A radar that rounds to 0.1 mm reports more area at that depth
#: than one that does not round, and this value puts the cascade's wet area between the two.
TRACE = 0.12
#: A storm's motion smooths its totals below a kilometre. This is set, not fitted.
GAIN_UNDER_1_KM = 0.5


def fit(names=tuple(RADARS)):
    pyramids = []
    for name in names:
        fields, km = rainy_hours(name)
        sides = [side for side in (2, 4, 8, 16) if 1 <= side * km <= 8]
        pyramids.append([block_means(fields, side) for side in sides])
    stacks = [fields for pyramid in pyramids for fields in pyramid]
    level = fit_level(stacks, isotropic=True, count=240_000)

    gain = calibrate(level, pyramids)
    parameters = stack_levels([with_gain(level, gain), with_gain(level, gain * GAIN_UNDER_1_KM)])
    owners = [*(RADARS[name] for name in names), "SMHI (OpenMRG)"]
    fitted = model.to_dataset(
        Fit(parameters=parameters, trace=TRACE),
        resolution_km=0.5,
        interval_seconds=3600,
        settings={"scale_free": 1, "source": f"Fitted on radar from {', '.join(owners)}"},
    )
    exponent = model.STORED_VARIABLES["short_step_exponent"]
    return fitted.assign({exponent.name: exponent.variable(short_step_exponent(level))})


def calibrate(level, pyramids):
    """Return the gain of the noise at which the cascade adds the observed variance.

    Each pyramid holds one radar's fields at successive levels, finest first.
    """
    gain = 1.0
    for _ in range(6):
        log_ratios = []
        for pyramid in pyramids:
            parameters = stack_levels([with_gain(level, gain)] * len(pyramid))
            log_ratios.append(log_variance_ratio(parameters, pyramid[0], trace=0.0).mean())
        gain *= np.exp(-0.5 * np.mean(log_ratios))
    return gain


def short_step_exponent(level):
    """Compare 5-minute with hourly rain from one radar, over its first four days."""
    short = reference.load_rain("gothenburg_radar_5min")[: 4 * 288]
    gains = []
    for rain in (short, short.rain.coarsen_mass(time="1h")):
        fields = training_fields(describe(rain))
        gains.append(calibrate(level, [[block_means(fields, side) for side in (1, 2, 4)]]))
    return np.log(gains[0] / gains[1]) / np.log(12)


if __name__ == "__main__":
    save(fit(), "_cascade.neighbour", 5)
