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
from xr_raindown._disaggregate.calibration import fit_order
from xr_raindown._disaggregate.fit import fit_parameters, prior_spread
from xr_raindown._disaggregate.layout import Layout
from xr_raindown._disaggregate.model import builtin_parameters, cell_size_term, to_dataset
from xr_raindown._disaggregate.parameters import NAMES, exactly, named, wet_depth
from xr_raindown._disaggregate.regression import fit_profiles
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
#: Rough latitudes of the records that state none.
_LATITUDES = {
    "florida_1h": 28,
    "boston_1h": 42,
    "braunschweig_1h": 52,
    "switzerland_10min": 47,
    "denver_july_1h": 40,
}
#: Each radar's coarse step, and the factor to its larger cells.
RADARS = (
    ("radar_germany_5min", HOUR, 8),
    ("gothenburg_radar_5min", HOUR, 4),
    ("radar_darwin_10min", HOUR, 4),
    ("radar_germany_5min", DAY, 16),
    ("radar_iowa_hourly", DAY, 8),
)
#: Each radar's factors to cells of 32 to 64 km.
LARGE_CELLS = {
    "radar_germany_5min": (32,),
    "radar_germany_hourly": (32, 64),
    "radar_iowa_hourly": (8, 12),
}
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
_CLIMATE = named("climate", "latitude")
_SPATIAL = named("reach", "track")
_BY_CELL_SIZE = exactly("count_constant", "count_depth", "shape_constant", "shape_depth")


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


def seconds_of(rain):
    return describe(rain).interval_seconds


def totals(rain, ratio):
    """Sum runs of `ratio` steps, wherever they begin."""
    coarse = rain.coarsen(time=ratio, coord_func="min").reduce(np.sum).reset_coords(drop=True)
    coarse = coarse.assign_coords({k: v for k, v in rain.coords.items() if "time" not in v.dims})
    coarse["time"] = rain.time.values[::ratio]
    return coarse.rain.declare(interval=f"{seconds_of(rain) * ratio}s", stamp="start")


def as_model(table, rain, ratio):
    """Return a model that does to the totals of `rain` what `table` would as the built-in one."""
    seconds = seconds_of(rain)
    layout = Layout.of(describe(rain))
    scales = layout.scales(seconds * ratio, seconds, None)
    latitude = None if np.isnan(layout.latitudes).all() else np.nanmedian(layout.latitudes)
    return to_dataset(
        builtin_parameters(scales, table),
        scales,
        least_depth=wet_depth(seconds),
        wet_steps=0,
        latitude=latitude,
    )


def _training(rain, coarse_seconds):
    return read_training(describe(rain), coarse_seconds, by_resolution=False)


def _first_guess():
    guess = np.zeros(len(NAMES))
    guess[exactly("lean", "edge_lean")] = 1
    guess[exactly("white_wet", "white_rank", "fast", "medium")] = -0.5
    return guess


@cache
def _gauge_records(name, coarse_seconds, fine_seconds):
    """Return the record without its latitude, and then with it where steps read the climate."""
    rain = gauge(name, fine_seconds)
    if rain is None:
        return []
    rain = _finely_resolved_years(rain.isel(station=0, missing_dims="ignore"))
    size = _YEARS[coarse_seconds] * 365 * DAY // fine_seconds
    latitude = float(rain.coords.get("lat", _LATITUDES.get(name, np.nan)))
    rain = rain[-size:].reset_coords(drop=True)
    unplaced = _training(rain, coarse_seconds)
    if coarse_seconds != DAY:
        return [unplaced]
    placed = _training(rain.assign_coords(lat=latitude, lon=0.0), coarse_seconds)
    # With no latitude to say that it is summer, one month would pass for a whole year's climate.
    return [unplaced, placed] if unplaced.has_seasons else [placed]


def _finely_resolved_years(rain):
    """Drop the years in which a gauge tipped at 2.54 mm. They hide light rain."""
    lightest = rain.where(rain > 0).to_series().groupby(rain.time.dt.year.values).quantile(0.2)
    return rain.sel(time=rain.time.dt.year.isin(lightest.index[lightest < 1]))


@cache
def gauge_parameters(names, coarse_seconds, fine_seconds):
    """Return the ratio of the steps, and a fit to all the gauges that have such fine ones."""
    by_gauge = [_gauge_records(name, coarse_seconds, fine_seconds) for name in names]
    by_gauge = [versions for versions in by_gauge if versions]
    # A few gauges would pass off their differences as an effect of climate.
    is_few = len(by_gauge) < 5
    unknown = _LOCAL | _SPATIAL | (_CLIMATE & (is_few or coarse_seconds != DAY))
    # Persistence tells nothing of a gauge that is left out.
    unknown |= named("persistence") | (exactly("rim") & (coarse_seconds == DAY))
    # Ten places show the climate's effect far less surely than their many days would suggest.
    spread = np.select([unknown, named("latitude"), _CLIMATE], [0, 0.15, 0.04], 1.5)
    prior = _first_guess()
    if is_few and coarse_seconds == DAY:
        prior = np.where(_CLIMATE, gauge_parameters(names, DAY, HOUR)[1], prior)
    profiles = fit_profiles([each for versions in by_gauge for each in versions], prior, spread)
    ordered = fit_order([versions[-1] for versions in by_gauge], profiles, spread)
    return coarse_seconds / fine_seconds, ordered


