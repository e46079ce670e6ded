"""Small tables, written in place."""

import io
from inspect import cleandoc

import numpy as np
import pandas as pd

from xr_raindown import TableWarning, read_gauges

__all__ = ["TableWarning", "assert_rain", "read", "read_gauges", "series", "text", "times"]


def text(table):
    return io.StringIO(cleandoc(table))


def read(table, **options):
    return read_gauges(text(table), **options)


def series(cells, header="date,rain (mm)", separator=",", **options):
    """Read a day for each cell, from 20 January 2020."""
    days = pd.date_range("2020-01-20", periods=len(cells)).strftime("%Y-%m-%d")
    rows = [f"{day}{separator}{cell}" for day, cell in zip(days, cells, strict=True)]
    return read("\n".join([header, *rows]), **options)


def assert_rain(gauges, expected):
    np.testing.assert_allclose(gauges.pr.values.squeeze(), expected, rtol=1e-12)


def times(variable):
    return variable.values.astype("M8[m]").astype(str).tolist()
