"""Show the progress of work that is computed into memory, and not straight into a file."""

import sys
from contextlib import AbstractContextManager, nullcontext

#: A fit makes many short computations, and a bar for each would fill the screen.
_LONG_SECONDS = 1


def bar_if_long() -> AbstractContextManager[object]:
    """Draw a bar on a terminal for each long computation on this process's threads."""
    from dask.diagnostics.progress import ProgressBar

    if not sys.stderr.isatty():
        return nullcontext()
    return ProgressBar(minimum=_LONG_SECONDS, out=sys.stderr)
