"""Fit the built-in disaggregation:  python -m tests.recipes.builtin_disaggregation

Gauges give the parameters at several pairs of steps. Radars and a network add what a gauge
cannot show: the reach in space, the motion of storms, and the change with a cell's size.
"""

from functools import cache

import numpy as np
import xarray as xr

from tests.helpers import reference
from tests.recipes.radars import save
from xr_raindown._core.rain.describe import describe
from xr_raindown._core.rain.units import DAY, HOUR
from xr_raindown._disaggregate.fit import fit_parameters, prior_spread
from xr_raindown._disaggregate.model import builtin_parameters, cell_size_term
from xr_raindown._disaggregate.parameters import NAMES, exactly, named
from xr_raindown._disaggregate.training import read_training

#: Each record's region. A score leaves out the whole region of the record that it is on.
GAUGES = {
    "florida_1h": "Florida",
    "boston_1h": "Boston",
    "braunschweig_1h": "Germany",
    "switzerland_10min": "Switzerland",
    "sydney_6min": "Australia",
    "cowra_6min": "Australia",
    "porto_alegre_1h": "Brazil",
    "unplaced_1h": "unplaced",
    "denver_july_1h": "Denver",
    "upper_main_1h": "Germany",
}
#: Each radar's coarse step, and the factor to its larger cells.
RADARS = (
    ("radar_germany_5min", HOUR, 8),
    ("gothenburg_radar_5min", HOUR, 4),
    ("radar_darwin_10min", HOUR, 4),
    ("radar_germany_5min", DAY, 16),
    ("radar_iowa_hourly", DAY, 8),
)
#: The coarse steps, and the fine steps that each is fitted for. The 6-minute records are
#: interpolated within the hour, so they do not show how an hour splits.
STEPS = {HOUR: (1800, 600), 6 * HOUR: (3 * HOUR, HOUR, 360), DAY: (6 * HOUR, HOUR, 360)}
#: The latest years of each gauge that are used, by the coarse step.
_YEARS = {HOUR: 4, 6 * HOUR: 6, DAY: 24}
_SOURCE = (
    "Fitted on gauges from the Australian Bureau of Meteorology, INMET and others, and on radar "
    "from Deutscher Wetterdienst, SMHI (OpenMRG), the Bureau of Meteorology and NCEP"
)
#: What a place's own clock and seasons decide. The built-in model knows neither.
_LOCAL = named("season", "daily")
_SPATIAL = named("reach", "track")
_BY_CELL_SIZE = exactly("count_constant", "shape_constant")


@cache
def gauge(name, seconds=HOUR):
    """Return a gauge's rain summed by its stamps, or None if its own steps do not fit."""
    rain = reference.load(f"gauges/{name}").pr
    own = int(np.diff(rain.time.values).min() / np.timedelta64(1, "s"))
    if seconds % own:
        return None
    rain = rain.rain.declare(interval=f"{own}s", stamp="start")
    return rain if own == seconds else rain.rain.coarsen_mass(time=f"{seconds}s")


@cache
def radar(name):
    rain = reference.load_rain(name)
    step = "1h" if "hourly" in name else name.split("_")[-1]
    return rain.rain.declare(interval=step, stamp="start")


def _training(rain, coarse_seconds):
    return read_training(describe(rain), coarse_seconds, by_resolution=False)


def _first_guess():
    guess = np.zeros(len(NAMES))
    guess[exactly("lean", "edge_lean")] = 1
    guess[exactly("white_wet", "white_rank", "fast", "medium")] = -0.5
    return guess


@cache
def _gauge_record(name, coarse_seconds, fine_seconds):
    rain = gauge(name, fine_seconds)
    if rain is None:
        return None
    rain = rain.isel(station=0, missing_dims="ignore")
    size = _YEARS[coarse_seconds] * 365 * DAY // fine_seconds
    return _training(rain[-size:], coarse_seconds)


