"""Workers on this machine: a thread for each core, or for each GPU."""

import os
import platform
import queue
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from orjax.engines import run_jobs
from orjax.engines.job import Arrays, Control, Job, Stopped
from orjax.errors import InputError, unknown
from orjax.model.parameters import check_number

DEVICES = ("auto", "cpu", "gpu")


def usable_cores() -> int:
    """The cores that this process may use, unless ORJAX_THREADS says otherwise."""
    if threads := os.environ.get("ORJAX_THREADS"):
        return check_number("ORJAX_THREADS", threads, 1, 4096, whole=True)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def find_devices(engine: str, device: str) -> list[Any]:
    """The JAX devices that the engine will run on, or [None] for the exact engine, which needs none."""
    if device not in DEVICES:
        raise unknown("device", device, DEVICES)
    if engine == "exact":
        if device == "gpu":
            raise InputError("The exact engine runs on the CPU only. Leave out the device, or use the leap engine.")
        return [None]
    import jax

    try:
        return jax.local_devices(backend=None if device == "auto" else device)
    except RuntimeError as error:
        if device != "gpu":
            raise InputError(f"JAX could not start: {error} Check JAX_PLATFORMS.") from None
        raise InputError(
            'JAX finds no GPU. For an NVIDIA GPU, install the cuda extra (pip install ".[cuda]" in the orjax folder) '
            "and check the driver with nvidia-smi. Otherwise use --device cpu."
        ) from None


def describe(device: Any) -> tuple[str, str]:
    """A device's platform and name."""
    if device is None or device.platform == "cpu":
        return "cpu", f"cpu ({platform.machine()})"
    return device.platform, f"{device.platform} ({device.device_kind})"


class LocalWorkers:
    def __init__(self, engine: str, device: str) -> None:
        self.engine, self.devices = engine, find_devices(engine, device)
        self.platform, self.name = describe(self.devices[0])
        self.count = max(len(self.devices), usable_cores() if self.platform == "cpu" else 0)

    def run(self, jobs: Iterable[Job], report: Callable[[int], None]) -> Iterator[tuple[Job, Arrays]]:
        """Each job with its arrays, as they finish. The calling thread only waits, so it hears Ctrl-C at once."""
        messages: queue.SimpleQueue[Any] = queue.SimpleQueue()
        control = Control(progress=messages.put)
        source, taking = iter(jobs), threading.Lock()

        def take() -> Job | None:
            with taking:
                return None if control.stop.is_set() else next(source, None)

        def work(device: Any) -> None:
            try:
                for result in run_jobs(self.engine, iter(take, None), control, device):
                    messages.put(result)
            except Stopped:
                pass
            except Exception as error:
                messages.put(error)
            finally:
                messages.put(None)

        working, done = self.count, 0
        try:
            for index in range(self.count):
                threading.Thread(target=work, args=[self.devices[index % len(self.devices)]], name="orjax").start()
            while working:
                try:
                    message = messages.get(timeout=0.2)
                except queue.Empty:
                    continue
                if message is None:
                    working -= 1
                elif isinstance(message, Exception):
                    raise message
                elif isinstance(message, int):
                    done += message
                    report(done)
                else:
                    yield message
        finally:
            control.stop.set()
