"""Run the examples of the page that is named, as a reader would, in the current folder.

It imports nothing of the tests, so it also runs where only the package is installed.
"""

import re
import shlex
import sys
from importlib.util import find_spec
from pathlib import Path
from textwrap import dedent

from xr_raindown.cli import main


def _blocks(page):
    return re.findall(r"(?ms)^```(\w+)\n(.*?)^```", Path(page).read_text(encoding="utf-8"))


def python_blocks(page):
    return [block for language, block in _blocks(page) if language == "python"]


def _commands(block):
    """Return the arguments of each ``raindown`` line, with lines joined and loops written out."""

    def unrolled(loop):
        name, values, body = loop.groups()
        return "".join(dedent(body).replace(f"${name}", value) for value in values.split())

    block = re.sub(
        r"(?ms)^for (\w+) in (.*?); do\n(.*?)^done\n", unrolled, block.replace("\\\n", "")
    )
    return re.findall(r"(?m)^raindown (.*)", block)


def run(page, names=None, without=None):
    """Run the Python blocks and the ``raindown`` lines in order, and return how many there were.

    The blocks leave their variables in `names`. Those that import the package `without` are
    passed over.
    """
    names, count = {} if names is None else names, 0
    for language, block in _blocks(page):
        if language == "python" and f"import {without}\n" not in block:
            exec(compile(block, str(page), "exec"), names)
            count += 1
        for arguments in _commands(block):
            assert main(shlex.split(arguments)) == 0
            count += 1
    return count


if __name__ == "__main__":
    # An install without the extras has no shapely.
    assert run(sys.argv[1], without=None if find_spec("shapely") else "shapely")
