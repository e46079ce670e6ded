"""Bring the warnings of a cluster's workers to the user, who does not see their logs."""

import uuid
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

#: In a worker: the warnings raised so far, for each command that is listening.
_heard: dict[str, dict[str, type[Warning]]] = {}
_restore = ExitStack()


@contextmanager
def forwarded(client: Any) -> Iterator[None]:
    """Show here, at the end of the block, what the workers were warned of inside it."""
    listener = uuid.uuid4().hex
    client.run(_listen, listener, on_error="ignore")
    try:
        yield
    finally:
        # If the cluster is gone, the error that says so is already on its way.
        with suppress(OSError):
            for heard in client.run(_stop_listening, listener, on_error="ignore").values():
                for text, category in heard.items():
                    warnings.showwarning(text, category, "", 0)


def _listen(listener: str) -> None:
    if not _heard:
        _restore.enter_context(warnings.catch_warnings())
        warnings.showwarning = _note
    _heard.setdefault(listener, {})


def _note(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    for heard in list(_heard.values()):
        heard[str(message)] = category


def _stop_listening(listener: str) -> dict[str, type[Warning]]:
    heard = _heard.pop(listener, {})
    if not _heard:
        _restore.close()
    return heard
