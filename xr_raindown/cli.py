"""The ``raindown`` command."""

import argparse
import gc
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from xr_raindown._cli.messages import holding_library_output, report, report_warnings
from xr_raindown._cli.parser import build_parser
from xr_raindown._cli.writing import WriteError

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``raindown`` with these arguments, or the process's own, and return its exit status."""
    args = build_parser().parse_args(argv)
    with warnings.catch_warnings(), _sigterm_as_interrupt(), holding_library_output() as output:
        failure = _run(args)
        if failure is None:
            return 0
        output.discard = True
        # A file that could not be written fails again when it is collected.
        gc.collect()
    if failure is WriteError and argv is None:
        # Older HDF5 libraries crash at exit on a file that they could not close.
        sys.stderr.flush()
        os._exit(1)
    return 130 if failure is KeyboardInterrupt else 1


def _run(args: argparse.Namespace) -> type[BaseException] | None:
    """Run a command, report how it went, and return the kind of failure if there was one.

    An exception that is not named here is a bug of ours, and keeps its traceback.
    """
    warned: list[Warning | str] = []
    warnings.showwarning = lambda message, *_, **__: warned.append(message)
    try:
        args.run(args)
    except OSError as error:
        # The warnings that a failing file gave rise to are of no interest.
        report("error", error)
        return type(error)
    except (ValueError, MemoryError, ImportError) as error:
        report_warnings(warned)
        report("error", str(error) or type(error).__name__)
        return type(error)
    except KeyboardInterrupt:
        report("error", "interrupted")
        return KeyboardInterrupt
    report_warnings(warned)
    return None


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
