"""Hold results against the IOOS compliance checker's CF test.

A result passes if it has no error that its input did not have.
Run ``python -m tests.benchmarks.cf_compliance``, with ``compliance-checker`` on the path.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import xarray as xr

from tests.contract import test_products as cases
from tests.helpers import reference

SUITE = "cf:1.11"
#: The checker takes any dimension named depth for a distance below the surface. Ours is rain.
MISREAD = "Coordinate variable 'depth' should have standard_name='depth', found: 'None'"


def _write_pairs(folder):
    """Return the path of each result, and that of its input."""
    pairs = {}
    for product, method in cases.CASES:
        source = folder / f"{product}-{method}-in.nc"
        result = folder / f"{product}-{method}.nc"
        cases.product_file(product, method, source)
        with xr.open_dataset(source) as opened:
            cases.run_on_product(product, method, opened).to_netcdf(result)
        pairs[result] = source
    for name, method in cases.REAL_CASES:
        result = folder / f"{name}-{method}.nc"
        cases.METHODS[method](cases.real_part(name, method)).to_netcdf(result)
        pairs[result] = reference.path(name)
    return pairs


def _errors(paths, folder):
    """Return the messages of high priority for each file."""
    report = folder / "report.json"
    command = ["compliance-checker", "-t", SUITE, "-f", "json_new", "-o", report, *paths]
    subprocess.run(command, check=False, capture_output=True)
    return {
        Path(path): {text for check in suites[SUITE]["high_priorities"] for text in check["msgs"]}
        for path, suites in json.loads(report.read_text()).items()
    }


def main():
    with tempfile.TemporaryDirectory() as folder:
        pairs = _write_pairs(Path(folder))
        errors = _errors({*pairs, *pairs.values()}, Path(folder))
    new = {result.stem: errors[result] - errors[source] for result, source in pairs.items()}
    for name, messages in new.items():
        for message in sorted(messages - {MISREAD}):
            print(f"{name}: {message}")
    clean = sum(not messages for messages in new.values())
    misread = sum(messages == {MISREAD} for messages in new.values())
    print(f"Of {len(new)} results, {clean} have no new error, and {misread} only this: {MISREAD}")
    return int(clean + misread < len(new))


if __name__ == "__main__":
    sys.exit(main())
