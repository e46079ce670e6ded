"""The manual's first job, run as its page has it: from a climate scenario to design depths."""

import io
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import chdir, redirect_stdout
from multiprocessing import get_context

import dask
import pandas as pd
import xarray as xr

from tests.benchmarks.archive import _peak_bytes
from tests.helpers import doc_examples, jobs, reference
from tests.skill.idf import change_coverage

WINTERS = 20


def _write_files(repeats):
    """Write the Iberian files, each lengthened into the past by copies of its winters."""
    for name, source in jobs.IBERIAN_FILES.items():
        rain = reference.load(source).drop_encoding()
        copies = [
            rain.assign_coords(time=rain.indexes["time"] - pd.DateOffset(years=WINTERS * back))
            for back in reversed(range(repeats))
        ]
        # A leap day that is moved to 1900 falls on 28 February.
        xr.concat(copies, "time").drop_duplicates("time").to_netcdf(name)
    jobs.write_outlines("catchment.geojson", jobs.IBERIAN_OUTLINES)


def _run_job(folder):
    """Return the job's seconds on one thread, and the process's peak in bytes."""
    lines = doc_examples.python_blocks(jobs.PAGES / "scenario.md")[0]
    with chdir(folder), dask.config.set(num_workers=1), redirect_stdout(io.StringIO()):
        began = time.perf_counter()
        exec(lines, {})
        seconds = time.perf_counter() - began
        assert pd.read_csv("change.csv")["level_change"].notna().all()
    return seconds, _peak_bytes()


def _measure(repeats):
    with tempfile.TemporaryDirectory() as folder:
        with chdir(folder):
            _write_files(repeats)
        # A new process, so that the peak is the job's own.
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            return pool.submit(_run_job, folder).result()


def speed():
    yield "Winters in each file", "Seconds", "Peak memory, GB", "Target, GB"
    # The first run leaves the kernels compiled.
    _measure(1)
    for repeats in (1, 10):
        seconds, peak = _measure(repeats)
        yield WINTERS * repeats, f"{seconds:.0f}", f"{peak / 1e9:.2f}", "2"


def intervals():
    yield "Storms", "2 years", "10 years", "100 years"
    for shape in (0, 0.1, 0.2):
        shares = change_coverage(20, 1000, shape).values
        yield f"Pareto with shape {shape}", *(f"{share:.0%}" for share in shares)
