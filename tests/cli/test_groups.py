import pytest
import xarray as xr

from tests.cli.files import rain, run
from tests.helpers import reference
from xr_raindown import samples


def write_tree(name, **groups):
    tree = xr.DataTree.from_dict({path.replace("_", "/"): data for path, data in groups.items()})
    if name.endswith(".zarr"):
        tree.to_zarr(name, consolidated=False)
    else:
        tree.to_netcdf(name)


@pytest.mark.parametrize("name", ["in.h5", "in.zarr"])
def test_the_one_gridded_group_is_found(name):
    write_tree(name, Grid=rain(), Grid_Extra=rain() * 2, About=xr.Dataset({"version": 7}))
    written = run(f"coarsen {name} out.nc --factor 2")
    xr.testing.assert_equal(written.pr, rain().pr.rain.coarsen_mass(2))


def test_a_group_inherits_its_coordinates():
    write_tree("in.h5", Grid=rain(), Grid_Extra=rain() * 2)
    written = run("coarsen in.h5 out.nc --factor 2 --input-group Grid/Extra")
    xr.testing.assert_equal(written.pr, rain().pr.rain.coarsen_mass(2) * 2)


def test_data_in_the_root_wins():
    write_tree("in.h5", _=rain(), Other=rain() * 2)
    xr.testing.assert_equal(run("coarsen in.h5 out.nc --factor 1").pr, rain().pr)


def test_groups_are_listed_if_the_choice_is_not_certain(refusal):
    write_tree("in.h5", a=rain(), b=rain())
    rain().to_netcdf("in.nc")
    assert "['/a', '/b']. Choose one with --input-group" in refusal("coarsen in.h5 out.nc")
    assert "no group 'c'" in refusal("coarsen in.h5 out.nc --input-group c")
    assert "--observed-input-group" in refusal("recorrelate in.nc out.nc --observed in.h5")


def test_each_file_has_its_own_group():
    model, observed = (samples.record(years=2, seed=seed) for seed in range(2))
    write_tree("in.h5", model=model, seen=observed)
    options = "--input-group model --observed in.h5 --observed-input-group seen --method none"
    written = run(f"recorrelate in.h5 out.nc {options} --seed 1")
    expected = model.rain.recorrelate(observed, method="none", seed=1)
    xr.testing.assert_allclose(written.pr, expected.pr)


@reference.needs_reference
@pytest.mark.parametrize("target", ["out.nc", "out.zarr"])
@pytest.mark.parametrize(("command", "size"), [("coarsen", 5), ("downscale", 20)])
def test_imerg(command, size, target):
    imerg = reference.ROOT / "data" / "products" / "imerg.HDF5"
    written = run(f"{command} {imerg} {target} --factor 2", target)
    assert written.precipitation.shape == (1, size, size)
