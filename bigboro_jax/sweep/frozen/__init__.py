"""The four named packings. Published comparisons refer to them, so they must never change.

The two files have their contacts solved to 320 decimal places, which serves down to ε = 1e-300.
"""

from dataclasses import replace
from pathlib import Path

from bigboro_jax.formats import read_packing
from bigboro_jax.numbers import parse
from precise import Packing, construct

CORES = ("kahle", "boro")
NAMES = (*CORES, "mixture", "tiling")


def frozen_packing(name: str) -> Packing:
    name = parse.choice("packing", name, NAMES)
    if name in CORES:
        return construct(core=name, chain="geometric", layers=5, phi="0.7")
    # Results should not name a path inside the installed package.
    return replace(read_packing(Path(__file__).with_name(f"{name}.txt")), source=None)
