"""List the messages of a GRIB file."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

#: A message's byte offset, with a field's number if the message holds several.
Address = int | tuple[int, int]

#: Messages with one name are separate variables if they differ in one of these keys.
KIND_KEYS = (
    "stepType",
    "typeOfLevel",
    "paramId",
    "discipline",
    "parameterCategory",
    "parameterNumber",
    "indicatorOfParameter",
    "derivedForecast",
    "percentileValue",
    "probabilityType",
    "md5GridSection",
)


@dataclass(frozen=True)
class Header:
    """What is known of one field without decoding its values."""

    address: Address
    name: str
    units: str
    standard_name: str
    #: The values of `KIND_KEYS`.
    kind: tuple[str, ...]
    #: Date, hour, step, member and level: where cfgrib puts the field in its variable.
    position: tuple[str, ...]
    starts_with_run: bool
    is_step_zero: bool


class Messages(Mapping[Address, Any]):
    """Some of a file's messages, read on demand. cfgrib opens this without an index file."""

    def __init__(self, path: Path, addresses: Sequence[Address]) -> None:
        self.path, self.addresses = path, addresses

    def __getitem__(self, address: Address) -> Any:
        import cfgrib  # type: ignore[import-untyped]

        return cfgrib.FileStream(str(self.path), errors="raise")[address]

    def __iter__(self) -> Iterator[Address]:
        return iter(self.addresses)

    def __len__(self) -> int:
        return len(self.addresses)


def read_headers(path: Path) -> list[Header]:
    """Return the header of every field."""
    import cfgrib

    messages = cfgrib.FileStream(str(path), errors="raise").items()
    return [_header(address, message) for address, message in messages]


def _header(address: Address, message: Any) -> Header:
    def text(key: str) -> str:
        return str(message.message_get(key, default=""))

    def step(key: str) -> int:
        return int(message.message_get(key, int, default=0))

    name = text("cfVarName")
    return Header(
        address=address,
        name=text("shortName") if name in ("", "unknown") else name,
        units=text("units"),
        standard_name=text("cfName"),
        kind=tuple(map(text, KIND_KEYS)),
        position=tuple(map(text, ("dataDate", "dataTime", "endStep", "number", "level"))),
        starts_with_run=step("startStep") == 0,
        is_step_zero=step("endStep") == 0,
    )