@cache
def gauge_parameters(names, coarse_seconds, fine_seconds):
    """Return the ratio of the steps, and a fit to all the gauges that have such fine ones."""
    records = [_gauge_record(name, coarse_seconds, fine_seconds) for name in names]
    records = [record for record in records if record is not None]
    # A few gauges would pass off their differences as an effect of climate.
    unknown = _LOCAL | _SPATIAL | (named("climate") & (len(records) < 5))
    unknown |= exactly("rim") & (coarse_seconds == DAY)
    spread = np.where(unknown, 0, np.where(named("climate"), 0.3, 1.5))
    if len(records) < 5 and coarse_seconds == DAY:
        prior = np.where(named("climate"), gauge_parameters(names, DAY, HOUR)[1], _first_guess())
    else:
        prior = _first_guess()
    return coarse_seconds / fine_seconds, fit_parameters(records, prior, spread)


def _fit_in_space(rain, coarse_seconds, table):
    record = _training(rain, coarse_seconds)
    reaches = np.log([5, 20]) + 0.5 * np.log(coarse_seconds / HOUR)
    prior = builtin_parameters(record.scales, table)
    prior[named("reach")] = reaches
    spread = np.where(_LOCAL, 0, prior_spread(record)) * np.where(_SPATIAL, 2, 1)
    return record, fit_parameters([record], prior, spread)


def _radar_effects(name, coarse_seconds, factor, table):
    """Return a radar's rows of `spatial`, `on_grid` and `per_cell_size`."""
    rain = radar(name)
    if coarse_seconds == DAY and "hourly" not in name:
        rain = rain.rain.coarsen_mass(time="1h")
    small, at_small = _fit_in_space(rain, coarse_seconds, table)
    large = _training(rain.rain.coarsen_mass(factor, boundary="trim"), coarse_seconds)
    at_large = fit_parameters([large], at_small, prior_spread(large) * _BY_CELL_SIZE * 2)
    sizes = [cell_size_term(record.scales.cell_km) for record in (small, large)]
    per_size = (at_large - at_small) / (sizes[1] - sizes[0])
    # Within an hour a gauge counts tips, and a radar does not. Over a day, a few storms would
    # only show their own weather.
    departure = at_small - per_size * sizes[0] - builtin_parameters(small.scales, table)
    return at_small * _SPATIAL, departure * ~_SPATIAL * (coarse_seconds == HOUR), per_size


def gauge_table(without=(), steps=STEPS):
    """Return the model for gauges alone, with these regions left out."""
    names = tuple(name for name, region in GAUGES.items() if region not in without)
    pairs = [(coarse, fine) for coarse, fines in steps.items() for fine in fines]
    ratios, rows = zip(*(gauge_parameters(names, *pair) for pair in pairs), strict=True)
    nothing = (("grid_seconds", "term"), np.zeros((2, len(NAMES))))
    return xr.Dataset(
        {
            "coarse_seconds": ("node", [coarse for coarse, _ in pairs]),
            "ratio": ("node", list(ratios)),
            "gauge": (("node", "term"), np.array(rows)),
            "spatial": nothing,
            "on_grid": nothing,
            "per_cell_size": nothing,
        },
        {"grid_seconds": [HOUR, DAY]},
        {"source": _SOURCE, "terms": " ".join(NAMES)},
    )


@cache
def _effects(name, coarse_seconds, factor, without):
    steps = {seconds: STEPS[seconds][1:2] for seconds in (HOUR, DAY)}
    return _radar_effects(name, coarse_seconds, factor, gauge_table(without, steps))


def fit(without=(), without_radar=None):
    table = gauge_table(without)
    spatial, on_grid, per_size = [], [], []
    for seconds in (HOUR, DAY):
        used = [row for row in RADARS if row[1] == seconds and row[0] != without_radar]
        effects = [_effects(*row, without) for row in used]
        at_point = [effect[0] for effect in effects]
        if seconds == DAY:
            # Years of gauges say more of the reach than a few storms do.
            network = gauge("upper_main_1h")
            at_point += [_fit_in_space(network, DAY, table)[1] * _SPATIAL] * len(used)
        spatial.append(np.mean(at_point, axis=0))
        on_grid.append(np.mean([effect[1] for effect in effects], axis=0))
        per_size.append(np.mean([effect[2] for effect in effects], axis=0))
    rows = {"spatial": spatial, "on_grid": on_grid, "per_cell_size": per_size}
    return table.assign({key: (("grid_seconds", "term"), np.array(rows[key])) for key in rows})


if __name__ == "__main__":
    save(fit(), "_disaggregate", 4)
