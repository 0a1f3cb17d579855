"""Finds the devices that an engine runs on."""

import os
import platform
import sys
from typing import TYPE_CHECKING, NamedTuple

from orjax.engines import ENGINES
from orjax.errors import InputError
from orjax.wording import argument

if TYPE_CHECKING:
    from jax import Device


class Description(NamedTuple):
    platform: str
    name: str


def keep_to_cpu() -> None:
    """Stop JAX from starting any GPU in this process. It is global, so it is for processes that orjax owns."""
    if "jax" in sys.modules:
        sys.modules["jax"].config.update("jax_platforms", "cpu")
    else:
        os.environ["JAX_PLATFORMS"] = "cpu"


def find_devices(engine: str, device: str) -> list["Device | None"]:
    """The JAX devices that the engine will run on, or [None] for an engine that needs none."""
    if not ENGINES[engine].uses_jax:
        if device == "gpu":
            raise InputError(f"The {engine} engine runs on the CPU only. Leave out the device, or use the leap engine.")
        return [None]
    import jax

    try:
        return jax.local_devices(backend=None if device == "auto" else device)
    except RuntimeError as error:
        reason = " ".join(str(error).split()).rstrip(".")
    if device == "cpu":
        return _cpu_alone()
    if device == "auto":
        raise InputError(f"JAX could not start: {reason}. Check JAX_PLATFORMS, or use {argument('device', 'cpu')}.")
    raise InputError(
        f"JAX finds no GPU. Its reason: {reason}{_startup_failures()}. For an NVIDIA GPU, install the cuda extra "
        '(pip install ".[cuda]" in the orjax folder) and check the driver with nvidia-smi. '
        f"Otherwise use {argument('device', 'cpu')}."
    )


def _cpu_alone() -> list["Device | None"]:
    """The CPU of a process in which another back end could not start."""
    import jax

    keep_to_cpu()
    try:
        return jax.local_devices(backend="cpu")
    except RuntimeError:
        raise InputError("JAX has been started without the CPU. Add cpu to JAX_PLATFORMS, as in cuda,cpu.") from None


def _startup_failures() -> str:
    """Why the GPU back ends that are installed failed. JAX says so only when asked for one by its own name."""
    import jax

    failures = ""
    for backend in ("cuda", "rocm"):
        try:
            jax.local_devices(backend=backend)
        except RuntimeError as error:
            if "failed to initialize" in str(error):
                failures += "; " + " ".join(str(error).split()).rstrip(".")
    return failures


def describe(device: "Device | None") -> Description:
    if device is None or device.platform == "cpu":
        return Description("cpu", f"cpu ({platform.machine()})")
    return Description(device.platform, f"{device.platform} ({device.device_kind})")
