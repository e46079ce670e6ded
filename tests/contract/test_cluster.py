"""Every method on dask.distributed, with worker processes."""

import logging
import os
import pickle
import uuid
from functools import cache

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster

from tests.contract import strategies
from tests.contract.methods import METHODS
from tests.helpers.builders import gridded, refuse_to_compute, showers
from xr_raindown import samples
from xr_raindown.cli import main

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, set_as_default=False) as connected,
    ):
        yield connected


def _rain(method):
    if method.rain is strategies.record:
        rain = gridded(strategies.storms((3654, 4, 4), 0), freq="12h")
        return rain.to_dataset(), {"time": 1500, "y": 2}
    return gridded(showers((4, 12, 12))).to_dataset(), {"time": 2, "x": 6}


@cache
def _cases():
    """For each method, its lazy result and its result in memory."""
    cases = {}
    for method in METHODS:
        rain, chunks = _rain(method)
        cases[method.name] = method.run(rain.chunk(chunks)), method.run(rain)
    radar = samples.storm(size=32)
    gauges = samples.gauges(radar)
    options = {"model": radar.rain.fit_error_model(gauges), "members": 2, "seed": 1}
    cases["conditional"] = tuple(
        each.rain.error_ensemble(gauges, **options) for each in (radar.chunk(time=1), radar)
    )
    return cases


def _assert_same(name, found):
    if name == "recorrelate_matrix":
        xr.testing.assert_allclose(found, _cases()[name][1], rtol=1e-4, atol=1e-4)
    else:
        xr.testing.assert_identical(found, _cases()[name][1])


@pytest.mark.parametrize("name", [*(method.name for method in METHODS), "conditional"])
def test_the_same_result_as_in_memory(client, name):
    _assert_same(name, _cases()[name][0].compute(scheduler=client))


def _die_once(block, folder, after):
    """Count finished blocks in `folder`, and kill the worker that first passes `after`."""
    (folder / uuid.uuid4().hex).touch()
    if len(os.listdir(folder)) > after:
        try:
            (folder / "killed").touch(exist_ok=False)
        except FileExistsError:
            return block
        os._exit(1)
    return block


def test_the_same_results_when_a_worker_is_killed_midway(client, tmp_path):
    results = {name: lazy.copy() for name, (lazy, _) in _cases().items()}
    arrays = [each for result in results.values() for each in result.values() if each.chunks]
    blocks = sum(each.data.npartitions for each in arrays)
    for each in arrays:
        each.variable.data = each.data.map_blocks(
            _die_once, tmp_path, blocks // 2, meta=each.data._meta
        )
    (found,) = dask.compute(results, scheduler=client)
    assert (tmp_path / "killed").exists()
    for name, result in found.items():
        _assert_same(name, result)
    client.wait_for_workers(2)


@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_a_model_is_one_task_however_many_chunks(method):
    graph = _cases()[method.name][0].__dask_graph__()
    models = [key for key in graph if "raindown-model" in str(key)]
    # Return levels are a chain of up to three stages, each with its own settings.
    assert len(models) <= (3 if method.rain is strategies.record else 1)


def test_more_chunks_send_no_more_copies_of_a_model():
    control, observed = (samples.record(years=1, size=8, seed=seed) for seed in (0, 1))
    model = control.rain.fit_recorrelation(observed, updates=1, ridge=0.01)

    def overhead(chunks):
        rain = control.chunk(time=2920 // chunks)
        graph = dict(rain.rain.recorrelate(model=model).pr.data.__dask_graph__())
        ours = [key for key in graph if "raindown" in str(key) or "recorrelate" in str(key)]
        return sum(len(pickle.dumps(graph[key])) for key in ours)

    assert overhead(10) < 1.5 * overhead(1)


def test_a_global_hourly_year_is_planned_without_computing():
    coords = {
        "time": xr.date_range("2001", periods=8760, freq="h"),
        "lat": np.linspace(90, -90, 721),
        "lon": 0.25 * np.arange(1440),
    }
    values = da.zeros((8760, 721, 1440), dtype="f4", chunks=(24, -1, -1))
    with dask.config.set(scheduler=refuse_to_compute):
        fine = xr.DataArray(values, coords, attrs={"units": "m"}).rain.cascade(8, seed=1)
    assert fine.shape == (8760, 5768, 11520)
    assert 4 * np.prod(fine.data.chunksize) <= 2**27


@pytest.mark.parametrize("target", ["out.nc", "out.zarr"])
def test_the_command_runs_on_a_given_scheduler(client, target, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rain = gridded(showers((3, 4, 5)))
    rain.to_netcdf("in.nc")
    command = f"downscale in.nc {target} --factor 4 --seed 1 --scheduler {client.scheduler.address}"
    assert main(command.split()) == 0
    written = xr.load_dataset(target, **({"consolidated": False} if "zarr" in target else {}))
    xr.testing.assert_equal(written.pr, rain.rain.cascade(4, seed=1))
