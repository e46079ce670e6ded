"""Measure the tables of docs/benchmarks.md again, and rewrite them.

``python -m tests.benchmarks`` does them all, and ``python -m tests.benchmarks mevd.speed archive``
those whose names start so. A table's name is the function that yields its rows, header first.
"""

import importlib
import re
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from tests.helpers import reference

PAGE = Path(__file__).parents[2] / "docs" / "benchmarks.md"
TABLE = re.compile(r"(?m)^<!-- ([\w.]+) -->\n\n(?:\|.*\n)*")


def measure(name):
    module, function = name.split(".")
    header, *rows = getattr(importlib.import_module(f"tests.benchmarks.{module}"), function)()
    lines = [f"| {' | '.join(map(str, row))} |\n" for row in (header, *rows)]
    lines.insert(1, "|" + "---|" * len(header) + "\n")
    return "".join(lines)


def main(wanted):
    names = [name for name in TABLE.findall(PAGE.read_text()) if name.startswith(wanted or "")]
    if not names:
        return f"No table starts so. There are: {', '.join(TABLE.findall(PAGE.read_text()))}"
    for name in names:
        # A process for each, so that its peak memory is its own.
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            try:
                table = pool.submit(importlib.import_module(__spec__.name).measure, name).result()
            except FileNotFoundError:
                if reference.ROOT.is_dir():
                    raise
                print(f"{name}: left as it is, since it needs RAINDOWN_REFERENCE\n")
                continue
        print(name, table, sep="\n", flush=True)
        found = next(each for each in TABLE.finditer(PAGE.read_text()) if each[1] == name)
        before, after = found.string[: found.start()], found.string[found.end() :]
        PAGE.write_text(f"{before}<!-- {name} -->\n\n{table}{after}")
    return 0


if __name__ == "__main__":
    sys.exit(main(tuple(sys.argv[1:])))
