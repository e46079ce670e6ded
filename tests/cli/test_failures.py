"""Damaged inputs, full disks and signals give one line and leave nothing."""

import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from tests.cli.files import message, rain, run, write_grib
from xr_raindown import samples
from xr_raindown._cli import grib_framing, netcdf3
from xr_raindown.cli import main


def overwrite(name, offset, data):
    with open(name, "r+b") as file:
        file.seek(offset)
        file.write(data)


@pytest.mark.parametrize("kind", ["CLASSIC", "64BIT_OFFSET", "64BIT_DATA"])
@pytest.mark.parametrize("growing", [[], ["time"]])
@pytest.mark.parametrize("alone", [False, True])
def test_netcdf3_cut_anywhere(kind, growing, alone):
    odd = xr.Dataset({"odd": (("time", "n"), np.ones((5, 3), "i2"), {"note": "abcde"})})
    data = odd if alone else odd.assign(pr=("time", np.ones(5)), flag=("n", np.ones(3, "i4")))
    data.to_netcdf("in.nc", format=f"NETCDF3_{kind}", engine="netcdf4", unlimited_dims=growing)
    netcdf3.check_length(Path("in.nc"))
    # The last two bytes may be padding.
    for size in range(os.path.getsize("in.nc") - 3, 4, -7):
        os.truncate("in.nc", size)
        with pytest.raises(OSError, match="cut short"):
            netcdf3.check_length(Path("in.nc"))


def test_a_damaged_netcdf4_chunk(refusal):
    encoding = {"pr": {"zlib": True, "chunksizes": (1, 64, 64)}}
    samples.storm(size=64, steps=24).to_netcdf("in.nc", encoding=encoding)
    overwrite("in.nc", os.path.getsize("in.nc") // 2, bytes(2000))
    assert "Cannot read in.nc (RuntimeError" in refusal("coarsen in.nc out.zarr --factor 4")
    assert "Cannot read in.nc" in refusal("fit cascade in.nc out.nc --factor 4")


def grib_1(value, step):
    import eccodes

    handle = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib1")
    eccodes.codes_set(handle, "step", step)
    eccodes.codes_set_values(handle, value + np.arange(eccodes.codes_get_size(handle, "values")))
    encoded = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return encoded


@pytest.mark.parametrize("make", [message, grib_1])
def test_grib_cut_or_garbled_anywhere(make):
    first, second, third = (make(1.0, step) for step in (1, 2, 3))
    cut = [first + second[:size] for size in (1, 3, 4, 9, 20, len(second) // 2, len(second) - 1)]
    garbled = [b"X" + second[1:], second[:-1] + b"X", second[:50] + second[60:], bytes(len(second))]
    for content in [
        *cut,
        *(first + middle + third for middle in garbled),
        b"X" + first[1:] + third,
    ]:
        write_grib("in.grib", content)
        with pytest.raises(OSError, match=r"cut short|damaged|no GRIB message"):
            grib_framing.check_framing(Path("in.grib"))
    for block in (1, 120, 2048):
        write_grib("in.grib", *(each + bytes(-len(each) % block) for each in (first, second)))
        grib_framing.check_framing(Path("in.grib"))


def test_damaged_grib(refusal):
    whole = message(1, 6)
    unknown_packing = bytearray(whole)
    unknown_packing[whole.index(b"\x00\x00\x00\x15\x05") + 10] = 99
    for content in (whole + whole[:-9], unknown_packing, b"", b"rain"):
        write_grib("in.grib", content)
        assert "Cannot read in.grib" in refusal("coarsen in.grib out.nc --factor 2")


@pytest.mark.parametrize(
    ("zarr_format", "key", "content"),
    [
        (3, "pr/c/0/0/0", b"junk" * 9),
        (3, "pr/c/0/0/0", b""),
        (3, "time/c/0", b"junk"),
        (3, "zarr.json", b"{"),
        (3, "pr/zarr.json", b"{}"),
        (3, "pr/zarr.json", b'{"zarr_format": 3, "node_type": "array"}'),
        (3, "x/zarr.json", None),
        (2, "pr/0.0.0", b"junk" * 9),
        (2, "pr/.zarray", b"[1"),
        (2, "pr/.zarray", None),
        (2, "pr/.zattrs", None),
    ],
)
@pytest.mark.filterwarnings("default")
def test_damaged_zarr(zarr_format, key, content, refusal):
    rain().to_zarr("in.zarr", zarr_format=zarr_format, consolidated=False)
    Path("in.zarr", key).unlink()
    if content is not None:
        Path("in.zarr", key).write_bytes(content)
    assert "Cannot read in.zarr" in refusal("coarsen in.zarr out.nc --factor 2")


def test_a_bug_of_ours_keeps_its_traceback(monkeypatch):
    def broken(*_, **__):
        raise RuntimeError("ours")

    rain().to_netcdf("in.nc")
    monkeypatch.setattr("xr_raindown._cli.scheduling._compute_locally", broken)
    with pytest.raises(RuntimeError, match="ours"):
        main(["coarsen", "in.nc", "out.nc", "--factor", "2"])
    assert os.listdir() == ["in.nc"]


def test_what_libraries_print_is_kept_if_the_run_succeeds(monkeypatch, capfd):
    rain().to_netcdf("in.nc")
    monkeypatch.setattr("xr_raindown.coarsen_mass", lambda data: os.write(2, b"note") and data)
    run("coarsen in.nc out.nc")
    assert "note" in capfd.readouterr().err


@pytest.mark.parametrize("scheduler", ["threads", "synchronous"])
def test_writes_under_way_end_before_the_folder_is_removed(scheduler, monkeypatch):
    import zarr.storage._local

    put, signalled, finished = zarr.storage._local._put, threading.Lock(), threading.Event()

    def slow_put(path, *args, **options):
        if "/pr/c/" not in path.as_posix() or not signalled.acquire(blocking=False):
            return put(path, *args, **options)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGTERM)
        time.sleep(0.2)
        put(path, *args, **options)
        return finished.set()

    rain().to_netcdf("in.nc")
    monkeypatch.setattr(zarr.storage._local, "_put", slow_put)
    assert main(f"coarsen in.nc out.zarr --factor 2 --scheduler {scheduler}".split()) == 130
    assert finished.is_set()
    assert os.listdir() == ["in.nc"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("target", "room"), [("out.nc", 2000), ("out.nc", 10**5), ("out.zarr", 5000)]
)
def test_a_full_disk(target, room):
    samples.storm(size=64, steps=24).to_netcdf("in.nc")
    # The first run compiles the kernels, whose cache needs room too. Bytecode that the limit cut
    # short would break every later import of its module.
    code = f"""
import resource, sys, xarray as xr, xr_raindown.cli
xr.open_dataset("in.nc", chunks={{}}).rain.coarsen_mass(1).compute()
sys.dont_write_bytecode = True
resource.setrlimit(resource.RLIMIT_FSIZE, ({room}, {room}))
sys.argv[1:] = "coarsen in.nc {target} --factor 1".split()
sys.exit(xr_raindown.cli.main())
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    (line,) = done.stderr.splitlines()
    assert f"Cannot write {target}" in line
    assert done.returncode == 1
    assert os.listdir() == ["in.nc"]
