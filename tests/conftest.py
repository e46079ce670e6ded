import gc
import os

import pytest
from hypothesis import HealthCheck, settings

# The test processes inherit these. Each has one core, on which more BLAS threads would only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# No test reads the profile that a cluster's workers would sample a hundred times a second.
os.environ.setdefault("DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED", "False")
os.environ["MPLBACKEND"] = "Agg"
# Importing, compiling and building graphs make many objects that live on. Look at them less often.
gc.set_threshold(20_000)

# No deadline, because the first example of a run compiles the kernels.
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=12,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile("thorough", settings.get_profile("seeded"), max_examples=300)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """Start with the longest file, beside ones that compile other kernels than it does first."""
    early = [
        "test_rules",
        "test_return_levels",
        "test_change_of_scale",
        "test_recorrelate",
        "test_interface",
    ]
    order = {name: place for place, name in enumerate(early)}
    items.sort(key=lambda item: order.get(item.path.stem, len(early)))


def _set_survivors_aside():
    """Spare the garbage collector from walking through modules and kernels again and again.

    With those in its way, a full collection takes half a second, and a failing command makes one.
    """
    gc.collect()
    gc.freeze()


def pytest_collection_finish():
    _set_survivors_aside()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_teardown(item, nextitem):
    yield
    if nextitem is not None and nextitem.path != item.path:
        _set_survivors_aside()
