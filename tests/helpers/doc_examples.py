"""Run the examples of the page that is named, as a reader would, in the current folder.

It imports nothing of the tests, so it also runs where only the package is installed.
"""

import re
import shlex
import sys
from pathlib import Path

from xr_raindown.cli import main


def run(page):
    """Run the Python blocks and the ``raindown`` lines in order, and return how many there were."""
    names, count = {}, 0
    for language, block in re.findall(r"(?ms)^```(\w+)\n(.*?)^```", Path(page).read_text()):
        if language == "python":
            exec(compile(block, str(page), "exec"), names)
            count += 1
        for arguments in re.findall(r"(?m)^raindown (.*)", block):
            assert main(shlex.split(arguments)) == 0
            count += 1
    return count


if __name__ == "__main__":
    assert run(sys.argv[1])
