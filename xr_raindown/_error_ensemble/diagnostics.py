"""Leave-one-out cross-validation of an error ensemble against its gauges."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._core.arguments import check_integer
from xr_raindown._core.numerics.ensemble_scores import fair_crps
from xr_raindown._core.output.metadata import SEED_ATTR
from xr_raindown._core.rain.describe import describe_series
from xr_raindown._core.rain.field import Field
from xr_raindown._core.random.ensembles import Ensemble
from xr_raindown._core.random.keys import member_keys, resolve_seed
from xr_raindown._core.types import Array
from xr_raindown._error_ensemble.gauges import MatchedGauges, match_gauges, radar_at
from xr_raindown._error_ensemble.options import CopulaKind, FitOptions
from xr_raindown._error_ensemble.prepare import read_fit_options

#: The scores and their units, in the order in which `_score_step` returns them.
_SCORE_UNITS = {"crps": "mm", "mae": "mm", "radar_mae": "mm", "outside": "1"}
#: With fewer members, the ends of a 95% band would lie beyond the outermost ones.
_MIN_MEMBERS = 40


def error_cross_validation(
    rain: xr.Dataset | xr.DataArray,
    gauges: xr.Dataset | xr.DataArray,
    *,
    copula: CopulaKind = "v",
    threshold: float = 0.1,
    classes: int = 3,
    parameters: Mapping[str, float] | None = None,
    members: int = 200,
    seed: int | None = None,
) -> xr.Dataset:
    """Leave each gauge out of the fit and the conditioning, and score the ensemble there.

    This computes lazy input. Gauges in one pixel are left out together.

    Parameters
    ----------
    rain, gauges, copula, threshold, classes, parameters
        As in `fit_error_model`. Steps are scored where the estimate reaches `threshold`.
    members : int, default 200
        The ensemble's size.
    seed : int, optional
        With None one is drawn, and kept in ``raindown_seed``.

    Returns
    -------
    xarray.Dataset
        Over all gauges: ``crps``, the ``mae`` of the ensemble's median and the estimate's own
        ``radar_mae``, in mm; the share ``outside`` the 95% band; and the ``count`` of steps.
        Each is also given along ``gauge``, with the suffix ``_by_gauge``.

    References
    ----------
    AghaKouchak, A., Bárdossy, A. and Habib, E. (2010). Conditional simulation of remotely
    sensed rainfall data using a non-Gaussian v-transformed copula. Advances in Water
    Resources, 33, 624-634.

    Examples
    --------
    >>> from xr_raindown import samples
    >>> radar = samples.storm(size=32, steps=12)
    >>> scores = radar.rain.error_cross_validation(samples.gauges(radar, count=8), seed=1)
    >>> bool(scores.crps < scores.radar_mae)
    True
    """
    field: Field[Any] = describe_series(rain)
    options = read_fit_options(
        field, copula=copula, threshold=threshold, classes=classes, parameters=parameters
    )
    ensemble = Ensemble(check_integer("members", members, _MIN_MEMBERS), resolve_seed(seed))
    matched = match_gauges(field, gauges)
    radar = radar_at(field, matched.pixels)
    shape = (field.grid.y.size, field.grid.x.size)

    n_gauges = len(matched.pixels)
    totals = np.zeros((n_gauges, len(_SCORE_UNITS)))
    counts = np.zeros(n_gauges, np.int32)
    for gauge in range(n_gauges):
        totals[gauge], counts[gauge] = _score_left_out(
            gauge, radar, matched, shape=shape, options=options, ensemble=ensemble
        )

    scores = xr.Dataset(
        coords={"gauge": np.array(matched.names, object)}, attrs={SEED_ATTR: ensemble.seed}
    )
    scores.update(_mean_scores(totals.sum(axis=0), counts.sum(), dims=[], suffix=""))
    scores.update(_mean_scores(totals.T, counts, dims=["gauge"], suffix="_by_gauge"))
    return scores


def _score_left_out(
    left_out: int,
    radar: Array,
    gauges: MatchedGauges,
    *,
    shape: tuple[int, int],
    options: FitOptions,
    ensemble: Ensemble,
) -> tuple[Array, int]:
    """Fit and condition without one gauge. Return the sums of its scores, and its count of steps.

    `radar` is (step, gauge) in mm, and `shape` is that of its grid.
    """
    from xr_raindown._error_ensemble.fit import fit_errors
    from xr_raindown._error_ensemble.simulation import GaugeConditions, Simulator, simulate_pixel

    others = np.arange(len(gauges.pixels)) != left_out
    other_pixels = gauges.pixels[others]
    other_radar = radar[:, others]
    other_depths = gauges.depths[:, others]
    distribution, copula = fit_errors(other_radar, other_depths, other_pixels, options)
    simulator = Simulator(
        distribution=distribution, copula=copula, shape=shape, pixel_km=options.pixel_km
    )

    estimates = radar[:, left_out]
    observed = gauges.depths[:, left_out]
    steps = np.flatnonzero((estimates >= options.threshold) & np.isfinite(observed))
    keys = member_keys(
        f"validation {left_out}", ensemble.seed, np.arange(ensemble.size), steps.astype(np.uint64)
    )
    totals = np.zeros(len(_SCORE_UNITS))
    for step, step_keys in zip(steps, keys.T, strict=True):
        conditions = GaugeConditions(simulator, other_pixels, other_radar[step], other_depths[step])
        simulated = simulate_pixel(conditions, gauges.pixels[left_out], estimates[step], step_keys)
        totals += _score_step(simulated, estimates[step], observed[step])
    return totals, len(steps)


def _score_step(simulated: Array, estimate: float, observed: float) -> tuple[float, ...]:
    """Score an ensemble and the radar's estimate against one gauge reading."""
    crps = float(fair_crps(simulated, observed))
    low, median, high = np.quantile(simulated, [0.025, 0.5, 0.975])
    is_outside = not low <= observed <= high
    return crps, abs(median - observed), abs(estimate - observed), float(is_outside)


def _mean_scores(
    totals: Array, counts: Any, *, dims: list[str], suffix: str
) -> dict[str, xr.Variable]:
    """Return the variables for (score, *dims) sums over `counts` steps. No steps give NaN."""
    divisor = np.where(counts > 0, counts, np.nan)
    variables = {
        name + suffix: xr.Variable(dims, total / divisor, {"units": units})
        for (name, units), total in zip(_SCORE_UNITS.items(), totals, strict=True)
    }
    variables["count" + suffix] = xr.Variable(dims, counts.astype(np.int32))
    return variables
