# The public names, for `lazy_loader`, type checkers and the manual. Imports must be relative.

from .algorithms import (
    EventChain,
    Forward,
    HeatBath,
    Metropolis,
    MetropolisCross,
    MetropolisGlobal,
    MetropolisSquare,
    MolecularDynamics,
    Newtonian,
    Reflective,
    Sampler,
    Straight,
)
from .analysis.curves import Curve, fit_curve
from .analysis.report import report_sweep
from .equilibrium.results import RunResult
from .equilibrium.runs import run
from .escape.api import escape_times
from .escape.result import EscapeResult
from .escape.traces import Traces, trace_escapes
from .formats import read_packing, write_packing
from .geometry.constraints import constraint_graph
from .geometry.modes import escape_modes
from .geometry.stability import critical_range, inspect
from .jamming import jam, thin
from .kernels.physics.vectors import Vec
from .plots.comparisons import compare
from .plots.films import Film, watch
from .precise import InputError, Notice, Packing, construct, refine
from .sweep.results import PointResult, SweepResult, load_sweep
from .sweep.runner import run_sweep
from .system.lattice import Lattice
from .validation.balance import check_balance
from .validation.balance_findings import BalanceResult
from .validation.crosscheck import CrosscheckResult, crosscheck

__version__: str
__all__ = [
    "BalanceResult",
    "CrosscheckResult",
    "Curve",
    "EscapeResult",
    "EventChain",
    "Film",
    "Forward",
    "HeatBath",
    "InputError",
    "Lattice",
    "Metropolis",
    "MetropolisCross",
    "MetropolisGlobal",
    "MetropolisSquare",
    "MolecularDynamics",
    "Newtonian",
    "Notice",
    "Packing",
    "PointResult",
    "Reflective",
    "RunResult",
    "Sampler",
    "Straight",
    "SweepResult",
    "Traces",
    "Vec",
    "check_balance",
    "compare",
    "constraint_graph",
    "construct",
    "critical_range",
    "crosscheck",
    "escape_modes",
    "escape_times",
    "fit_curve",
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
