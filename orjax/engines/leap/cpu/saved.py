"""Keeps a CPU's compiled program on disk with its kernels, so that the next process need not even trace it."""

import hashlib
import os
import pickle
import uuid
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import jax
import jaxlib
import llvmlite
from jax.experimental import serialize_executable

from orjax.engines.leap.cpu import ffi
from orjax.engines.leap.inputs import Shape

_DIGEST_BYTES = hashlib.sha256().digest_size


@cache
def _source_digest() -> str:
    package = Path(__file__).parents[3]
    files = [*sorted((package / "engines").rglob("*.py")), *sorted((package / "model").rglob("*.py"))]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


def _path(shape: Shape, device: jax.Device) -> Path | None:
    """A file in the folder in which JAX was asked to keep its own compilations, if that is a local one."""
    folder = jax.config.values["jax_compilation_cache_dir"]
    if device.platform != "cpu" or not (
        folder and jax.config.values["jax_enable_compilation_cache"] and Path(folder).is_dir()
    ):
        return None
    described = replace(shape, system=None), [line.text for line in shape.system.lines], shape.keys, device.id  # type: ignore[arg-type]
    tools = jax.__version__, jaxlib.__version__, llvmlite.__version__, os.environ.get("XLA_FLAGS"), ffi.this_processor()
    return Path(folder) / f"leap-{hashlib.sha256(repr((described, tools, _source_digest())).encode()).hexdigest()[:32]}"


def new_name(shape: Shape, device: jax.Device) -> str:
    return f"advance_{uuid.uuid4().hex}" if _path(shape, device) else "advance"


def save(shape: Shape, device: jax.Device, compiled: jax.stages.Compiled, layout: Any, name: str) -> None:
    if path := _path(shape, device):
        draft = path.with_suffix(f".{os.getpid()}")
        with suppress(Exception):  # a full disk, or a JAX that cannot do this, costs only the time to start
            content = pickle.dumps((serialize_executable.serialize(compiled), ffi.machine_code(), layout))
            draft.write_bytes(hashlib.sha256(content).digest() + content)
            draft.replace(path)
        for leftover in (draft, *path.parent.glob(f"jit_{name}-*")):
            with suppress(OSError):
                leftover.unlink()


def load(shape: Shape, device: jax.Device) -> tuple[jax.stages.Compiled, Any] | None:
    """What `save` kept, or None if it is missing or damaged."""
    with suppress(Exception):
        stored = path.read_bytes() if (path := _path(shape, device)) else b""
        content = stored[_DIGEST_BYTES:]
        if hashlib.sha256(content).digest() == stored[:_DIGEST_BYTES]:
            (serialized, given, returned), kernels, layout = pickle.loads(content)
            for name, code in kernels.items():
                ffi.install(name, code)
            program = serialize_executable.deserialize_and_load(serialized, given, returned, device.client, [device])
            return program, layout
    return None
