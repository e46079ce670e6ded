"""Reading ten million rows of CSV, against `pandas.read_csv` with dates on the same file."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from tests.benchmarks.timing import race
from xr_raindown import read_gauges

ROWS = 10_000_000
ISO, GERMAN = "%Y-%m-%d %H:%M", "%d.%m.%Y %H:%M"


def _depths(shape):
    rng = np.random.default_rng(1)
    return np.where(rng.random(shape) < 0.1, rng.gamma(0.7, 1.5, shape).round(1), 0.0)


def _stamps(count, date_format):
    """Write five-minute stamps by the day and by the time of day, which is far quicker."""
    day_format, clock_format = date_format.split()
    days = pd.date_range("1920-01-01", periods=-(-count // 288)).strftime(f"{day_format} ")
    clock = pd.date_range("1920-01-01", periods=288, freq="5min").strftime(clock_format)
    return np.add.outer(days.to_numpy(object), clock.to_numpy(object)).ravel()[:count]


def _long(rows, stations, date_format):
    names = np.array([f"G{number:03}" for number in range(stations)], object)
    return pd.DataFrame(
        {
            "station": names.repeat(rows // stations),
            "time": np.tile(_stamps(rows // stations, date_format), stations),
            "rain (mm)": _depths(rows),
        }
    )


def _one_gauge(rows, date_format):
    return _long(rows, 1, date_format).drop(columns="station")


def _wide(rows, date_format):
    table = pd.DataFrame(_depths((rows, 4)), columns=[f"G{number} (mm)" for number in range(4)])
    return table.assign(time=_stamps(rows, date_format))


#: Each case's table, its dates, and what pandas has to be told.
CASES = {
    "Long, 100 stations": (partial(_long, stations=100), ISO, {}),
    "One gauge": (_one_gauge, ISO, {}),
    "Wide, 4 stations": (_wide, ISO, {}),
    "Long, with 31.01.2020 and decimal commas": (
        partial(_long, stations=10),
        GERMAN,
        {"sep": ";", "decimal": ","},
    ),
}


def speed(rows=ROWS):
    yield f"{rows:,} rows", "`read_gauges`, s", "`pandas.read_csv`, s", "Ratio", "Target"
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "gauges.csv"
        for label, (build, date_format, dialect) in CASES.items():
            table = build(rows, date_format=date_format)
            total = table.select_dtypes(float).to_numpy().sum()
            table.to_csv(path, index=False, **dialect)
            del table
            np.testing.assert_allclose(read_gauges(path).pr.sum(), total)
            rival = partial(
                pd.read_csv, path, parse_dates=["time"], date_format=date_format, **dialect
            )
            best = race({"ours": partial(read_gauges, path), "pandas": rival}, rounds=2)
            ratio = best["ours"] / best["pandas"]
            yield label, f"{best['ours']:.1f}", f"{best['pandas']:.1f}", f"{ratio:.2f}", "2"
