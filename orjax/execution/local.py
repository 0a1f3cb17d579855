"""Workers on this machine: a thread for each core, or for each GPU."""

import queue
import threading
from collections.abc import Callable, Generator, Iterable
from typing import Any

from orjax.engines import run_jobs
from orjax.engines.job import Arrays, Control, Job, Stopped
from orjax.execution.cores import usable_cores
from orjax.execution.devices import describe, find_devices
from orjax.execution.placement import Placement

# Workers wait while this many results of theirs do, so that a slow disk cannot fill the memory.
WAITING_RESULTS_A_WORKER = 4
POLL_SECONDS = 0.2


class LocalWorkers:
    join_jobs = True

    def __init__(self, engine: str, placement: Placement) -> None:
        self.engine = engine
        self.devices = find_devices(engine, placement.device)
        self.platform, self.name = describe(self.devices[0])
        if self.platform == "cpu":
            self.count = placement.threads or max(len(self.devices), usable_cores())
        else:
            self.count = len(self.devices)

    def run(self, jobs: Iterable[Job], report: Callable[[int], None]) -> Generator[tuple[Job, Arrays]]:
        """Each job with its arrays, as they finish. The calling thread only waits, so it hears Ctrl-C at once."""
        messages: queue.SimpleQueue[Any] = queue.SimpleQueue()
        control = Control(progress=messages.put)
        source = iter(jobs)
        taking = threading.Lock()
        room = threading.Semaphore(WAITING_RESULTS_A_WORKER * self.count)

        def take() -> Job | None:
            with taking:
                return None if control.stop.is_set() else next(source, None)

        def work(device: Any) -> None:
            try:
                for result in run_jobs(self.engine, iter(take, None), control, device):
                    while not room.acquire(timeout=POLL_SECONDS):
                        control.report(0)  # raises if the run has been stopped
                    messages.put(result)
            except Stopped:
                pass
            except Exception as error:
                messages.put(error)
            finally:
                messages.put(None)

        working = self.count
        done = 0
        try:
            for index in range(self.count):
                threading.Thread(target=work, args=[self.devices[index % len(self.devices)]], name="orjax").start()
            while working:
                try:
                    message = messages.get(timeout=POLL_SECONDS)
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
                    room.release()
                    yield message
        finally:
            control.stop.set()
