"""Compile the kernels of an escape run for an NVIDIA A100, without one, and count what it launches.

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
]
# From NVIDIA's data sheet of the A100 with 80 GB, and the limits of compute capability 8.0.
A100 = {
    "core_count": 108,
    "fpus_per_core": 64,
    "clock_rate_ghz": 1.41,
    "device_memory_size": 80 * 10**9,
    "memory_bandwidth": 2039 * 10**9,
    "l2_cache_size": 40 * 2**20,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "registers_per_block_limit": 2**16,
    "registers_per_core_limit": 2**16,
    "shared_memory_per_block": 48 * 2**10,
    "shared_memory_per_block_optin": 163 * 2**10,
    "shared_memory_per_core": 164 * 2**10,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "cuda_compute_capability": "{ major: 8 }",
}
# These only name buffers, or are counted through their bodies. Anything else is a launch.
FREE = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "while", "call"}


def _computations(hlo: str) -> dict[str, str]:
    parts = re.finditer(r"^(ENTRY )?%?(\S+) \(.*\{\n((?:.+\n)*?)\}", hlo, re.MULTILINE)
    return {"ENTRY" if part[1] else part[2]: part[3] for part in parts}


def count(hlo: str) -> tuple[float, int]:
    """The launches of one round, and its loops and branches that the host has to wait for.

    A round is a pass of the outermost loop, after which the host asks whether any run goes on.
    """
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

    rounds = [line for line in bodies["ENTRY"].splitlines() if " while(" in line]
    (loop,) = (line for line in rounds if "known_trip_count" not in line)
    return inside(re.findall(r"body=%?([\w.-]+)", loop)[0])


def large_copies(hlo: str, lanes: int) -> int:
    """The copies of whole arrays in the loop of single steps, which would make a step O(N)."""
    loops = re.findall(r"body=%?([\w.-]+)", hlo)
    bodies = (text for name, text in _computations(hlo).items() if name in loops)
    steps = "".join(text for text in bodies if " while(" not in text and "scatter" in text)
    shapes = re.findall(r"\[([\d,]+)\]\S* copy\(", steps)
    return sum(math.prod(map(int, shape.split(","))) > lanes for shape in shapes)


def a100() -> Any:
    import jax
    from jax.experimental import topologies

    facts = " ".join(f"{name}: {value}" for name, value in A100.items())
    target = f'gpu_device_info {{ {facts} }} platform_name: "CUDA" device_description_str: "A100"'
    target += " dnn_version_info { major: 9 minor: 10 }"
    try:
        chips = topologies.get_topology_desc("a100", "cuda", target_config=target, topology="1x1x1")
    except (RuntimeError, NotImplementedError) as error:
        sys.exit(f"JAX {jax.__version__} cannot compile for CUDA ({error}).\n\n{__doc__}")
    return jax.sharding.SingleDeviceSharding(chips.devices[0])


def figures(algorithm: Algorithm, device: Any) -> dict[str, Any]:
    """`launches` is the larger of the caged kernel's and the table's, which make the runs."""
    import jax

    from bigboro_jax.escape.engines.device import stacked
    from bigboro_jax.kernels import batches
    from bigboro_jax.kernels.dynamics.event_chains import FLIGHTS
    from bigboro_jax.kernels.fast.caged import CAGED_TURN, block_size
    from bigboro_jax.kernels.fast.side_by_side import TABLE_TURN

    packing = bb.construct()
    with warnings.catch_warnings(action="ignore", category=bb.Notice):
        job, shape = escape_job(packing, algorithm, "1e-30"), shape_for(packing.disks)
    problems, *keys = stacked(Stack(shape, [Chunk(0, job, range(shape.runs))]))
    runs = jax.eval_shape(jax.vmap(batches.start), problems.model, *keys)
    lanes, kernels, waits, copies = shape.chunks * shape.runs, {}, 0, 0
    for kernel in problems.kernels:
        arguments = jax.tree.map(
            lambda array: jax.ShapeDtypeStruct(array.shape, array.dtype, sharding=device),
            (problems, runs),
        )
        mapped = jax.vmap(lambda problem, runs, k=kernel: batches.run_stage(problem.stage(k), runs))
        launches, stops = count(hlo := jax.jit(mapped).lower(*arguments).compile().as_text() or "")
        copies += large_copies(hlo, lanes)
        steps = TABLE_TURN * (packing.disks if runs.chain is None else FLIGHTS)
        if kernel.name == "caged":
            steps = CAGED_TURN * block_size(packing.disks)
        kernels[kernel.name], waits = round(launches / steps, 2), waits + stops
    arrays = jax.tree.leaves((problems, runs))
    return {
        "launches": max(kernels.get("caged", 0), kernels["table"]),
        "waits": waits,
        "copies": copies,
        "bytes": sum(leaf.size * leaf.dtype.itemsize for leaf in arrays) // lanes,
        "lanes": lanes,
        "kernels": kernels,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("names", nargs="*", help="of algorithms (default: all)")
    given = parser.parse_args()
    flags = f"{os.environ.get('XLA_FLAGS', '')} --xla_gpu_autotune_level=0"
    os.environ.update(JAX_ENABLE_X64="1", JAX_PLATFORMS="cpu", XLA_FLAGS=flags)
    os.environ["JAX_SKIP_CUDA_CONSTRAINTS_CHECK"] = "1"
    device = a100()
    chosen = [item for item in ALGORITHMS if item.name in given.names or not given.names]
    found = {algorithm.name: figures(algorithm, device) for algorithm in chosen}
    if given.json:
        print(json.dumps(found))
        return
    print("| Algorithm | Launches a step | Waits | Copies | Bytes a run | Runs | By kernel |")
    print("| --- " * 7 + "|")
    for name, row in found.items():
        print(f"| {name} | {' | '.join(map(str, row.values()))} |")


if __name__ == "__main__":
    main()
