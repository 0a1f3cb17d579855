"""Keeps compiled code between runs."""

import os
from contextlib import suppress
from pathlib import Path

import platformdirs


def cache_compilations() -> None:
    """Keep what JAX compiles on disk, as the `orjax` command does. Call it before the first simulation.

    The folder is ORJAX_CACHE_DIR, or the user's cache folder. This sets a global option of JAX, and so is never done
    unasked. A cache that JAX was already told to use is left alone.
    """
    import jax

    folder = Path(os.environ.get("ORJAX_CACHE_DIR") or platformdirs.user_cache_path("orjax"))
    with suppress(OSError):  # without a cache, runs only start more slowly
        folder.mkdir(parents=True, exist_ok=True)
        if not jax.config.values["jax_compilation_cache_dir"] and os.access(folder, os.W_OK):
            jax.config.update("jax_compilation_cache_dir", str(folder))
