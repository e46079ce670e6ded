"""Time rivals in turns, so that a busy machine slows them alike."""

import time
import tracemalloc

import dask
from threadpoolctl import threadpool_limits


def race(rivals, rounds=7):
    """Return each rival's best warm time in seconds, with one thread unless it sets its own."""
    best = dict.fromkeys(rivals, float("inf"))
    with dask.config.set(num_workers=1), threadpool_limits(1):
        for turn in range(rounds + 1):
            for name, run in rivals.items():
                began = time.perf_counter()
                run()
                if turn:
                    best[name] = min(best[name], time.perf_counter() - began)
    return best


#: The header of a table of `figure` rows.
FIGURES = ("Case", "Measured", "Target")


def figure(case, measured, target=""):
    return case, f"{measured:,.0f}" if measured >= 100 else f"{measured:.3g}", target


def traced_megabytes(lazy):
    """Compute `lazy` on one thread, and return the most memory that it held."""
    tracemalloc.start()
    with dask.config.set(scheduler="synchronous"):
        lazy.compute()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6
