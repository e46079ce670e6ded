"""Fit the built-in cascade model:  python -m tests.recipes.builtin_cascade

One isotropic law serves every scale, because the user's scales are seldom a radar's. It is
fitted on hourly radar, for children of 1 to 8 km. Each radar's own pixels are left out:
their detail is largely speckle and rounding. A third radar sets how much rougher rain is
over steps shorter than an hour.
"""

import numpy as np

from tests.helpers import reference
from tests.recipes.radars import RADARS, rainy_hours, save
from xr_raindown._cascade.neighbour import model
from xr_raindown._cascade.neighbour.energy_score import fit_level
from xr_raindown._cascade.neighbour.fit import excess_power, with_gain
from xr_raindown._cascade.neighbour.parameters import stack_levels
from xr_raindown._core.models.training_frames import training_fields
from xr_raindown._core.numerics.block_means import block_means
from xr_raindown._core.rain.field import describe

#: The least wet depth, in mm. A radar that rounds to 0.1 mm reports more area at that depth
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
    law = fit_level([fields for pyramid in pyramids for fields in pyramid], True, count=240_000)

    gain = calibrate(law, pyramids)
    rules = stack_levels([with_gain(law, gain), with_gain(law, gain * GAIN_UNDER_1_KM)])
    owners = [*(RADARS[name] for name in names), "SMHI (OpenMRG)"]
    fitted = model.to_dataset(
        rules,
        trace=TRACE,
        resolution_km=0.5,
        interval_seconds=3600,
        settings={"scale_free": 1, "source": f"Fitted on radar from {', '.join(owners)}"},
    )
    exponent = model.STORED_VARIABLES["short_step_exponent"]
    return fitted.assign({exponent.name: exponent.variable(short_step_exponent(law))})


def calibrate(law, pyramids):
    """Return the gain of the noise at which the cascade adds the observed variance."""
    gain = 1.0
    for _ in range(6):
        rules = [stack_levels([with_gain(law, gain)] * len(pyramid)) for pyramid in pyramids]
        excess = [excess_power(r, p[0], 0.0).mean() for r, p in zip(rules, pyramids, strict=True)]
        gain *= np.exp(-0.5 * np.mean(excess))
    return gain


def short_step_exponent(law):
    """Compare 5-minute with hourly rain from one radar, over its first four days."""
    short = reference.load_rain("gothenburg_radar_5min")[: 4 * 288]
    gains = []
    for rain in (short, short.rain.coarsen_mass(time="1h")):
        fields = training_fields(describe(rain))
        gains.append(calibrate(law, [[block_means(fields, side) for side in (1, 2, 4)]]))
    return np.log(gains[0] / gains[1]) / np.log(12)


if __name__ == "__main__":
    save(fit(), "_cascade.neighbour", 5)
