"""Real data and independent scorers, which live outside the project."""

import importlib.util
import os
from functools import lru_cache
from pathlib import Path

import pytest
import xarray as xr

ROOT = Path(os.environ.get("RAINDOWN_REFERENCE", Path(__file__).parents[3] / "shared"))

needs_reference = pytest.mark.skipif(
    not (ROOT / "data").is_dir(), reason="set RAINDOWN_REFERENCE to the folder of reference data"
)


def path(name):
    return ROOT / "data" / f"{name}.nc"


def load(name):
    return _read(name).copy(deep=True)


@lru_cache(maxsize=16)
def _read(name):
    return xr.load_dataset(path(name))


def load_rain(name):
    dataset = load(name)
    return next(variable for variable in dataset.data_vars.values() if variable.ndim == 3)


def scorer(name):
    spec = importlib.util.spec_from_file_location(name, ROOT / f"{name}.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
