"""Every request here goes to a server that the test starts on 127.0.0.1."""

import socket
import tempfile
import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import fsspec
import pytest
import xarray as xr
from fsspec.registry import known_implementations

from tests.cli.files import message, rain, run, write_grib
from xr_raindown import samples


class Handler(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def do_GET(self):
        if self.path.startswith("/flaky.zarr/pr/c/"):
            self.send_error(503)
        else:
            super().do_GET()

    def list_directory(self, path):
        return self.send_error(403) if "unlisted" in path else super().list_directory(path)

    def copyfile(self, source, target):
        target.write(source.read(100 if "dropped" in self.path else -1))


@pytest.fixture
def server():
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as running:
        threading.Thread(target=running.serve_forever, args=[0.01], daemon=True).start()
        yield f"http://127.0.0.1:{running.server_port}"
        running.shutdown()


@pytest.fixture(autouse=True)
def no_download_is_left(tmp_path, monkeypatch):
    folder = tmp_path / "downloads"
    folder.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    yield
    assert not list(folder.glob("raindown-*"))


@pytest.fixture
def memory():
    filesystem = fsspec.filesystem("memory")
    filesystem.mkdir("/rain")
    yield filesystem
    filesystem.rm("/rain", recursive=True)


WRITERS = {
    "three.nc": lambda name: rain().to_netcdf(name, engine="scipy"),
    "four": lambda name: rain().to_netcdf(name),
    "in.grib2": lambda name: write_grib(name, message(1, 6)),
    "in.zarr": lambda name: rain().to_zarr(name, consolidated=False),
    "two": lambda name: rain().to_zarr(name, zarr_format=2, consolidated=False),
    "unlisted.zarr": lambda name: rain().to_zarr(name, consolidated=True),
    "unlisted2.zarr": lambda name: rain().to_zarr(name, zarr_format=2, consolidated=True),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_url_gives_what_the_file_gives(name, server, memory, tmp_path):
    WRITERS[name](name)
    memory.put(name, f"/rain/{name}", recursive=True)
    expected = run(f"coarsen {name} out.nc --factor 2")
    for base in (server, f"file://{tmp_path}", "memory://rain"):
        written = run(f"coarsen {base}/{name} out.nc --factor 2 --overwrite")
        xr.testing.assert_equal(written, expected)


def test_globs_and_queries(server):
    for step in range(3):
        rain().isel(time=[step]).to_netcdf(f"part{step}.nc")
    assert run(f"coarsen {server}/part*.nc out.nc --factor 2").sizes["time"] == 3
    assert run(f"coarsen {server}/part0.nc?a=1 out.nc --factor 2 --overwrite").sizes["time"] == 1


def test_other_files_may_be_urls(server):
    samples.record(years=2).to_netcdf("in.nc")
    samples.record(years=2, seed=1).to_netcdf("seen.nc")
    options = f"--observed {server}/seen.nc --method none --seed 1"
    run(f"fit recorrelation in.nc fit.zarr {options}", "fit.zarr")
    xr.testing.assert_allclose(
        run(f"recorrelate in.nc a.nc --model {server}/fit.zarr", "a.nc").pr,
        run(f"recorrelate in.nc b.nc {options}", "b.nc").pr,
    )


@pytest.mark.slow
def test_workers_read_urls(server):
    rain().to_zarr("in.zarr", consolidated=False)
    written = run(f"coarsen {server}/in.zarr out.nc --factor 1 --scheduler processes")
    xr.testing.assert_equal(written.pr, rain().pr)


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("absent.nc", "does not exist"),
        ("absent.zarr", "does not exist"),
        ("absent*.nc", "does not exist"),
        ("dropped.nc", "Cannot fetch"),
        ("text.nc", "Cannot read"),
        ("flaky.zarr", "503"),
        ("unlisted.zarr", "403"),
    ],
)
def test_a_failed_request_gives_one_line(name, reason, server, refusal):
    rain().to_netcdf("dropped.nc")
    Path("text.nc").write_text("rain")
    for store in ("flaky.zarr", "unlisted.zarr"):
        rain().to_zarr(store, consolidated=False)
    line = refusal(f"coarsen {server}/{name} out.nc --factor 2")
    assert f"{server}/{name}" in line
    assert reason in line


@pytest.mark.parametrize("name", ["in.nc", "in.zarr"])
def test_a_refused_connection(name, refusal):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{deaf.getsockname()[1]}/{name}"
        assert "Cannot fetch" in refusal(f"coarsen {url} out.nc --factor 2")


def test_a_protocol_that_is_unknown_or_not_installed(refusal, monkeypatch):
    assert "not known" in refusal("coarsen puddle://in.nc out.nc --factor 2")
    entry = {"class": "puddlefs.FileSystem", "err": "Install puddlefs"}
    monkeypatch.setitem(known_implementations, "puddle", entry)
    assert "Install puddlefs" in refusal("coarsen puddle://in.nc out.nc --factor 2")


def test_out_is_local_and_no_input(refusal, tmp_path):
    rain().to_netcdf("in.nc")
    assert "is a URL" in refusal("coarsen in.nc memory://out.zarr --factor 2")
    same = f"coarsen file://{tmp_path}/in.nc in.nc --factor 2 --overwrite"
    assert "would change the input" in refusal(same)
