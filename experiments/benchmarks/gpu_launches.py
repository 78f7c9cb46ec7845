"""Compile the kernels of an escape run for an NVIDIA GPU, without one, and count what it launches.

Nothing is run, so this gives no speed. It needs JAX's CUDA plugin, at JAX's own version:

    pip install --no-deps jax-cuda13-plugin==X jax-cuda13-pjrt==X

and CUDA's ptxas and libdevice where XLA finds them.
"""

import argparse
import json
import math
import os
import re
import sys
import warnings
from typing import Any

import bigboro_jax as bb
from bigboro_jax.algorithms import Algorithm
from bigboro_jax.escape.chunks import Chunk, Stack, shape_for
from bigboro_jax.escape.job import escape_job

ALGORITHMS = [
    bb.MetropolisCross(0.006),
    bb.MetropolisSquare(0.002),
    bb.MetropolisGlobal(),
    bb.Straight(0.03),
    bb.Reflective(),
    bb.Forward(),
    bb.Newtonian(),
    bb.HeatBath(),
]
# From NVIDIA's data sheets of the models with 80 GB, and the limits of their compute capabilities.
LIMITS = {
    "device_memory_size": 80 * 10**9,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "registers_per_block_limit": 2**16,
    "registers_per_core_limit": 2**16,
    "shared_memory_per_block": 48 * 2**10,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
}
GPUS: dict[str, dict[str, Any]] = {
    "A100": {
        "core_count": 108,
        "fpus_per_core": 64,
        "clock_rate_ghz": 1.41,
        "memory_bandwidth": 2039 * 10**9,
        "l2_cache_size": 40 * 2**20,
        "shared_memory_per_block_optin": 163 * 2**10,
        "shared_memory_per_core": 164 * 2**10,
        "cuda_compute_capability": "{ major: 8 }",
    },
    "H100": {
        "core_count": 132,
        "fpus_per_core": 128,
        "clock_rate_ghz": 1.98,
        "memory_bandwidth": 3350 * 10**9,
        "l2_cache_size": 50 * 2**20,
        "shared_memory_per_block_optin": 227 * 2**10,
        "shared_memory_per_core": 228 * 2**10,
        "cuda_compute_capability": "{ major: 9 }",
    },
}
# These only name buffers, or are counted through their bodies. Anything else is a launch.
FREE = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "while", "call"}


def _computations(hlo: str) -> dict[str, str]:
    parts = re.finditer(r"^(ENTRY )?%?(\S+) \(.*\{\n((?:.+\n)*?)\}", hlo, re.MULTILINE)
    return {"ENTRY" if part[1] else part[2]: part[3] for part in parts}


def count(hlo: str) -> tuple[float, int]:
    """The launches of a program, and its loops and branches that the host has to wait for."""
    bodies = _computations(hlo)

    def inside(name: str) -> tuple[float, int]:
        launches, waits = 0.0, 0
        for line in bodies[name].splitlines():
            operation = re.findall(r" ([a-z][a-z-]*)\(", line)[0]
            launches += operation not in FREE
            waits += operation == "conditional"
            if operation in ("while", "call"):
                known = re.findall(r'"known_trip_count":\{"n":"(\d+)"', line)
                more, stops = inside(re.findall(r"(?:body|to_apply)=%?([\w.-]+)", line)[0])
                launches += more * (int(known[0]) if known else 1)
                waits += stops + (operation == "while" and not known)
        return launches, waits

    return inside("ENTRY")


def large_copies(hlo: str, lanes: int) -> int:
    """The copies of whole arrays in the loop of single steps, which would make a step O(N)."""
    loops = re.findall(r"body=%?([\w.-]+)", hlo)
    bodies = (text for name, text in _computations(hlo).items() if name in loops)
    steps = "".join(text for text in bodies if " while(" not in text and "scatter" in text)
    shapes = re.findall(r"\[([\d,]+)\]\S* copy\(", steps)
    return sum(math.prod(map(int, shape.split(","))) > lanes for shape in shapes)