def _fit_in_space(rain, coarse_seconds, table):
    record = _training(rain, coarse_seconds)
    reaches = np.log([15, 15] if coarse_seconds == HOUR else [25, 200])
    prior = builtin_parameters(record.scales, table)
    prior[named("reach")] = reaches
    spread = np.where(_LOCAL, 0, prior_spread(record)) * np.where(named("track"), 2, 1)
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


@cache
def large_cells(name, factor):
    """Return a radar's hours on larger cells."""
    rain = radar(name).rain.coarsen_mass(factor, boundary="trim")
    return rain if "hourly" in name else rain.rain.coarsen_mass(time="1h")


def coherence(hours):
    """Return the spottiness of (..., hour, y, x), and its correlations a cell and an hour apart.

    Spottiness is the share of second differences in the sum of their squares and those of centred
    differences. It is 0 on a plane and 0.75 in white noise. The correlations are of departures from
    each day's mean. All three are of square roots, so that no one storm decides them.
    """
    roots = np.sqrt(np.reshape(hours, (-1, 24, *hours.shape[-2:])), dtype=float)
    departures = roots - roots.mean(axis=1, keepdims=True)

    def along(values, axes, part):
        return np.concatenate([np.moveaxis(values, axis, 0)[part].ravel() for axis in axes])

    def correlation(*axes):
        pairs = np.array([along(departures, axes, part) for part in np.s_[1:, :-1]])
        return np.corrcoef(pairs[:, np.isfinite(pairs).all(axis=0)])[0, 1]

    before, middle, after = (along(roots, (2, 3), part) for part in np.s_[:-2, 1:-1, 2:])
    bends, slopes = (before + after - 2 * middle) ** 2, (after - before) ** 2
    return np.array(
        [np.nansum(bends) / np.nansum(bends + slopes), correlation(2, 3), correlation(1)]
    )


def _fit_large_cells(table, without_radar):
    """Return the row of `per_large_cell_size` for days. A radar is left out with its country.

    Averaging widens the finest noise and weakens it by one factor, which is a power of the cell's
    size. Other reaches give other noise, so the power is read from parabolas through trials.
    """
    country = without_radar and without_radar.split("_")[1]
    records = [
        (large_cells(name, factor), 1 / len(factors))
        for name, factors in LARGE_CELLS.items()
        for factor in factors
        if name.split("_")[1] != country
    ]
    averaging = 1.0 * exactly("reach_white") - exactly("white_wet", "white_rank")
    averaging -= exactly("fast") / 2

    def misfits(power):
        tried = table.copy(deep=True)
        tried["per_large_cell_size"][1] = power * averaging
        for hours, weight in records:
            model = as_model(tried, hours, 24)
            drawn = totals(hours, 24).rain.disaggregate("1h", model=model, members=8, seed=0)
            # Spottiness varies half as much as the correlations do.
            yield (coherence(drawn.values) - coherence(hours.values)) * [2, 1, 1] * weight**0.5

    # No average widens faster than its cell does. Past 1, the misfit hardly changes anyway.
    trials, powers = np.linspace(0.2, 1.4, 7), np.linspace(0.2, 1, 17)
    found = [np.concatenate(list(misfits(power))) for power in trials]
    smoothed = np.vander(powers, 3) @ np.polyfit(trials, found, 2)
    return powers[np.square(smoothed).sum(axis=1).argmin()] * averaging


def gauge_table(without=(), steps=STEPS):
    """Return the model for gauges alone, with these regions left out."""
    names = tuple(name for name, region in GAUGES.items() if region not in without)
    pairs = [(coarse, fine) for coarse, fines in steps.items() for fine in fines]
    ratios, rows = zip(*(gauge_parameters(names, *pair) for pair in pairs), strict=True)
    on_grids = {
        name: (("grid_seconds", "term"), np.zeros((2, len(NAMES))))
        for name in ("spatial", "on_grid", "per_cell_size", "per_large_cell_size")
    }
    return xr.Dataset(
        {
            "coarse_seconds": ("node", [coarse for coarse, _ in pairs]),
            "ratio": ("node", list(ratios)),
            "gauge": (("node", "term"), np.array(rows)),
            **on_grids,
        },
        {"grid_seconds": [HOUR, DAY]},
        {"source": _SOURCE, "terms": " ".join(NAMES)},
    )


@cache
def _effects(name, coarse_seconds, factor, without):
    steps = {coarse_seconds: STEPS[coarse_seconds][1:2]}
    return _radar_effects(name, coarse_seconds, factor, gauge_table(without, steps))


def fit(without=(), without_radar=None, steps=STEPS):
    """Return the whole model. With fewer `steps` it is quicker, and the same at those."""
    table = gauge_table(without, steps)
    for row, seconds in enumerate((HOUR, DAY)):
        if seconds not in steps:
            continue
        used = [each for each in RADARS if each[1] == seconds and each[0] != without_radar]
        spatial, on_grid, per_size = np.mean([_effects(*each, without) for each in used], axis=0)
        if seconds == DAY and GAUGES["upper_main_1h"] not in without:
            # Years of gauges say as much of the reach as all the radars' few storms do.
            network = _fit_in_space(gauge("upper_main_1h"), DAY, table)[1] * _SPATIAL
            spatial = (spatial + network) / 2
        for name, values in {
            "spatial": spatial,
            "on_grid": on_grid,
            "per_cell_size": per_size,
        }.items():
            table[name][row] = values
        if seconds == DAY:
            # Within an hour, large cells of real rain are as spotty as the drawn ones.
            table["per_large_cell_size"][row] = _fit_large_cells(table, without_radar)
    return table


if __name__ == "__main__":
    save(fit(), "_disaggregate", 4)
