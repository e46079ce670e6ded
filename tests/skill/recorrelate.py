"""Score recorrelation on a regional model and E-OBS over Iberia."""

from functools import cache

import numpy as np

from tests.helpers import reference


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


def ours(**options):
    def correct(control, observed, rain):
        return rain.rain.recorrelate(model=control.rain.fit_recorrelation(observed, **options))

    return correct


def all_winters(correct):
    observed, control, _ = iberia()
    return score(correct(control, observed, control), observed, control)


def other_winters(correct):
    """Fit on odd winters and score on even, and the reverse."""
    observed, control, _ = iberia()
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
    past, later = (flat(rain.rain.recorrelate(model=model)) for rain in (control, future))
    land = np.isfinite(past).all(axis=0) & np.isfinite(later).all(axis=0)
    past, later = past[:, land].mean(axis=1), later[:, land].mean(axis=1)
    ratios = [later.mean() / past.mean(), np.quantile(later, 0.99) / np.quantile(past, 0.99)]
    return 100 * (np.array(ratios) - 1)
