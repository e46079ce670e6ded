"""Score `idf` on years that its fit has not seen, and on synthetic records of known levels."""

import numpy as np
import xarray as xr
from scipy import stats

from tests.helpers import reference

HOURLY_DURATIONS = ["1h", "3h", "6h", "24h", "72h"]
SCORES = ("loss_10", "loss_100", "passed_10", "passed_100", "crossings")
#: A synthetic storm may fall on every fourth day, and does so with this chance.
_STORM_CHANCE = 0.6


def series(values, freq="D", start="2001", units="mm", **calendar):
    time = xr.date_range(start, periods=len(values), freq=freq, **calendar)
    dims = ["time", "station"][: np.ndim(values)]
    return xr.DataArray(np.asarray(values, float), {"time": time}, dims, "pr", {"units": units})


def synthetic_storms(law, years, places=(), seed=0):
    """Daily rain of one-day storms that are independent, with depths from a SciPy `law`."""
    rng = np.random.default_rng(seed)
    n_days = len(xr.date_range("2001", f"{2000 + years}-12-31"))
    depths = np.zeros((n_days, *places))
    shape = depths[::4].shape
    depths[::4] = law.rvs(shape, random_state=rng) * (rng.random(shape) < _STORM_CHANCE)
    return series(depths)


def coverage(method, years, places, shape=0.1):
    """Return how often the 90% intervals hold the true 2, 10 and 100-year levels.

    Each method gets storms of its own law. `shape` is that of the Pareto law.
    """
    laws = {"gumbel": stats.expon(scale=10), "smev": stats.weibull_min(0.8, scale=10)}
    law = laws.get(method, stats.genpareto(shape, scale=10))
    periods = np.array([[2], [10], [100]])
    true = law.isf((1 - (1 - 1 / periods) ** (4 / 365.25)) / _STORM_CHANCE)
    found = synthetic_storms(law, years, (places,)).rain.idf(
        "1D", periods[:, 0], method=method, confidence=0.9, step_correction=False
    )[0]
    return ((found.return_level_lower < true) & (true < found.return_level_upper)).mean("station")


def at_gauge(rain, durations, **options):
    """Return the mean scores of 10-year fits to one gauge."""
    scorer = reference.scorer("score_extremes")
    rows = [
        scorer.scores(training.rain.idf(durations, scorer.PERIODS, **options).values, maxima)
        for training, maxima in scorer.trials(rain, durations)
    ]
    return np.mean([[row[name] for name in SCORES] for row in rows], axis=0)


def change_coverage(years, places, shape=0.1):
    """Return how often the 90% interval of a change holds the true one, at 2, 10 and 100 years.

    The future's storms are independent of the control period's, and 20% deeper.
    """
    control, future = (
        synthetic_storms(stats.genpareto(shape, scale=scale), years, (places,), seed).rain.idf(
            "1D", [2, 10, 100], confidence=0.9
        )
        for seed, scale in enumerate((10, 12))
    )
    found = future.rain.idf_change(control)[0]
    return ((found.level_change_lower < 20) & (found.level_change_upper > 20)).mean("station")
