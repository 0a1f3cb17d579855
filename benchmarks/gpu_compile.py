"""Compile the real engine for an H100, on a machine that has none, and check what the compiler made of it.

Needs jax-cuda12-plugin (the version of jax) and nvidia-cuda-nvcc-cu12, with JAX_PLATFORMS=cpu. Nothing is run.
Exits 1 if a limit is missed.
"""

import re
import sys
import time
from collections import Counter
from typing import Any

import numpy as np
from jax.experimental import topologies

import orjax
from orjax.engines.leap import block
from orjax.ensemble.plan import Plan

MOST_KERNELS_UNDER_RANK = 100
MOST_BYTES_A_CELL = 10_000
MEMORY_BYTES = 84_942_979_072

H100 = {
    "threads_per_block_limit": 1024,
    "threads_per_warp": 32,
    "threads_per_core_limit": 2048,
    "shared_memory_per_block": 49152,
    "shared_memory_per_block_optin": 232448,
    "shared_memory_per_core": 233472,
    "core_count": 132,
    "fpus_per_core": 128,
    "clock_rate_ghz": 1.98,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 65535,
    "block_dim_limit_z": 65535,
    "memory_bandwidth": 3_352_320_000_000,
    "l2_cache_size": 50 * 2**20,
    "device_memory_size": MEMORY_BYTES,
    "registers_per_core_limit": 65536,
    "registers_per_block_limit": 65536,
}


def absent_h100() -> Any:
    fields = " ".join(f"{name}: {value}" for name, value in H100.items())
    target = (
        f"gpu_device_info {{ {fields} cuda_compute_capability {{ major: 9 }} }} "
        'platform_name: "CUDA" dnn_version_info { major: 9 minor: 10 } device_description_str: "NVIDIA H100 80GB HBM3"'
    )
    return topologies.get_topology_desc(platform="cuda", target_config=target, topology="1x1x1").devices[0]


def launches(hlo: str) -> Counter[str]:
    """Kernels launched in one turn of the outermost loop, which is one sweep, and loops that must ask the host."""
    bodies = dict(re.findall(r"^(?:ENTRY )?(%\S+) \(.*\{\n((?:  .*\n)*)\}", hlo, flags=re.MULTILINE))

    def count(name: str) -> Counter[str]:
        found: Counter[str] = Counter()
        for line in bodies[name].splitlines():
            if loop := re.search(r" while\(.*body=(%[\w.-]+)", line):
                turns = re.search(r'"known_trip_count":\{"n":"(\d+)"', line)
                found["waits"] += turns is None
                found.update({kind: n * (int(turns[1]) if turns else 1) for kind, n in count(loop[1]).items()})
            elif call := re.search(r" call\(.*to_apply=(%[\w.-]+)", line):
                found += count(call[1])
            else:
                found["waits"] += " conditional(" in line
                found["kernels"] += bool(re.search(r" (fusion|custom-call|copy|sort)\(", line))
        return found

    entry = re.search(r"^ENTRY (%\S+)", hlo, flags=re.MULTILINE)
    assert entry is not None
    (sweep,) = re.findall(r" while\(.*body=(%[\w.-]+)", bodies[entry[1]])
    return Counter(kernels=count(sweep)["kernels"], waits=count(entry[1])["waits"])


def main() -> None:
    device, missed = absent_h100(), []
    print("| rule | cells a batch | kernels a sweep | waits for the host | bytes a cell | compile time |")
    print("|---|---|---|---|---|---|")
    for rule in ("none", "rank", "dynamic"):
        plan = Plan.checked(orjax.Model({"enhancers.rule": rule}), 100, 0, "leap", None)
        job, _ = next(plan.jobs(np.arange(1), {}, 1, run_cells=1_000_000))
        shape = block.shape_for(job, "gpu", MEMORY_BYTES / 8)
        start = time.perf_counter()
        compiled = block.lower(shape, block.arguments(job, shape), device).compile()
        seconds = time.perf_counter() - start
        hlo, memory = compiled.as_text(), compiled.memory_analysis()
        total = memory.argument_size_in_bytes + memory.output_size_in_bytes + memory.temp_size_in_bytes
        a_cell = (total - memory.alias_size_in_bytes) / shape.cells
        found = launches(hlo)
        print(
            f"| `{rule}` | {shape.cells:,} | {found['kernels']} | {found['waits']} | {a_cell:,.0f} | {seconds:.0f} s |"
        )
        limits = {
            "too many kernels": rule != "dynamic" and not 0 < found["kernels"] <= MOST_KERNELS_UNDER_RANK,
            "waits for the host": found["waits"] > 0,
            "double precision": "f64[" in hlo,
            "a matrix product": bool(re.search(r" dot\(|cublas|gemm", hlo)),
            "too much memory": a_cell > min(MOST_BYTES_A_CELL, block.BYTES_AN_ALLELE * shape.alleles),
        }
        missed += [f"{rule}: {fault}" for fault, happened in limits.items() if happened]
    if missed:
        sys.exit("Missed: " + "; ".join(missed))


if __name__ == "__main__":
    main()
