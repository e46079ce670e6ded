import pytest

from xr_raindown.cli import main


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def refusal(tmp_path, capfd):
    """Run a command that must fail with one line and change no file, and return the line."""

    def run(command):
        before = sorted(tmp_path.rglob("*"))
        capfd.readouterr()
        assert main(command.split()) == 1
        (line,) = capfd.readouterr().err.splitlines()
        assert sorted(tmp_path.rglob("*")) == before
        return line

    return run
