"""The ``raindown`` command."""

import argparse
import gc
import signal
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from xr_raindown._cli.messages import holding_library_output, report, report_warnings
from xr_raindown._cli.parser import build_parser

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``raindown`` with these arguments, or the process's own, and return its exit status."""
    args = build_parser().parse_args(argv)
    with warnings.catch_warnings(), _sigterm_as_interrupt(), holding_library_output() as output:
        status = _run(args)
        if status:
            output.discard = True
            # A file that could not be written fails again when it is collected.
            gc.collect()
    return status


def _run(args: argparse.Namespace) -> int:
    """Run a command, and report how it went. An exception not named here is a bug of ours."""
    warned: list[Warning | str] = []
    warnings.showwarning = lambda message, *_, **__: warned.append(message)
    status, failure = 0, None
    try:
        args.run(args)
    except OSError as error:
        # Whatever a file that failed gave rise to is of no interest.
        warned.clear()
        status, failure = 1, str(error)
    except (ValueError, MemoryError, ImportError) as error:
        status, failure = 1, str(error) or type(error).__name__
    except KeyboardInterrupt:
        status, failure = 130, "interrupted"
    report_warnings(warned)
    if failure is not None:
        report("error", failure)
    return status


@contextmanager
def _sigterm_as_interrupt() -> Iterator[None]:
    """Treat a batch system's SIGTERM as Ctrl-C, so that partial output is removed."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def interrupt(*_: object) -> None:
        # A second signal must not cut the cleaning up short.
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        raise KeyboardInterrupt

    previous_handler = signal.signal(signal.SIGTERM, interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous_handler)
