"""Error ensembles beside GSTools."""

import resource

import gstools
import numpy as np

from tests.benchmarks.timing import FIGURES, figure, race
from tests.skill.error_ensemble import gothenburg
from xr_raindown import samples

TABLE_2 = {"s0": 0.01, "s1": 0.14, "s2": 0.43, "r1": 3.4, "r2": 14.0, "k": 1.2, "m": 2.0}


def case(size, count, **changes):
    radar = samples.storm(size=size, steps=1)
    radar["pr"] = (radar.pr + 0.2).assign_attrs(radar.pr.attrs)
    radar = radar.rain.declare(interval="1h")
    gauges = samples.gauges(radar, count=count)
    return radar, gauges, radar.rain.fit_error_model(gauges, parameters=TABLE_2 | changes)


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
    yield figure("… times GSTools' `CondSRF`", 50 * best["peer"] / best["ours"], "100")


def skill():
    radar, gauges = gothenburg()
    yield "Gauges", "Hours", "Copula", "CRPS", "Error of the median", "Outside the 95% band"
    copulas = {"v": {}, "Gaussian": {"copula": "gaussian"}, "v, with `classes=1`": {"classes": 1}}
    for chosen in (gauges, gauges.isel(id=slice(0, None, 2))):
        for label, options in copulas.items():
            found = radar.rain.error_cross_validation(chosen, members=500, seed=1, **options)
            shares = (f"{found[name] / found.radar_mae:.3f}" for name in ("crps", "mae"))
            yield chosen.sizes["id"], int(found["count"]), label, *shares, f"{found.outside:.1%}"
