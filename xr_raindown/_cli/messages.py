"""What the command says on standard error: one line for each warning, and one for a failure."""

import logging
import os
import re
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr
from dataclasses import dataclass
from typing import Any

from xr_raindown._cli.flags import fact_flag
from xr_raindown._cli.parser import FACTS

_QUOTED = "'[^']*'" + '|"[^"]*"'
_DECLARE_CALL = re.compile(
    rf"(?:(observed|gauges|control|target)\.rain\.)?declare\(((?:{_QUOTED}|\([^()]*\)|[^()'\"])*)\)"
)
#: Advice that is worded for Python, and the commands or options that follow it.
_IN_COMMANDS = {
    "rain.disaggregate(": "raindown disaggregate",
    "rain.coarsen_mass(": "raindown coarsen",
    "rain.remap_mass(": "raindown remap",
    "give months=": "--months or --year-start",
}
_ARGUMENT = re.compile(rf"(\w+)=({_QUOTED}|\[[^]]*\]|\w*)")


def report(kind: str, message: object) -> None:
    """Print one line. Advice for Python is followed by the options or commands that do the same."""
    line = " ".join(str(message).split())
    calls = (_as_options(arguments, file) for file, arguments in _DECLARE_CALL.findall(line))
    commands = (command for call, command in _IN_COMMANDS.items() if call in line)
    if options := dict.fromkeys([*filter(None, calls), *commands]):
        line += f" Here that is {' or '.join(options)}."
    if "preserve_change=False" in line:
        line += " Here True is --preserve-change, and False is --no-preserve-change."
    print(f"raindown: {kind}: {line}", file=sys.stderr)


def report_warnings(warned: Iterable[Warning | str]) -> None:
    """Print each warning once, though every chunk may have raised it with figures of its own."""
    first: dict[tuple[type, str], Warning | str] = {}
    for message in warned:
        first.setdefault(
            (type(message), re.sub(r"-?\d[\d.,]*(e[+-]?\d+)?", "", str(message))), message
        )
    for message in first.values():
        report("warning", message)


def _as_options(arguments: str, file_option: str) -> str:
    """Return the options that stand for the arguments of one call of `declare`."""
    options = []
    for fact, value in _ARGUMENT.findall(arguments):
        if fact not in FACTS or (file_option == "target" and fact != "crs"):
            continue
        flag = fact_flag(fact, "like" if file_option == "target" else file_option)
        if value == "False":
            flag = flag.replace("--", "--no-")
        elif fact == "variable" and value.startswith("["):
            names = [quoted[1:-1] for quoted in re.findall(_QUOTED, value)]
            if names:
                flag += f" {names[0]},{','.join(names[1:])}"
        options.append(flag)
    return " with ".join(options)


@dataclass
class LibraryOutput:
    """Set `discard` once a failure has been explained."""

    discard: bool = False


@contextmanager
def holding_library_output() -> Iterator[LibraryOutput]:
    """Hold back until the end what libraries print on their own.

    HDF5 and ecCodes print pages about a damaged file straight to file descriptor 2.
    So that is pointed at a temporary file, while `sys.stderr` still reaches the user.
    """
    output = LibraryOutput()
    with ExitStack() as cleanup:
        try:
            held = cleanup.enter_context(tempfile.TemporaryFile(buffering=0))
            terminal = cleanup.enter_context(open(os.dup(2), "w", 1, errors="backslashreplace"))
        except OSError:
            # With no temporary folder or no standard error, the run can still succeed.
            held = None
        if held is None:
            yield output
            return
        if sys.stderr is sys.__stderr__:
            cleanup.enter_context(redirect_stderr(terminal))
        notes: list[str] = []
        os.dup2(held.fileno(), 2)
        try:
            with _noting_python_output(notes):
                yield output
        finally:
            os.dup2(terminal.fileno(), 2)
            if not output.discard:
                held.seek(0)
                sys.stderr.write(held.read().decode(errors="replace") + "".join(notes))


@contextmanager
def _noting_python_output(notes: list[str]) -> Iterator[None]:
    """Collect log records that have no handler, and errors in finalizers."""

    class Handler(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            notes.append(f"{self.format(record)}\n")

    def note_unraisable(failure: Any) -> None:
        notes.append(f"Exception ignored in {failure.object!r}: {failure.exc_value!r}\n")

    previous = logging.lastResort, sys.unraisablehook
    logging.lastResort, sys.unraisablehook = Handler(logging.WARNING), note_unraisable
    try:
        yield
    finally:
        logging.lastResort, sys.unraisablehook = previous