def described(gpu: str) -> Any:
    """Return a sharding on a GPU of which XLA knows only the description."""
    import jax
    from jax.experimental import topologies

    facts = " ".join(f"{name}: {value}" for name, value in (LIMITS | GPUS[gpu]).items())
    target = f'gpu_device_info {{ {facts} }} platform_name: "CUDA" device_description_str: "{gpu}"'
    target += " dnn_version_info { major: 9 minor: 10 }"
    try:
        chips = topologies.get_topology_desc(gpu, "cuda", target_config=target, topology="1x1x1")
    except (RuntimeError, NotImplementedError) as error:
        sys.exit(f"JAX {jax.__version__} cannot compile for CUDA ({error}).\n\n{__doc__}")
    return jax.sharding.SingleDeviceSharding(chips.devices[0])


def figures(algorithm: Algorithm, packing: bb.Packing, device: Any) -> dict[str, Any]:
    """Compile a turn of each kernel for a full batch.

    `launches` is the larger of the caged kernel's and the table's, which make the runs. `bytes` is
    a run's share of the tables, the states and the temporaries of the kernel that needs the most.
    """
    import jax

    from bigboro_jax.escape.engines.device import stacked, take_turn
    from bigboro_jax.kernels import batches
    from bigboro_jax.kernels.dynamics.event_chains import FLIGHTS
    from bigboro_jax.kernels.dynamics.metropolis import BLOCK
    from bigboro_jax.kernels.fast.caged import CAGED_TURN, block_size
    from bigboro_jax.kernels.fast.side_by_side import TABLE_TURN

    with warnings.catch_warnings(action="ignore", category=bb.Notice):
        job, shape = escape_job(packing, algorithm, "1e-6"), shape_for(packing.disks)
    problems, *keys = stacked(Stack(shape, [Chunk(0, job, range(shape.runs))]))
    runs = jax.eval_shape(jax.vmap(batches.start), problems.model, *keys)
    lanes, kernels, waits, copies, more = shape.chunks * shape.runs, {}, 0, 0, 0
    for kernel in problems.kernels:
        arguments = jax.tree.map(
            lambda array: jax.ShapeDtypeStruct(array.shape, array.dtype, sharding=device),
            (problems.stage(kernel), runs, keys[-1]),
        )
        compiled = take_turn.lower(*arguments).compile()
        memory: Any = compiled.memory_analysis()
        written = memory.output_size_in_bytes - memory.alias_size_in_bytes
        more = max(more, written + memory.temp_size_in_bytes)
        launches, stops = count(hlo := compiled.as_text() or "")
        copies += large_copies(hlo, lanes)
        steps = TABLE_TURN * (FLIGHTS if algorithm.timed else min(packing.disks, BLOCK))
        if kernel.name == "caged":
            steps = CAGED_TURN * block_size(packing.disks)
        kernels[kernel.name], waits = round(launches / steps, 2), waits + stops
    arrays = jax.tree.leaves((problems, runs))
    return {
        "launches": max(kernels.get("caged", 0), kernels["table"]),
        "waits": waits,
        "copies": copies,
        "bytes": (sum(leaf.size * leaf.dtype.itemsize for leaf in arrays) + more) // lanes,
        "lanes": lanes,
        "kernels": kernels,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--gpu", type=str.upper, choices=GPUS, default="A100")
    parser.add_argument("--packing", help="a packing file (default: the standard packing)")
    parser.add_argument("names", nargs="*", help="of algorithms (default: all)")
    given = parser.parse_args()
    flags = f"{os.environ.get('XLA_FLAGS', '')} --xla_gpu_autotune_level=0"
    os.environ.update(JAX_ENABLE_X64="1", JAX_PLATFORMS="cpu", XLA_FLAGS=flags)
    os.environ["JAX_SKIP_CUDA_CONSTRAINTS_CHECK"] = "1"
    device = described(given.gpu)
    packing = bb.read_packing(given.packing) if given.packing else bb.construct()
    chosen = [item for item in ALGORITHMS if item.name in given.names or not given.names]
    found = {algorithm.name: figures(algorithm, packing, device) for algorithm in chosen}
    if given.json:
        print(json.dumps(found))
        return
    print("| Algorithm | Launches a step | Waits | Copies | Bytes a run | Runs | By kernel |")
    print("| --- " * 7 + "|")
    for name, row in found.items():
        print(f"| {name} | {' | '.join(map(str, row.values()))} |")


if __name__ == "__main__":
    main()
