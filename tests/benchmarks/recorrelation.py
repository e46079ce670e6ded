"""Recorrelation beside xsdba's dOTC and quantile delta mapping."""

import resource
import time

import numpy as np
import xarray as xr
import xsdba
from scipy import ndimage

from tests.benchmarks.timing import FIGURES, figure, race
from tests.helpers.builders import gridded
from tests.skill import recorrelate as iberia
from xr_raindown import recorrelate, samples


def _large():
    """10,000 sites by 30 years. This runs first, so that the process's peak memory is its own."""

    def climate(width, dry, seed):
        field = np.random.default_rng(seed).standard_normal((10_958, 100, 100), "f4")
        ndimage.gaussian_filter(field, (0, width, width), mode="wrap", output=field)
        field /= field[:200].std()
        field -= dry
        return gridded(np.square(field.clip(0, out=field), out=field), km=10, freq="D")

    control, observed = climate(2, -0.5, 0), climate(4, 0.3, 1)
    began = time.perf_counter()
    control.rain.recorrelate(observed, method="sequential", seed=1)
    seconds, peak = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    yield figure('`"sequential"`, 10,000 sites by 30 years, two threads: seconds', seconds, "300")
    yield figure("… peak memory of the process, GB", peak / 1e6, "6")


def dotc(control, observed, rain):
    land = np.isfinite(iberia.flat(control)).all(axis=0) & np.isfinite(iberia.flat(observed)).all(
        axis=0
    )

    def stacked(each):
        flat = each.stack(multivar=each.dims[1:]).drop_vars(["multivar", *each.dims[1:]])[:, land]
        flat = flat.copy(data=iberia.flat(each)[:, land].clip(0)).assign_attrs(units="mm")
        days = observed.time[: len(each)].values
        return flat.assign_coords(time=days, multivar=np.arange(land.sum()).astype(str))

    size = min(len(rain), len(control))
    values = np.full((len(rain), land.size), np.nan)
    # It wants three series of one length, so a longer one is corrected from each end.
    for first in {0, len(rain) - size}:
        parts = (observed[:size], control[:size], rain[first : first + size])
        adjusted = xsdba.dOTC.adjust(*map(stacked, parts))
        values[first : first + size, land] = adjusted.transpose("time", ...).values
    # It can give negative rain, which any user would clip.
    return rain.copy(data=values.reshape(rain.shape).clip(0)).assign_attrs(units="mm")


def qdm(control, observed, rain):
    def in_mm(each):
        depths = iberia.flat(each).reshape(each.shape).clip(0)
        days = xr.date_range("2001-01-01", periods=len(each))
        plain = each.copy(data=depths).drop_attrs().assign_coords(time=days)
        return xsdba.processing.jitter_under_thresh(plain.assign_attrs(units="mm"), "0.01 mm")

    mapping = xsdba.QuantileDeltaMapping.train(
        in_mm(observed), in_mm(control), nquantiles=50, kind="*"
    )
    adjusted = mapping.adjust(in_mm(rain), interp="linear").transpose(*rain.dims)
    return rain.copy(data=adjusted.values).assign_attrs(units="mm")


def _times_false(control, observed, future, **options):
    model = control.rain.fit_recorrelation(observed, **options)
    best = race(
        {
            keep: lambda keep=keep: recorrelate(future, model=model, preserve_change=keep)
            for keep in (False, True)
        }
    )
    return best[True] / best[False]


def speed():
    yield FIGURES
    yield from _large()
    observed, control, _ = iberia.iberia()
    rivals = {
        "dOTC": lambda: dotc(control, observed, control),
        "ours": lambda: control.rain.recorrelate(observed),
    }
    best = race(rivals, rounds=2)
    yield figure("Iberia, fit and apply: seconds", best["ours"])
    yield figure("… times xsdba's dOTC", best["dOTC"] / best["ours"], "1")
    future = iberia.iberia()[2]
    label = "Iberia's future, time of `preserve_change=True` over that of `False`"
    yield figure(label, _times_false(control, observed, future), "at most 2")
    observed, control = (samples.climate(name, years=30).pr for name in ("observed", "control"))
    series = (control, observed, samples.climate("future", years=150).pr)
    yield figure("… 100 sites by 150 years", _times_false(*series), "at most 2")
    by_month = _times_false(*series, method="none", group="month")
    yield figure('… with `method="none"`, by month', by_month, "at most 2")


