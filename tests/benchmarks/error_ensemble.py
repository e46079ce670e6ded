"""Error ensembles at gauges that were left out, and beside GSTools."""

import resource

import gstools
import numpy as np

from tests.benchmarks.timing import FIGURES, figure, race
from tests.skill.error_ensemble import (
    dry_share_in_heavy_rain,
    gothenburg,
    neighbours_crps,
    persistence_scores,
    persistent_errors,
    valparaiso,
)
from xr_raindown import samples

TABLE_2 = {"s0": 0.01, "s1": 0.14, "s2": 0.43, "r1": 3.4, "r2": 14.0, "k": 1.2, "m": 2.0}
PAPER = {"method": "aghakouchak"}


def case(size, count, **changes):
    radar = samples.storm(size=size, steps=1)
    radar["pr"] = (radar.pr + 0.2).assign_attrs(radar.pr.attrs)
    radar = radar.rain.declare(interval="1h")
    gauges = samples.gauges(radar, count=count)
    model = radar.rain.fit_error_model(gauges, parameters=TABLE_2 | changes)
    # One step shows no persistence, and both that and a blend cost time.
    costs = {"persistence": 0.8, "mismatch_persistence": 0.8, "blend": 0.8, "blend_scale": 16.0}
    return radar, gauges, model.assign(costs)


def speed():
    yield FIGURES
    for reach in (14.0, 900.0):
        radar, gauges, model = case(900, 500, r2=reach)
        best = race(
            {
                "ours": lambda r=radar, g=gauges, m=model: r.rain.error_ensemble(
                    g, model=m, members=1
                )
            },
            2,
        )
        yield figure(f"900 x 900, 500 gauges, range of {reach:g} km: seconds", best["ours"], "2")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    yield figure("… peak memory of the process, GB", peak, "2")

    radar, gauges, model = case(256, 40)
    gstools.config.NUM_THREADS = 1
    spherical = gstools.Spherical(dim=2, var=0.98, len_scale=14, nugget=0.02)
    values = np.random.default_rng(0).standard_normal(40)
    peer = gstools.CondSRF(gstools.krige.Simple(spherical, [gauges.y, gauges.x], values))
    peer.set_pos([radar.y, radar.x], "structured")
    rivals = {
        "peer": lambda: peer(seed=1),
        "ours": lambda: radar.rain.error_ensemble(gauges, model=model, members=50),
    }
    best = race(rivals, rounds=2)
    yield figure("256 x 256, 40 gauges: fields a second", 50 / best["ours"])
    yield figure("… times GSTools' `CondSRF`", 50 * best["peer"] / best["ours"], "300")


def skill():
    radar, gauges = gothenburg()
    yield (
        "Gauges",
        "Model",
        "Total",
        "CRPS",
        "Error of the median",
        "Outside the 95% band",
        "Dry where the radar has over 2 mm",
    )
    yield "10", "*target*", "0.92 to 1.08", "0.60", "", "", "0.5%"
    models = {
        "default": {},
        "the paper's": PAPER,
        "the paper's, with `classes=1`": PAPER | {"classes": 1},
    }
    for stride, labels in ((1, list(models)), (2, list(models)[:2])):
        chosen = gauges.isel(id=slice(0, None, stride))
        for label in labels:
            found = radar.rain.error_cross_validation(chosen, members=500, seed=1, **models[label])
            shares = (f"{found[name] / found.radar_mae:.3f}" for name in ("crps", "mae"))
            dry = dry_share_in_heavy_rain(radar, chosen, **models[label])
            yield (
                chosen.sizes["id"],
                label,
                f"{found.total_ratio:.2f}",
                *shares,
                f"{found.outside:.1%}",
                f"{dry:.2%}",
            )


def satellite():
    yield "Estimate", "Model", "Total", "Monthly totals inside the 95% band", "Daily CRPS, mm"
    baseline = neighbours_crps(valparaiso()[1])
    yield "CHIRPS", "*target*", "0.90 to 1.10", "85% to 99%", "under the next row"
    yield "none", "the other gauges, weighted by distance", "", "", f"{baseline:.3f}"
    cases = (
        ("CHIRPS", "default", {}),
        ("CHIRPS", "the paper's", PAPER),
        ("PERSIANN-CDR", "default", {}),
    )
    for product, label, options in cases:
        estimate, gauges = valparaiso(product)
        found = estimate.rain.error_cross_validation(gauges, seed=1, **options)
        inside = 1 - found.outside_totals
        yield (
            product,
            label,
            f"{found.total_ratio:.2f}",
            f"{inside:.0%}",
            f"{found.crps_all_steps:.3f}",
        )


def persistence():
    yield (
        "Lag-1 correlation of the truth",
        "Of the members",
        "Spread of 24-step totals",
        "With `add_mismatch=True`",
    )
    for correlation in (0, 0.5, 0.8, 0.95):
        radar, truth, gauges = persistent_errors(correlation, seed=1)
        options = {"model": radar.rain.fit_error_model(gauges), "members": 2, "seed": 1}
        true_lag_1, true_spread = persistence_scores(radar, truth)
        (lag_1, spread), (_, with_mismatch) = (
            persistence_scores(radar, radar.rain.error_ensemble(add_mismatch=each, **options))
            for each in (False, True)
        )
        yield (
            f"{true_lag_1:z.2f}",
            f"{lag_1:z.2f}",
            f"{spread / true_spread:.2f}",
            f"{with_mismatch / true_spread:.2f}",
        )
