"""Radar and satellite rain with gauges, and the scores that need more than a cross-validation."""

import numpy as np
import xarray as xr

from tests.helpers import reference
from tests.helpers.builders import gridded


def gothenburg(*, mask_stuck=True):
    """Hourly radar and ten gauges. The one at Drakegatan stopped recording on 28 July."""
    radar = reference.load("gothenburg_radar_5min").rain.coarsen_mass(time="1h")
    gauges = reference.load("gothenburg_gauges_1min")
    if mask_stuck:
        is_stuck = (gauges.id == "Drakeg") & (gauges.time > np.datetime64("2015-07-28T15:12"))
        gauges["rainfall_amount"] = gauges.rainfall_amount.where(~is_stuck)
    return radar, gauges.rain.declare(units="mm")


def valparaiso(product="CHIRPS"):
    """Daily satellite rain and 25 gauges."""
    name = {"CHIRPS": "pr", "PERSIANN-CDR": "pr_persiann"}[product]
    return reference.load("chirps_valparaiso_daily")[name], reference.load("gauges/valparaiso_1d")


def neighbours_crps(gauges):
    """The mean CRPS of the other gauges' readings, weighted by their inverse squared distance."""
    depths = gauges.pr.transpose("time", "station").values
    east, north = gauges.lon.values * np.cos(np.deg2rad(gauges.lat.values)), gauges.lat.values
    squares = (east[:, None] - east) ** 2 + (north[:, None] - north) ** 2
    np.fill_diagonal(squares, np.inf)
    scores = []
    for day in depths:
        present = np.isfinite(day)
        weights = 1 / squares[np.ix_(present, present)]
        weights /= weights.sum(axis=1, keepdims=True)
        gaps = np.abs(day[present, None] - day[present])
        scores.extend((weights * gaps).sum(axis=1) - (weights @ gaps * weights).sum(axis=1) / 2)
    return float(np.mean(scores))


def dry_share_in_heavy_rain(radar, gauges, **options):
    """The share of the members' pixels that are dry, where the radar has over 2 mm."""
    model = radar.rain.fit_error_model(gauges, **options)
    heavy = radar.isel(time=(radar.R > 2).any(["y", "x"]).values).rain.declare(interval="1h")
    members = heavy.rain.error_ensemble(gauges, model=model, members=20, seed=1).R.values
    return float((members[:, heavy.R.values > 2] == 0).mean())


def persistent_errors(correlation, *, steps=720, size=24, count=30, seed=0):
    """Return steady radar rain, true rain with lognormal errors that persist, and its gauges.

    The errors are an autoregression with an exponential correlogram, which no model here uses.
    """
    rng = np.random.default_rng(seed)
    places = np.indices((size, size)).reshape(2, -1).T
    distances = np.linalg.norm(places[:, None] - places, axis=-1)
    errors = rng.standard_normal((steps, size**2)) @ np.linalg.cholesky(np.exp(-distances / 8)).T
    for step in range(1, steps):
        errors[step] = correlation * errors[step - 1] + np.sqrt(1 - correlation**2) * errors[step]
    radar = gridded(np.broadcast_to(rng.uniform(1, 3, (steps, 1, 1)), (steps, size, size)), km=1)
    truth = radar.copy(data=radar.values * np.exp(0.5 * errors.reshape(radar.shape)))
    rows, columns = places[rng.choice(size**2, count, replace=False)].T
    at_gauges = {
        "y": xr.DataArray(rows, dims="station"),
        "x": xr.DataArray(columns, dims="station"),
    }
    return radar, truth, truth.isel(at_gauges)


def persistence_scores(radar, rain):
    """The lag-1 correlation of the log errors of (..., time, y, x), and 24-step totals' spread."""
    radar, rain = np.asarray(radar), np.asarray(rain)
    errors = np.log(np.maximum(rain / radar, 0.01))
    lag_1 = np.corrcoef(errors[..., 1:, :, :].ravel(), errors[..., :-1, :, :].ravel())[0, 1]
    starts = np.arange(0, len(radar), 24)
    totals = np.add.reduceat(rain, starts, axis=-3) / np.add.reduceat(radar, starts)
    return float(lag_1), float(totals.std())
