"""Time, peak memory and size on disk of `orjax run --out`, against the number of wild-type cells."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.common import hardware, header, row


def run(cells: int, days: float, store: Path) -> tuple[float, float, dict[str, dict[str, float]]]:
    """Seconds, peak megabytes and statistics of the command, in a process of its own."""
    start = time.perf_counter()
    command = [sys.executable, "-m", "orjax", "run", f"--cells={cells}", f"--days={days}", f"--out={store}", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        document = json.loads(process.stdout.read() if process.stdout else "")
        usage = os.wait4(process.pid, 0)[2]
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return time.perf_counter() - start, megabytes, document["statistics"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cells", type=int, nargs="*", default=[10_000, 100_000])
    parser.add_argument("--folder", type=Path, help="keep the stores here, so that a long run can be resumed")
    parser.add_argument("--days", type=float, default=100)
    arguments = parser.parse_args()
    print(hardware())
    with tempfile.TemporaryDirectory() as scratch:
        run(1, 0.01, Path(scratch) / "warm.zarr")  # fills the cache of compiled code
        header("cells", "seconds", "peak memory, MB", "size of the files, MB")
        for cells in arguments.cells:
            store = (arguments.folder or Path(scratch)) / f"{cells}.zarr"
            took, memory, statistics = run(cells, arguments.days, store)
            size = sum(file.stat().st_size for file in store.rglob("*") if file.is_file())
            row(f"{cells:,}", f"{took:.0f}", f"{memory:.0f}", f"{size / 1e6:.2g}")
    header("statistic", "value", "standard error")
    for name, found in statistics.items():
        row(f"`{name}`", *("undefined" if each is None else f"{each:.4f}" for each in found.values()))


if __name__ == "__main__":
    main()
