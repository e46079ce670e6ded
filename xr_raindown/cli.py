"""The ``raindown`` command."""

import re
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from xr_raindown._cli.parser import build_parser, fact_flag

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``raindown`` with these arguments, or the process's own, and return its exit status."""
    args = build_parser().parse_args(argv)
    with warnings.catch_warnings(), _sigterm_as_interrupt():
        warnings.showwarning = lambda message, *_, **__: _tell("warning", message)
        try:
            args.run(args)
        except (ValueError, OSError, MemoryError, ImportError) as error:
            _tell("error", error)
            return 1
        except KeyboardInterrupt:
            _tell("error", "interrupted")
            return 130
    return 0


@contextmanager
def _sigterm_as_interrupt() -> Iterator[None]:
    """Treat a batch system's SIGTERM as Ctrl-C, so that partial output is removed."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous_handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous_handler)


def _tell(kind: str, message: object) -> None:
    line = " ".join(str(message).split())
    if facts := dict.fromkeys(re.findall(r"declare\((\w+)=", line)):
        line += f" Here that is {' or '.join(map(fact_flag, facts))}."
    print(f"raindown: {kind}: {line}", file=sys.stderr)
