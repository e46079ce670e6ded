"""Simulate the readings of a gauge that is left out of the fit and of the conditioning."""

from typing import Any

import numpy as np

from xr_raindown._core.rain.field import Field
from xr_raindown._core.random.ensembles import Ensemble
from xr_raindown._core.random.keys import member_keys
from xr_raindown._core.types import Array
from xr_raindown._error_ensemble.fit import fit_errors
from xr_raindown._error_ensemble.intermittent.fit import Record, fit_parameters
from xr_raindown._error_ensemble.intermittent.simulation import Conditions, IntermittentSimulator
from xr_raindown._error_ensemble.options import FitOptions
from xr_raindown._error_ensemble.simulation import GaugeConditions, Simulator, simulate_pixel


def simulate_left_out(
    field: Field[Any],
    record: Record,
    gauge: int,
    steps: Array,
    *,
    options: FitOptions,
    ensemble: Ensemble,
) -> Array:
    """Return the (step, member) mm at one `gauge` in these `steps`, from the other gauges."""
    out = np.empty((len(steps), ensemble.size))
    if not len(steps):
        return out
    others = record.select(np.arange(len(record.pixels)) != gauge)
    pixel, stream = record.pixels[gauge], f"validation {gauge}"
    shape = (field.grid.y.size, field.grid.x.size)

    if options.method == "aghakouchak":
        fitted = fit_errors(others.estimates, others.depths, others.pixels, options)
        paper = Simulator(*fitted, shape=shape, pixel_km=options.pixel_km)
        keys = member_keys(stream, ensemble.seed, np.arange(ensemble.size), steps.astype(np.uint64))
        for row, step in enumerate(steps):
            given = GaugeConditions(
                paper, others.pixels, others.estimates[step], others.depths[step]
            )
            out[row] = simulate_pixel(given, pixel, record.estimates[step, gauge], keys[:, row])
        return out

    parameters = fit_parameters(others, options)
    simulator = IntermittentSimulator(parameters, shape, options.pixel_km, add_mismatch=True)
    estimates = record.blended(parameters.blend, options.pixel_km)
    at_others = np.delete(estimates, gauge, axis=1)
    # Steps are counted from 1, with room for the lags, so that 0 can key the lasting draws.
    advances = np.rint(np.diff(field.steps.start) / field.steps.interval.nominal).clip(1)
    numbers = simulator.n_lags + np.append(0, np.cumsum(advances))
    for row, step in enumerate(steps):
        counters = np.append(numbers[step] - np.arange(simulator.n_lags), 0).astype(np.uint64)
        (keys,) = member_keys(stream, ensemble.seed, np.arange(1), counters)
        conditions = Conditions(simulator, others.pixels, at_others[step], others.depths[step])
        out[row] = conditions.simulate_pixel(pixel, estimates[step, gauge], keys, ensemble.size)
    return out
