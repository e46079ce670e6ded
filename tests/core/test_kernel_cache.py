"""Compiled kernels are reused, but only by the source that they were compiled from."""

import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import cloudpickle
import pytest

import xr_raindown
from xr_raindown._mevd.return_levels import fitted_levels

KERNEL = """
from xr_raindown._core.numerics.jit import kernel
from xr_raindown._probe.helper import constant

@kernel
def probe():
    return constant()
"""
HELPER = """
from xr_raindown._core.numerics.jit import inline

@inline
def constant():
    return {}
"""


@pytest.mark.slow
def test_a_change_in_a_helpers_file_recompiles_the_kernel(tmp_path):
    package = tmp_path / "xr_raindown"
    ignore = shutil.ignore_patterns("*.nb[ic]")
    shutil.copytree(Path(xr_raindown.__file__).parent, package, ignore=ignore)
    (package / "_probe").mkdir()
    (package / "_probe" / "__init__.py").write_text(KERNEL)
    code = "from xr_raindown._probe import probe; print(probe(), len(probe.stats.cache_hits))"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}

    def run(value):
        (package / "_probe" / "helper.py").write_text(HELPER.format(value))
        command = [sys.executable, "-B", "-c", code]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    assert [run(1), run(1), run(2)] == [["1", "0"], ["1", "1"], ["2", "0"]]
    assert len(list((tmp_path / "cache").rglob("*.nbc"))) == 1


@pytest.mark.parametrize("dumps", [pickle.dumps, cloudpickle.dumps])
def test_a_kernel_travels_by_name_so_that_a_worker_finds_its_cache(dumps):
    sent = dumps(fitted_levels)
    assert pickle.loads(sent) is fitted_levels
    assert b"numba" not in sent
