"""Draw a picture by running the lines that its page shows, so that the two cannot drift apart."""

import re
from contextlib import chdir
from pathlib import Path

from matplotlib import pyplot

from tests.helpers import reference

DOCS = Path(__file__).parents[3] / "docs"


def first_example(page):
    """Run a page's first Python block in the folder of reference data, and return its figure."""
    block = re.search(r"(?ms)^```(?:py|python)\n(.*?)^```", (DOCS / page).read_text())[1]
    with chdir(reference.ROOT / "data"):
        exec(compile(block, page, "exec"), {})
    return pyplot.gcf()
