"""Save a small model of each kind, with an input and the result, all from synthetic rain.

Run ``python -m tests.recipes.stored_models`` for a new kind or format. It keeps files that
exist, because they stand for what users have saved.
"""

from itertools import chain
from pathlib import Path

from xr_raindown import samples

FOLDER = Path(__file__).parents[1] / "stored"


def _cascade(rain, model):
    return rain.rain.cascade(8, model=model, seed=1)


def _cdf(rain, model):
    return rain.rain.copula_subpixel_cdf([0, 2], model=model)


def _levels(_, model):
    return model.rain.mevd_quantiles([10, 100], confidence=0.9, resamples=20, seed=1)


#: For each kind of model, the call that uses it. The name starts the model's file name.
USES = {
    "cascade": _cascade,
    "copula": _cdf,
    "recorrelation": lambda rain, model: rain.rain.recorrelate(model=model),
    "mevd": _levels,
    "error": lambda rain, model: rain.rain.error_ensemble(model=model, members=2, seed=1),
    "disaggregation": lambda rain, model: rain.rain.disaggregate("1h", model=model, seed=1),
}


def fitted_models():
    """Yield each name, model and input."""
    storm, record = samples.storm(size=64), samples.record(years=4)
    fine = storm.isel(time=slice(2), y=slice(24), x=slice(24))
    coarse, days = fine.rain.coarsen_mass(8), record.rain.coarsen_mass(time="1D")
    observed = samples.record(years=4, seed=1).rain.coarsen_mass(time="1D")
    for method in ("neighbour", "kang_ramirez"):
        yield f"cascade-{method}", storm.rain.fit_cascade(8, method=method), coarse
    for method in ("conserving", "van_den_berg"):
        family = {"family": "gumbel"} if method == "van_den_berg" else {}
        yield f"copula-{method}", storm.rain.fit_copula(8, method=method, **family), coarse
    for method in ("matrix", "sequential"):
        model = days.rain.fit_recorrelation(observed, method=method, seed=1)
        yield f"recorrelation-{method}", model, days.isel(time=slice(40))
    yield "mevd-point", record.rain.fit_mevd(scale="point"), None
    yield "mevd-smev", record.rain.fit_mevd(method="smev"), None
    yield "error-v", storm.rain.fit_error_model(samples.gauges(storm), method="aghakouchak"), fine
    hourly = samples.hourly_gauges(years=1, count=3)
    daily = hourly.rain.coarsen_mass(time="1D").isel(time=slice(20))
    yield "disaggregation-ranked_profile", hourly.rain.fit_disaggregation("1D"), daily


def later_models():
    """Do as `fitted_models`, for the models that need a format after the first."""
    control, observed = (samples.climate("observed", years=4, size=3, seed=n) for n in (1, 2))
    smooth = control.assign(pr=control.pr.copy(data=control.pr / 4 + control.pr.mean(["y", "x"])))
    yield (
        "recorrelation-damped",
        smooth.rain.fit_recorrelation(observed),
        smooth.isel(time=slice(200)),
    )
    yield "error-intermittent", *intermittent_errors()


def intermittent_errors():
    """Return an error model and its input, for a radar that misplaces rain and misses some."""
    truth = samples.storm(size=32, steps=24)
    radar = truth.assign(pr=truth.pr.roll(x=2).where(lambda rain: rain > 0.5, 0))
    model = radar.rain.fit_error_model(samples.gauges(truth, count=20))
    return model, radar.isel(time=slice(3), y=slice(16), x=slice(16))


def main():
    for name, model, rain in chain(fitted_models(), later_models()):
        folder = FOLDER / f"format-{model.attrs['raindown_format']}"
        folder.mkdir(parents=True, exist_ok=True)
        if (folder / f"{name}.model.nc").exists():
            continue
        result = USES[name.split("-")[0]](rain, model)
        for role, dataset in {"model": model, "input": rain, "result": result}.items():
            if dataset is not None:
                dataset.to_netcdf(folder / f"{name}.{role}.nc")


if __name__ == "__main__":
    main()