def _scores(label, fitted, unseen):
    scores = (fitted[name] for name in ("correlation_rmse", "areal_q99_ratio", "chronology"))
    held_out = f"{unseen['correlation_rmse']:.3f}, {unseen['chronology']:.3f}"
    return label, *(f"{score:.3f}" for score in scores), held_out


def _row(label, correct, change):
    return *_scores(label, iberia.all_winters(correct), iberia.other_winters(correct)), change


def skill():
    yield "Settings", "Error", "Areal 99%", "Chronology", "Other winters", "RCP8.5 change"
    np.random.seed(1)  # noqa: NPY002  (dOTC draws from the global state)
    yield _row("xsdba dOTC, clipped at zero", dotc, "")
    for label, options in {
        '`method="none"`': {"method": "none"},
        "Default": {},
        '`match="normal_scores"`': {"match": "normal_scores"},
        '`estimator="censored"`': {"estimator": "censored"},
        '`method="sequential"`': {"method": "sequential", "seed": 1},
        "… with every site a neighbour": {"method": "sequential", "seed": 1, "neighbours": 1000},
    }.items():
        change = ", ".join(f"{value:+.1f}%" for value in iberia.projected_change(**options))
        yield _row(label, iberia.ours(**options), change)


def change():
    yield "Settings", "Mean", "99%", "Correlations", "Synthetic change"
    np.random.seed(1)  # noqa: NPY002  (xsdba draws from the global state)
    observed, *raw = iberia.iberia()
    names = ("observed", "control", "future")
    made_observed, *made = (samples.climate(name, years=80, size=8).pr for name in names)

    def mean_change(past, later):
        return f"{float(later.mean() / past.mean()) - 1:+.1%}"

    def both_ways(**options):
        return iberia.ours(True, **options), iberia.ours(False, **options)

    yield "The raw model", "", "", "", mean_change(*made)
    default = iberia.ours()
    for label, (correct, unpreserved) in {
        "`preserve_change=False`": (default, default),
        "`preserve_change=True`": both_ways(),
        '… `method="sequential"`': both_ways(method="sequential", seed=1),
        '… `method="none"`': both_ways(method="none"),
        '… `group="month"`, scored on whole winters': both_ways(group="month"),
        "xsdba QDM, 50 quantiles": (qdm, default),
        "xsdba dOTC, clipped at zero": (dotc, default),
    }.items():
        corrected = [correct(raw[0], observed, rain) for rain in raw]
        errors = (f"{error:.2f}" for error in iberia.change_errors(raw, corrected))
        moved = iberia.correlation_difference(corrected[1], unpreserved(raw[0], observed, raw[1]))
        # dOTC holds a matrix of days by days, which 80 years would make too large.
        synthetic = ""
        if correct is not dotc:
            synthetic = mean_change(*(correct(made[0], made_observed, rain) for rain in made))
        yield label, *errors, f"{moved:.3f}", synthetic
    yield "Target", "2", "3", "0.02", "within 2 points"


def smooth():
    yield "Model and settings", "Error", "Areal 99%", "Chronology", "Other winters", "… areal 99%"
    np.random.seed(1)  # noqa: NPY002  (dOTC draws from the global state)
    for degrees in (1.5, 2.5):
        for label, correct in {
            f"{degrees}°, default": iberia.ours(),
            "… `ridge=0.015, updates=1`, undamped": iberia.ours(ridge=0.015, updates=1),
            '… `method="none"`': iberia.ours(method="none"),
            "… xsdba dOTC": dotc,
        }.items():
            fitted, unseen = (
                run(correct, degrees) for run in (iberia.all_winters, iberia.other_winters)
            )
            yield *_scores(label, fitted, unseen), f"{unseen['areal_q99_ratio']:.3f}"
    yield "Target", "0.04", "0.97 to 1.03", "0.97", "", ""


def hourly():
    yield "Rain", "1 h", "3 h", "6 h", "24 h"
    labels = {
        "raw": "The reanalysis",
        "hours": "Corrected hour by hour",
        "chain": "Corrected by day and season, then `disaggregate` with the gauge's model",
        "no groups": "… with no groups",
        "built-in": "… with the built-in model",
    }
    for name, ratios in iberia.porto_alegre_peaks().items():
        yield labels[name], *(f"{ratio:.2f}" for ratio in ratios)
    yield "Target", *["0.88 to 1.12"] * 4
