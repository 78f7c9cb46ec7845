"""Escape times of local Markov chains from jammed hard disks.

    import bigboro_jax as bb

    print(bb.escape_times(bb.construct(), bb.Forward(), "1e-30", runs=100))

`construct`, `jam` and `read_packing` give a packing, and `escape_times` and `run_sweep` measure
escapes from it. `run` samples equilibrium. These start worker processes, and do not import JAX
into yours. `bigboro_jax.functional` has pure JAX functions for your own `jit` and `vmap`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bigboro_jax import bytecode as _bytecode  # noqa: F401
from bigboro_jax import namesake as _namesake  # noqa: F401
from bigboro_jax.algorithms import (
    EventChain,
    Forward,
    Metropolis,
    MetropolisCross,
    MetropolisGlobal,
    MetropolisSquare,
    Newtonian,
    Reflective,
    Straight,
)
from bigboro_jax.system.lattice import Lattice
from precise import InputError, Notice, Packing, construct, refine

if TYPE_CHECKING:
    from bigboro_jax.analysis.report import report_sweep
    from bigboro_jax.equilibrium.results import RunResult
    from bigboro_jax.equilibrium.runs import run
    from bigboro_jax.escape.api import escape_times
    from bigboro_jax.escape.result import EscapeResult
    from bigboro_jax.escape.traces import Traces, trace_escapes
    from bigboro_jax.formats import read_packing, write_packing
    from bigboro_jax.geometry.constraints import constraint_graph
    from bigboro_jax.geometry.modes import escape_modes
    from bigboro_jax.geometry.stability import critical_range, inspect
    from bigboro_jax.jamming import jam, thin
    from bigboro_jax.kernels.arrays import Vec
    from bigboro_jax.plots.films import Film, watch
    from bigboro_jax.sweep.results import SweepResult, load_sweep
    from bigboro_jax.sweep.runner import run_sweep
    from bigboro_jax.validation.crosscheck import CrosscheckResult, crosscheck

__all__ = [
    "CrosscheckResult",
    "EscapeResult",
    "EventChain",
    "Film",
    "Forward",
    "InputError",
    "Lattice",
    "Metropolis",
    "MetropolisCross",
    "MetropolisGlobal",
    "MetropolisSquare",
    "Newtonian",
    "Notice",
    "Packing",
    "Reflective",
    "RunResult",
    "Straight",
    "SweepResult",
    "Traces",
    "Vec",
    "constraint_graph",
    "construct",
    "critical_range",
    "crosscheck",
    "escape_modes",
    "escape_times",
    "inspect",
    "jam",
    "load_sweep",
    "read_packing",
    "refine",
    "report_sweep",
    "run",
    "run_sweep",
    "thin",
    "trace_escapes",
    "watch",
    "write_packing",
]

# Loaded on first use, so that `bigboro --help` waits for neither SciPy nor JAX.
_LAZY = {
    "geometry.constraints": ("constraint_graph",),
    "geometry.modes": ("escape_modes",),
    "geometry.stability": ("critical_range", "inspect"),
    "jamming": ("jam", "thin"),
    "escape.result": ("EscapeResult",),
    "escape.api": ("escape_times",),
    "plots.films": ("Film", "watch"),
    "formats": ("read_packing", "write_packing"),
    "kernels.arrays": ("Vec",),
    "equilibrium.results": ("RunResult",),
    "equilibrium.runs": ("run",),
    "analysis.report": ("report_sweep",),
    "sweep.results": ("SweepResult", "load_sweep"),
    "sweep.runner": ("run_sweep",),
    "escape.traces": ("Traces", "trace_escapes"),
    "validation.crosscheck": ("CrosscheckResult", "crosscheck"),
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module(f"{__name__}.storage.revision").own_version()
    for module, names in _LAZY.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
