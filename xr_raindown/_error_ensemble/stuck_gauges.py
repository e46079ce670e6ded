"""Find gauges that stay dry through heavy rain, as a blocked or broken one does."""

from typing import Any

import numpy as np

from xr_raindown._core.rain.field import Field
from xr_raindown._core.types import Array
from xr_raindown._core.warning_categories import StationWarning, warn
from xr_raindown._error_ensemble.gauges import MatchedGauges

#: The rain around a gauge is the median of this many nearest others, and of the estimate.
_N_NEIGHBOURS = 3
#: A dry spell is suspect only if this many mm fell around the gauge.
_MIN_MISSED_MM = 10.0
#: It must also be this unlikely, given how often the network's gauges miss a heavy step.
_MAX_CHANCE = 1e-4
#: A working gauge is taken to miss at least this share of the heavy steps.
_MIN_MISS_RATE = 0.04
#: Where the estimate is known, it must hold this share of that rain at the gauge itself.
_MIN_ESTIMATED_SHARE = 0.1
_MAX_LISTED = 5


def _rain_around(gauges: MatchedGauges, estimates: Array | None) -> Array:
    """Return the (step, gauge) median mm of each gauge's witnesses, or 0 where it has none."""
    around = np.zeros(gauges.depths.shape)
    for gauge, pixel in enumerate(gauges.pixels):
        by_distance = np.argsort(np.linalg.norm(gauges.pixels - pixel, axis=1), kind="stable")
        witnesses = gauges.depths[:, by_distance[1 : 1 + _N_NEIGHBOURS]]
        if estimates is not None:
            witnesses = np.column_stack([witnesses, estimates[:, gauge]])
        if witnesses.size:
            # Gaps sort last. Of two middle values the lower is taken, so most must be wet.
            middle = (np.isfinite(witnesses).sum(axis=1) - 1).clip(0) // 2
            around[:, gauge] = np.sort(witnesses, axis=1)[np.arange(len(middle)), middle]
    return np.nan_to_num(around)


def warn_of_stuck_gauges(
    field: Field[Any], gauges: MatchedGauges, estimates: Array | None = None
) -> None:
    """Name each gauge's worst suspect spell. `estimates` is the (step, gauge) mm, if it is read."""
    around = _rain_around(gauges, estimates) * np.isfinite(gauges.depths)
    if not around.any():
        return
    is_heavy = (around > 0) & (around >= np.median(around[around > 0]))
    is_missed = is_heavy & (gauges.depths == 0)
    n_heavy, n_missed = is_heavy.sum(axis=0), is_missed.sum(axis=0)
    # A long record has many chances of an unlucky spell.
    max_chance = _MAX_CHANCE / max(1, n_heavy.sum() / 1000)

    suspects = []
    for gauge, name in enumerate(gauges.names):
        is_dry = gauges.depths[:, gauge] == 0
        spells = np.cumsum(gauges.depths[:, gauge] > 0)
        missed_mm = np.bincount(spells, around[:, gauge] * is_dry)
        misses = np.bincount(spells, is_missed[:, gauge])
        # The usual rate is the other gauges', or this one's outside the spell if that is higher.
        of_others = (n_missed.sum() - n_missed[gauge]) / max(1, n_heavy.sum() - n_heavy[gauge])
        of_itself = (n_missed[gauge] - misses) / (n_heavy[gauge] - misses + 1)
        chances = np.maximum(of_itself, max(of_others, _MIN_MISS_RATE)) ** misses
        is_suspect = (chances < max_chance) & (missed_mm >= _MIN_MISSED_MM)
        if estimates is not None:
            estimated_mm = np.bincount(spells, np.nan_to_num(estimates[:, gauge]) * is_dry)
            is_suspect &= estimated_mm >= _MIN_ESTIMATED_SHARE * missed_mm
        if is_suspect.any():
            worst = np.argmax(missed_mm * is_suspect)
            steps = np.flatnonzero((spells == worst) & is_dry)[[0, -1]]
            first, last = (str(date)[:16] for date in np.asarray(field.dates)[steps])
            suspects.append(f"{name!r} from {first} to {last} ({missed_mm[worst]:.0f} mm)")
    if suspects:
        warn(
            f"{len(suspects)} of the gauges stayed dry while heavy rain fell around them: "
            f"{'; '.join(suspects[:_MAX_LISTED])}. Their zeros are used as they are, and dry out "
            "the members nearby. If a gauge was blocked or broken, set those steps to NaN.",
            StationWarning,
        )
