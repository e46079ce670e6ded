"""Score recorrelation on a regional model and E-OBS over Iberia."""

import warnings
from functools import cache

import numpy as np

from tests.helpers import reference
from xr_raindown import recorrelate
from xr_raindown._core.warning_categories import SubdailyWarning


@cache
def iberia():
    names = ("eobs_iberia_djf", "rcm_iberia_djf_historical", "rcm_iberia_djf_rcp85")
    return tuple(reference.load_rain(name) for name in names)


def flat(rain):
    return rain.values.reshape(len(rain), -1) * (1 if rain.units == "mm" else 86400)


def score(corrected, observed, raw):
    return reference.scorer("score_recorrelation").scores(
        flat(corrected), flat(observed), flat(raw)
    )


def as_global_model(rain, degrees):
    """Average the regional model over cells of this size, and interpolate back bilinearly."""
    size = round(degrees / 0.5)
    coarse = rain.coarsen(latitude=size, longitude=size, boundary="pad").mean()
    inside = {dim: rain[dim].values.clip(*coarse[dim].values[[0, -1]]) for dim in rain.dims[1:]}
    return rain.copy(data=coarse.interp(inside).values.astype("f4"))


def ours(preserve_change=False, **options):
    def correct(control, observed, rain):
        model = control.rain.fit_recorrelation(observed, **options)
        return recorrelate(rain, model=model, preserve_change=preserve_change)

    return correct


def _observed_and_control(degrees):
    observed, control, _ = iberia()
    return observed, control if degrees is None else as_global_model(control, degrees)


def all_winters(correct, degrees=None):
    observed, control = _observed_and_control(degrees)
    return score(correct(control, observed, control), observed, control)


def other_winters(correct, degrees=None):
    """Fit on odd winters and score on even, and the reverse."""
    observed, control = _observed_and_control(degrees)
    odd = ((observed.time.dt.year + (observed.time.dt.month == 12)) % 2 == 1).values
    runs = [
        score(correct(control[fit], observed[fit], control[~fit]), observed[~fit], control[~fit])
        for fit in (odd, ~odd)
    ]
    return {name: np.mean([run[name] for run in runs]) for name in runs[0]}


def projected_change(**options):
    """The change in the domain's mean rain and in its 99th percentile, in percent."""
    observed, control, future = iberia()
    model = control.rain.fit_recorrelation(observed, **options)
    past, later = (
        flat(recorrelate(rain, model=model, preserve_change=False)) for rain in (control, future)
    )
    land = np.isfinite(past).all(axis=0) & np.isfinite(later).all(axis=0)
    past, later = past[:, land].mean(axis=1), later[:, land].mean(axis=1)
    ratios = [later.mean() / past.mean(), np.quantile(later, 0.99) / np.quantile(past, 0.99)]
    return 100 * (np.array(ratios) - 1)


def change_errors(raw, corrected):
    """The RMS difference in points of the sites' changes, in the mean and the 99th percentile.

    Each argument is a pair of rain, (control, future).
    """
    series = [flat(rain) for rain in (*raw, *corrected)]
    land = np.all([np.isfinite(each).all(axis=0) for each in series], axis=0)
    raw_past, raw_later, past, later = (
        np.array([each[:, land].mean(axis=0), np.quantile(each[:, land], 0.99, axis=0)])
        for each in series
    )
    return 100 * np.sqrt(np.mean((later / past - raw_later / raw_past) ** 2, axis=1))


def correlation_difference(first, second):
    """The RMS difference of the pairwise correlations of two corrections of the same days."""
    return score(first, second, first)["correlation_rmse"]


def porto_alegre_peaks(members=20):
    """The peaks over 1, 3, 6 and 24 hours of each way to correct a reanalysis, over the gauge's.

    All is fitted on 2001 to 2012. A peak is the mean of the 12 largest of 2013 to 2024.
    """
    both = reference.load("gauges/porto_alegre_1h")
    early, late = both.sel(time=slice("2001", "2012")), both.sel(time=slice("2013", "2024"))
    is_known = (late.pr.notnull() & late.pr_reanalysis.notnull()).values
    peaks = reference.scorer("score_timing").peaks

    def peaks_of(rain):
        rows = np.where(is_known, rain.transpose(..., "time").values, 0).reshape(-1, len(is_known))
        return np.mean([[peaks(row, hours, 12, 24) for hours in (1, 3, 6, 24)] for row in rows], 0)

    def days(rain):
        return rain.rain.coarsen_mass(time="1D")

    with warnings.catch_warnings(action="ignore", category=SubdailyWarning):
        by_hour = ours(method="none")(early.pr_reanalysis, early.pr, late.pr_reanalysis)
    daily = [days(rain) for rain in (early.pr_reanalysis, early.pr, late.pr_reanalysis)]
    timing = early.pr.rain.fit_disaggregation("1D")

    def chain(group, model):
        corrected = ours(group=group)(*daily)
        return corrected.rain.disaggregate("1h", model=model, members=members, seed=1)

    results = {
        "raw": late.pr_reanalysis,
        "hours": by_hour,
        "chain": chain("season", timing),
        "no groups": chain(None, timing),
        "built-in": chain("season", None),
    }
    return {name: peaks_of(rain) / peaks_of(late.pr) for name, rain in results.items()}
