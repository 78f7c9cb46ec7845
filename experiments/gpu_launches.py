"""Compile a round of the tight phase for an NVIDIA A100, without one, and count what it launches.

Nothing is run, so this gives no speed. It needs JAX's CUDA plugin, at JAX's own version:

    pip install --no-deps jax-cuda13-plugin==X jax-cuda13-pjrt==X

and CUDA's ptxas and libdevice where XLA finds them.
"""

import argparse
import json
import os
import re
import sys
import warnings
from typing import Any

import bigboro_jax as bb
from bigboro_jax.algorithms import Algorithm
from bigboro_jax.escape.job import escape_job
from bigboro_jax.escape.loads import Load, Piece, shape_for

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


def count(hlo: str) -> tuple[float, int]:
    """The launches of one call, and its loops and branches that the host has to wait for.

    A loop of unknown length counts as one pass.
    """
    parts = re.finditer(r"^(ENTRY )?%?(\S+) \(.*\{\n((?:.+\n)*?)\}", hlo, re.MULTILINE)
    bodies = {"ENTRY" if part[1] else part[2]: part[3] for part in parts}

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


def figures(algorithm: Algorithm, device: Any) -> dict[str, float]:
    import jax
    import numpy as np

    from bigboro_jax.escape.worker import rounds

    packing = bb.construct()
    with warnings.catch_warnings(action="ignore", category=bb.Notice):
        job, shape = escape_job(packing, algorithm, "1e-30", seed=0), shape_for(packing.disks)
    course = rounds.stacked(Load(shape, [0], [Piece(job, range(shape.lanes))]))
    lanes = rounds.blank(course, shape.lanes)
    arguments = jax.tree.map(
        lambda array: jax.ShapeDtypeStruct(array.shape, array.dtype, sharding=device),
        (course, lanes, np.zeros(shape.lanes, int)),
    )
    launches, waits = count(rounds.play_round.lower(*arguments).compile().as_text() or "")
    return {
        "launches": round(launches / rounds.ROUND, 2),
        "waits": waits,
        "bytes": sum(leaf.nbytes for leaf in jax.tree.leaves(lanes)) // shape.lanes,
        "lanes": shape.lanes,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    as_json = parser.parse_args().json
    flags = f"{os.environ.get('XLA_FLAGS', '')} --xla_gpu_autotune_level=0"
    os.environ.update(JAX_ENABLE_X64="1", JAX_PLATFORMS="cpu", XLA_FLAGS=flags)
    os.environ["JAX_SKIP_CUDA_CONSTRAINTS_CHECK"] = "1"
    device = a100()
    found = {algorithm.name: figures(algorithm, device) for algorithm in ALGORITHMS}
    if as_json:
        print(json.dumps(found))
        return
    print("| Algorithm | Launches a step | Host waits in a round | Bytes a lane | Lanes |")
    print("| --- " * 5 + "|")
    for name, row in found.items():
        print(f"| {name} | {' | '.join(map(str, row.values()))} |")


if __name__ == "__main__":
    main()
