"""Lets one program view a file that another keeps replacing.

Windows refuses to replace a file while it is open, and to open one while it is replaced. So do its shares, from any
system. Both last a moment, so the one who is refused tries again.
"""

import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

Result = TypeVar("Result")

# In seconds, about 5 in all.
PAUSES = tuple(0.01 * 2**attempt for attempt in range(9))
# Elsewhere a refusal to read is lasting, and is told at once.
READS_MAY_WAIT = sys.platform == "win32"


def when_free(action: Callable[[], Result]) -> Result:
    for pause in PAUSES:
        try:
            return action()
        except PermissionError:
            time.sleep(pause)
    return action()


def replace_shared(draft: Path, path: Path) -> None:
    when_free(lambda: draft.replace(path))


def read_shared(file: Path) -> bytes:
    return when_free(file.read_bytes) if READS_MAY_WAIT else file.read_bytes()
