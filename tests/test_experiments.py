"""The scripts behind docs/results.md use public names only, and run in their quick settings."""

import ast
import importlib
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import bigboro_jax as bb

EXPERIMENTS = Path(__file__).parents[1] / "experiments"
TILINGS = runpy.run_path(str(EXPERIMENTS / "tilings.py"))

PUBLIC = re.compile(r"bigboro_jax(\.(functional|precise|plots\.\w+))?")


def internal_names(source):
    """What a script takes from the package, though no public module has it in `__all__`."""
    nodes, modules, used = list(ast.walk(ast.parse(source))), {}, []
    for node in nodes:
        if isinstance(node, ast.Import):
            modules |= {name.asname or name.name: name.name for name in node.names}
        elif isinstance(node, ast.ImportFrom):
            for name in node.names:
                if PUBLIC.fullmatch(path := f"{node.module}.{name.name}"):
                    modules[name.asname or name.name] = path
                else:
                    used.append((node.module, name.name))
    for node in nodes:
        if isinstance(node, ast.Attribute) and (owner := ast.unparse(node.value)) in modules:
            used.append((modules[owner], node.attr))
    return {
        f"{module}.{name}"
        for module, name in used
        if module.partition(".")[0] in ("bigboro_jax", "precise", "benchmarks")
        and not (PUBLIC.fullmatch(module) and name in exported(module))
    }


def exported(module):
    return getattr(importlib.import_module(module), "__all__", ())


@pytest.mark.parametrize("script", sorted(EXPERIMENTS.glob("*.py")), ids=lambda path: path.name)
def test_a_script_uses_public_names_only(script):
    assert not internal_names(script.read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    "source",
    [
        "from bigboro_jax.sweep.text import table",
        "from bigboro_jax.plots.sweeps import plot_scans",
        "from bigboro_jax.plots import series; series.key",
        "from precise import construct",
        "import bigboro_jax as bb; bb.algorithms.named",
        "import bigboro_jax.sweep.text; bigboro_jax.sweep.text.table",
    ],
)
def test_an_internal_name_is_found(source):
    assert internal_names(source)


@pytest.mark.parametrize(
    ("name", "size", "contacts"),
    [("truncated_square", 3, 54), ("honeycomb", 6, 36), ("kagome", 4, 24)],
)
def test_a_distortion_keeps_the_contacts_of_a_tiling_and_makes_it_open(name, size, contacts):
    tiling = TILINGS[name](size)
    regular, distorted = bb.inspect(tiling), bb.inspect(TILINGS["distorted"](tiling, 1))
    assert regular.contacts == distorted.contacts == contacts
    assert regular.locally_stable and distorted.locally_stable
    assert (regular.opens, distorted.opens) == (False, True)


def quick_tables(name, folder):
    """Run a copy of the script, so that it cannot resume from earlier output."""
    for script in EXPERIMENTS.glob("*.py"):
        shutil.copy(script, folder)
    command = [sys.executable, folder / f"{name}.py", "--workers", "1"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert (folder / "output" / f"{name}_quick.png").read_bytes().startswith(b"\x89PNG")
    assert (folder / "output" / f"{name}_quick.md").read_text() == done.stdout
    return done.stdout


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        *("classes", "figure_4", "figure_5", "figure_6", "gridlock"),
        *("layers", "mixing", "rejection_free", "robustness"),
    ],
)
def test_an_experiment_writes_its_picture_and_tables(name, tmp_path):
    assert re.search(r"^\| .*\d.* \|$", quick_tables(name, tmp_path), re.M)


@pytest.mark.slow
def test_forward_ecmc_is_slow_only_on_the_tiling_that_does_not_open(tmp_path):
    tables = quick_tables("disorder", tmp_path)
    assert "The engines agree." in tables
    rows = re.findall(r"^\| kagome.*\| (True|False) +\|[^|]*\| (\S+) ± (\S+)", tables, re.M)
    fits = {opens: (float(exponent), float(error)) for opens, exponent, error in rows}
    (closed, closed_error), (opening, opening_error) = fits["False"], fits["True"]
    assert abs(closed + 1) < 4 * closed_error
    assert opening - closed > 4 * (closed_error + opening_error)
