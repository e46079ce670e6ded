"""Recorrelation beside xsdba's dOTC:  python -m tests.benchmarks.recorrelation"""

import resource
import time

import numpy as np
import xsdba
from scipy import ndimage

from tests import recorrelation_skill as skill
from tests.benchmarks.timing import race, report
from tests.builders import gridded


def large():
    """10,000 sites by 30 years. This runs first, so that the process's peak memory is its own."""

    def climate(width, dry, seed):
        field = np.random.default_rng(seed).standard_normal((10_958, 100, 100), "f4")
        ndimage.gaussian_filter(field, (0, width, width), mode="wrap", output=field)
        field /= field[:200].std()
        field -= dry
        return gridded(np.square(field.clip(0, out=field), out=field), km=10, freq="D")

    control, observed = climate(2, -0.5, 0), climate(4, 0.3, 1)
    began = time.perf_counter()
    corrected = control.rain.recorrelate(observed, method="sequential", seed=1)
    report(
        "sequential, 10,000 sites by 30 years, seconds", time.perf_counter() - began, "under 300"
    )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    report("  peak memory of the process, GB", peak, "under 6")
    for name, rain in (("model", control), ("corrected", corrected), ("observed", observed)):
        report(f"  correlation at 50 km, {name}", np.corrcoef(rain[:, 50, [40, 45]].T)[0, 1], "")


def dotc(control, observed, rain):
    land = np.isfinite(skill.flat(control)).all(axis=0) & np.isfinite(skill.flat(observed)).all(
        axis=0
    )

    def stacked(each):
        flat = each.stack(multivar=each.dims[1:]).drop_vars(["multivar", *each.dims[1:]])[:, land]
        flat = flat.copy(data=skill.flat(each)[:, land].clip(0)).assign_attrs(units="mm")
        days = observed.time[: len(each)].values
        return flat.assign_coords(time=days, multivar=np.arange(land.sum()).astype(str))

    size = min(len(rain), len(control))
    adjusted = xsdba.dOTC.adjust(*(stacked(each[:size]) for each in (observed, control, rain)))
    values = np.full((len(rain), land.size), np.nan)
    values[:size, land] = adjusted.transpose("time", ...).values
    return rain.copy(data=values.reshape(rain.shape)).assign_attrs(units="mm")


def main():
    large()
    observed, control, _ = skill.iberia()
    rivals = {
        "dOTC": lambda: dotc(control, observed, control),
        "ours": lambda: control.rain.recorrelate(observed),
    }
    best = race(rivals, rounds=1)
    report(
        f"Iberia, fit and apply ({best['ours']:.1f} s), times dOTC",
        best["dOTC"] / best["ours"],
        "over 1",
    )
    for options in (
        {"method": "none"},
        {},
        {"match": "normal_scores"},
        {"estimator": "censored"},
        {"method": "sequential", "seed": 1},
        {"method": "sequential", "seed": 1, "neighbours": 1000},
        *({"ridge": ridge, "updates": updates} for ridge in (0.003, 0.04) for updates in (1, 2)),
    ):
        fitted, unseen = (
            skill.all_winters(skill.ours(**options)),
            skill.other_winters(skill.ours(**options)),
        )
        print(options, {name: round(float(value), 4) for name, value in fitted.items()})
        print(
            f"  other winters {unseen['correlation_rmse']:.4f} {unseen['chronology']:.3f}", end="; "
        )
        print("projected change", skill.projected_change(**options).round(1))


if __name__ == "__main__":
    main()
