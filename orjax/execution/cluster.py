"""Workers on a dask.distributed cluster. Jobs and results travel through the scheduler, so no disk is shared."""

import os
import queue
import threading
import warnings
from collections import defaultdict
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from itertools import count, islice
from typing import TYPE_CHECKING

from orjax._version import __version__
from orjax.engines import METHOD_VERSIONS, run_jobs
from orjax.engines.job import Arrays, Control, Job
from orjax.errors import InputError, OrjaxError, OrjaxWarning
from orjax.execution.devices import Description, describe, find_devices
from orjax.wording import argument

if TYPE_CHECKING:
    from distributed import Client, Future
    from jax import Device

CONNECT_SECONDS = 10
WAIT_FOR_WORKERS_SECONDS = 60
POLL_SECONDS = 5
JOBS_IN_FLIGHT_A_THREAD = 3

_VERSION = f"{__version__} (methods {METHOD_VERSIONS})"
_one_job_at_a_time: dict["Device | None", threading.Lock] = defaultdict(threading.Lock)


@contextmanager
def connected(client: "Client | str") -> Iterator["Client"]:
    """`client` itself, or a client for the scheduler at that address that is closed afterwards."""
    if not isinstance(client, str):
        if not hasattr(client, "submit") or not hasattr(client, "nthreads"):
            raise InputError(f"client is {client!r}. Give a dask.distributed Client, or a scheduler's address.")
        yield client
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            'A scheduler needs Dask. Install the dask extra: pip install ".[dask]" in the orjax folder.'
        ) from None
    _check_address(client)
    try:
        opened = Client(client, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {client} ({error}). Check the address, and that `dask scheduler` is running."
        ) from None
    with opened:
        yield opened


def _check_address(address: str) -> None:
    """Given a malformed address, Dask's client stalls and then prints a traceback as it is discarded."""
    from distributed.comm import get_address_host_port

    try:
        usable = address.startswith("inproc://") or 0 < get_address_host_port(address)[1] < 2**16
    except ValueError:
        usable = False
    if not usable:
        raise InputError(
            f"{address!r} is not a scheduler's address. Give the tcp://HOST:PORT that `dask scheduler` prints, whose "
            "port is usually 8786."
        )


def number_workers(addresses: Iterable[str], earlier: Mapping[str, int]) -> dict[str, int]:
    """Each worker's number among those of its host. A worker keeps its number, and a new one takes the lowest free."""
    from distributed.comm import get_address_host

    hosts = {address: get_address_host(address) for address in sorted(addresses)}
    numbers = {address: earlier[address] for address in hosts if address in earlier}
    for address, host in hosts.items():
        if address not in numbers:
            taken = {number for other, number in numbers.items() if hosts[other] == host}
            numbers[address] = next(number for number in count() if number not in taken)
    return numbers


def _worker_devices(version: str, engine: str, device: str) -> list["Device | None"]:
    """On a worker: the devices that it sees, once it is known to run the same orjax as the caller."""
    if version != _VERSION:
        raise InputError(
            f"A worker has orjax {_VERSION}, but this machine has {version}. Install the same version everywhere."
        )
    # By default each process reserves most of a GPU, which fails where workers outnumber GPUs.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    return find_devices(engine, device)


def _describe_worker(version: str, engine: str, device: str) -> Description:
    return describe(_worker_devices(version, engine, device)[0])


def _run_on_worker(job: Job, version: str, device: str, numbers: Mapping[str, int]) -> Arrays:
    from distributed import get_worker

    devices = _worker_devices(version, job.engine, device)  # with every job, since workers may join during a run
    address = get_worker().address
    if address not in numbers:
        numbers = number_workers([*numbers, address], numbers)
    own = devices[numbers[address] % len(devices)]
    with nullcontext() if describe(own).platform == "cpu" else _one_job_at_a_time[own]:
        ((_, arrays),) = run_jobs(job.engine, [job], Control(), own)
    return arrays


class ClusterWorkers:
    join_jobs = False

    def __init__(self, client: "Client", engine: str, device: str) -> None:
        self.client = client
        self.device = device
        self.numbers: dict[str, int] = {}
        try:
            client.wait_for_workers(1, timeout=WAIT_FOR_WORKERS_SECONDS)
            found = client.run(_describe_worker, _VERSION, engine, device)
        except TimeoutError:
            raise InputError(
                f"The scheduler has had no workers for {WAIT_FOR_WORKERS_SECONDS} seconds. Start some with `dask "
                "worker`."
            ) from None
        except (ImportError, AttributeError) as error:
            raise InputError(
                f"A worker cannot load orjax {__version__} ({error}). Install it on every worker."
            ) from None
        self.platform, self.name = next(iter(found.values()))
        self.count = self._threads()

    def _threads(self) -> int:
        """How many threads the cluster has now. Workers that have joined get their numbers."""
        threads = self.client.nthreads()
        if threads.keys() != self.numbers.keys():
            self.numbers = number_workers(threads, self.numbers)
        return max(1, sum(threads.values()))

    def run(self, jobs: Iterable[Job], report: Callable[[int], None]) -> Generator[tuple[Job, Arrays]]:
        """Each job with its arrays, as they finish. Dask runs again the jobs of a worker that dies."""
        source = iter(jobs)
        done = 0
        running: dict[Future, Job] = {}
        finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
        try:
            while True:
                for job in islice(source, max(0, JOBS_IN_FLIGHT_A_THREAD * self._threads() - len(running))):
                    future = self.client.submit(_run_on_worker, job, _VERSION, self.device, self.numbers, pure=False)
                    running[future] = job
                    future.add_done_callback(finished.put)
                if not running:
                    return
                future = self._wait(finished)
                arrays = future.result()
                job = running.pop(future)
                done += len(job.cells)
                report(done)
                yield job, arrays
        except OrjaxError:
            raise
        except Exception as error:
            cause = " ".join(f"{type(error).__name__}: {error}".split())
            if self.client.status != "running":
                cause = "the connection to the scheduler was lost"
            raise OrjaxError(
                f"The cluster failed ({cause}). Check the logs of the scheduler and the workers. With "
                f"{argument('out')}, the same work goes on from where it stopped."
            ) from error
        finally:
            for future in running:
                future.release()

    def _wait(self, finished: "queue.SimpleQueue[Future]") -> "Future":
        """The next future to end. Workers may come back, as after a pre-emption, so losing all is only a warning."""
        warned = False
        while True:
            try:
                return finished.get(timeout=POLL_SECONDS)
            except queue.Empty:
                if not self.client.nthreads() and not warned:
                    message = (
                        "The scheduler has no workers left. Start one with `dask worker` to go on, or press Ctrl-C."
                    )
                    warnings.warn(message, OrjaxWarning, stacklevel=2)
                    warned = True
