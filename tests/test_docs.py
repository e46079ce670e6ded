"""The manual's examples run, and it leaves nothing out. Its build runs the notebooks."""

import json
import re
from pathlib import Path

import pytest
import xarray as xr

import xr_raindown
from tests.helpers import doc_examples as examples
from tests.recipes.pictures import __main__ as pictures
from xr_raindown.cli import main

ROOT = Path(__file__).parents[1]


def test_the_readme_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert examples.run(ROOT / "README.md") == 3
    assert xr.load_dataset("fine.nc").pr.shape == (10, 4, 256, 256)


def test_getting_started_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert examples.run(ROOT / "docs" / "getting-started.md") == 3
    assert (tmp_path / "storm.png").stat().st_size > 10_000


def test_the_page_on_gauge_tables_runs():
    assert examples.run(ROOT / "docs" / "gauge-tables.md") == 1


def test_the_readmes_links_lead_somewhere():
    targets = re.findall(r"\]\(([^)#]+)", (ROOT / "README.md").read_text())
    assert len(targets) > 10
    assert [target for target in targets if not (ROOT / target).exists()] == []


def test_the_api_page_lists_every_public_function():
    listed = set(
        re.findall(r"(?m)^   (?:[\w.]+\.)?(\w+)$", (ROOT / "docs" / "api.rst").read_text())
    )
    modules = (xr_raindown, xr_raindown.plot, xr_raindown.samples, xr_raindown.verify)
    public = {name for module in modules for name in module.__all__}
    assert public - listed == {"RainAccessor", "plot", "samples", "verify"}


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_says_that_it_is_synthetic_and_marks_one_line(path):
    cells = json.loads(path.read_text())["cells"]
    assert "synthetic" in "".join(cells[0]["source"])
    assert sum("# For real data" in line for cell in cells for line in cell["source"]) == 1
    assert not any(cell.get("outputs") for cell in cells)


def test_the_reference_the_guide_and_the_command_group_the_methods_alike(capsys):
    with pytest.raises(SystemExit):
        main(["--help"])
    in_help = re.findall(r"(?m)^([A-Z].*):\n  [a-z]", capsys.readouterr().out)[:-1]
    in_guide = re.findall(r"(?m)^## (.*)", (ROOT / "docs" / "choosing.md").read_text())[:-1]
    in_reference = re.findall(r"(?m)^(.*)\n---", (ROOT / "docs" / "api.rst").read_text())
    assert in_help == in_guide[1:-1]
    assert in_guide == in_reference[: len(in_guide)]


def test_every_picture_of_the_recipe_is_there_and_small():
    for name in pictures.names():
        path = pictures.IMAGES / f"{name.replace('_', '-')}.png"
        assert 5_000 < path.stat().st_size < pictures.MOST_BYTES
