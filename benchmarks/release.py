"""Runs a released orjax, or this checkout, in a process of its own, so that both can be measured in one run."""

import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from typing import Any

RELEASE = "8e2fab2"
RELEASE_NAME = "release 0.3"
ROOT = Path(__file__).parents[1]


class Worker:
    """Calls the functions of `worker.py` with the orjax that lies in `folder`."""

    def __init__(self, folder: Path) -> None:
        environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(folder), str(ROOT)])}
        command = [sys.executable, "-P", str(Path(__file__).with_name("worker.py"))]
        self.process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment, text=True
        )

    def call(self, function: str, **arguments: Any) -> Any:
        assert self.process.stdout is not None
        print(json.dumps([function, arguments]), file=self.process.stdin, flush=True)
        if not (answer := self.process.stdout.readline()):
            sys.exit(f"The worker stopped during {function}.")
        return json.loads(answer)


@contextmanager
def this_checkout() -> Iterator[Worker]:
    worker = Worker(ROOT)
    with worker.process:
        yield worker


@contextmanager
def released_folder(commit: str = RELEASE) -> Iterator[Path]:
    """A folder that holds the release's package."""
    archive = subprocess.run(["git", "archive", commit, "orjax"], cwd=ROOT, capture_output=True, check=False)
    if archive.returncode:
        sys.exit(f"This benchmark needs a clone whose history holds the commit {commit}.")
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        yield Path(folder)


@contextmanager
def the_release(commit: str = RELEASE) -> Iterator[Worker]:
    with released_folder(commit) as folder:
        worker = Worker(folder)
        with worker.process:
            yield worker
