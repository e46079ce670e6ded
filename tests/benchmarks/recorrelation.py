"""Recorrelation beside xsdba's dOTC."""

import resource
import time

import numpy as np
import xsdba
from scipy import ndimage

from tests.benchmarks.timing import FIGURES, figure, race
from tests.helpers.builders import gridded
from tests.skill import recorrelate as iberia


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


def _row(label, correct, change):
    fitted, unseen = iberia.all_winters(correct), iberia.other_winters(correct)
    scores = (fitted[name] for name in ("correlation_rmse", "areal_q99_ratio", "chronology"))
    held_out = f"{unseen['correlation_rmse']:.3f}, {unseen['chronology']:.3f}"
    return label, *(f"{score:.3f}" for score in scores), held_out, change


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
