"""How the engine's functions are compiled, and where the compiled code is kept."""

import hashlib
import os
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import platformdirs
from numba.core.serialize import dumps

from orjax.model import constants
from orjax.model.equations import system, tree


def source_digest() -> str:
    """Changes whenever the engine's source or a constant that it uses does."""
    digest = hashlib.sha256()
    others = [Path(str(module.__file__)) for module in (constants, system, tree)]
    for file in (*sorted(Path(__file__).parent.glob("*.py")), *others):
        digest.update(file.read_bytes())
    return digest.hexdigest()[:16]


@cache
def _cache_folder() -> str | None:
    """A writable folder for this very source. Numba's own check sees only the file in which a function stands."""
    base = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("ORJAX_CACHE_DIR")
    with suppress(OSError):
        folder = Path(base or platformdirs.user_cache_path("orjax")) / f"exact-{source_digest()}"
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return str(folder)
    return None


@contextmanager
def _caching_in(folder: str) -> Iterator[None]:
    config: Any = numba.config
    users_own = config.CACHE_DIR
    config.CACHE_DIR = folder
    try:
        yield
    finally:
        config.CACHE_DIR = users_own


@contextmanager
def _ignoring_disk_errors() -> Iterator[None]:
    with suppress(OSError):
        yield


class _CheckedFiles:
    """Numba's files for one function, with a checksum. Damage or a full disk costs only the cache.

    Numba has no check of its own, and would run whatever machine code it found.
    """

    def __init__(self, files: Any) -> None:
        self._files = files
        self.flush = files.flush

    def save(self, key: Any, compiled: Any) -> None:
        content = dumps((key, compiled))
        with suppress(Exception):
            self._files.save(key, (hashlib.sha256(content).digest(), content))

    def load(self, key: Any) -> Any:
        with suppress(Exception):  # a damaged pickle can raise anything
            if (found := self._files.load(key)) is None:
                return None
            checksum, content = found
            if hashlib.sha256(content).digest() == checksum:
                saved_key, compiled = pickle.loads(content)
                if saved_key == key:
                    return compiled
        with suppress(OSError):
            self.flush()
        return None


def kernel_with(**options: Any) -> Callable[[Any], Any]:
    """A decorator that compiles a function, and keeps the result on disk if there is anywhere to write."""

    def decorate(function: Any) -> Any:
        # `nogil` lets threads use every core, and NumPy's error model leaves out a test before each division.
        compiled = numba.njit(nogil=True, error_model="numpy", **options)(function)
        if folder := _cache_folder():
            with _caching_in(folder), suppress(RuntimeError, AttributeError):
                compiled.enable_caching()
                compiled._cache._cache_file = _CheckedFiles(compiled._cache._cache_file)
                compiled._cache.save_overload = _ignoring_disk_errors()(compiled._cache.save_overload)
        return compiled

    return decorate


kernel = kernel_with()
# These are for functions that only kernels call, and that allocate nothing. They compile sooner, and run faster.
_INNER = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
inner: Callable[[Any], Any] = numba.njit(error_model="numpy", **_INNER)
inlined: Callable[[Any], Any] = numba.njit(error_model="numpy", forceinline=True, **_INNER)
