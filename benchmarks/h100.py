"""An H100 that is not there, and what its compiled code would do. Nothing here imports orjax."""

import math
import os
import re
from collections.abc import Callable
from typing import Any, NamedTuple

from jax.experimental import topologies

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


def timed_compilation(lower: Callable[[Any], Any]) -> tuple[Any, float]:
    """The compiled code, and the processor's seconds that it took, those of NVIDIA's assembler included."""
    before = sum(os.times()[:4])
    program = lower(absent_h100()).compile()
    return program, sum(os.times()[:4]) - before


class Cost(NamedTuple):
    """`bytes` counts every operand and result of a kernel in full, so it errs high. `waits` are for the host."""

    kernels: float = 0
    bytes: float = 0
    waits: float = 0

    def plus(self, other: "Cost", times: float = 1) -> "Cost":
        return Cost(*(own + times * more for own, more in zip(self, other, strict=True)))


def _size(types: str) -> int:
    arrays = re.findall(r"\b(?:pred|[suf](\d+))\[([\d,]*)\]", types)
    return sum(int(bits or 8) // 8 * math.prod(int(n) for n in shape.split(",") if n) for bits, shape in arrays)


def cost_of_a_step(hlo: str, passes: float) -> Cost:
    """One turn of the outermost loop. Within it, a loop of unknown length makes so many `passes`."""
    bodies = dict(re.findall(r"^(?:ENTRY )?(%\S+) \(.*\{\n((?:  .*\n)*)\}", hlo, flags=re.MULTILINE))

    def loop_cost(line: str, depth: int) -> Cost:
        condition, body = re.findall(r"(?:condition|body)=(%[\w.-]+)", line)
        if known := re.search(r'"known_trip_count":\{"n":"(\d+)"', line):
            return Cost().plus(cost(body, depth + 1), int(known[1]))
        turns = passes if depth >= 0 else 1
        asking = cost(condition, depth + 1).plus(Cost(waits=1))
        return Cost().plus(cost(body, depth + 1), turns).plus(asking, turns + (depth >= 0))

    def cost(name: str, depth: int) -> Cost:
        instructions = re.findall(r"^  (?:ROOT )?(%\S+) = (.*?) ([a-z-]+)\((.*)$", bodies[name], flags=re.MULTILINE)
        sizes = {result: _size(types) for result, types, _, _ in instructions}
        found = Cost()
        for result, _, operation, rest in instructions:
            if operation == "while":
                found = found.plus(loop_cost(rest, depth))
            elif operation == "call":
                found = found.plus(cost(re.findall(r"to_apply=(%[\w.-]+)", rest)[0], depth))
            elif operation == "conditional":
                found = found.plus(Cost(waits=1))
            elif operation in ("fusion", "custom-call", "copy", "sort"):
                operands = re.findall(r"%[\w.-]+", rest.partition(")")[0])
                found = found.plus(Cost(kernels=1, bytes=sum(sizes[each] for each in (result, *operands))))
        return found

    (entry,) = re.findall(r"^ENTRY (%\S+)", hlo, flags=re.MULTILINE)
    loops = [loop_cost(line, -1) for line in bodies[entry].splitlines() if " while(" in line]
    return max(loops)
