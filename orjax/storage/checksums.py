"""JSON files that show when they are damaged. One from an earlier release has no checksum, and is taken as it is."""

import hashlib
import json
from pathlib import Path
from typing import Any

from orjax.io.sharing import read_shared

Json = dict[str, Any]

CHECKSUM = "checksum"


def checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _of_values(record: Json) -> str:
    """It ignores spaces and line ends, which a copy to another system may change."""
    return checksum(json.dumps(record).encode())


def with_checksum(record: Json) -> Json:
    return record | {CHECKSUM: _of_values(record)}


def read_checked(file: Path) -> Json:
    """The record in `file`, without its checksum. Damage is a ValueError."""
    record = json.loads(read_shared(file))
    if not isinstance(record, dict):
        raise ValueError(f"{file} holds no record")
    if CHECKSUM in record and record.pop(CHECKSUM) != _of_values(record):
        raise ValueError(f"{file} fails its checksum")
    return record
