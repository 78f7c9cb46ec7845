"""Record what a release wrote and offered, for `test_promises.py` to hold later code to.

With a checkout of the release first on PYTHONPATH, run `python record_release.py NEW_FOLDER`.
Never record into the folder of an earlier release. Only add to the lists below: each release's
folder holds what they named when it was recorded.
"""

import contextlib
import dataclasses
import decimal
import importlib
import inspect
import io
import json
import sys
import tempfile
import warnings
from pathlib import Path

import typer

import bigboro_jax as bb
from bigboro_jax.cli.main import app, main

PLOTS = {
    "packings": ["plot_packing", "plot_mode", "plot_constraint_graph"],
    "escapes": ["plot_escapes"],
    "sweeps": ["plot_report"],
    "figures": ["save_figure"],
}
SWEEP = """seed = 7
runs = 6
[[series]]
algorithm = "straight"
epsilon = "1e-6"
chain_time = "optimal"
search_runs = 3
[[series]]
algorithm = "newtonian"
epsilon = ["1e-4", "1e-5", "1e-6"]
[[series]]
algorithm = "metropolis-cross"
epsilon = "1e-6"
delta = 0.01
max_steps = 1000
"""
# Lists of packings, a packing from a file in other units, and times beyond 2**63.
OTHER_SWEEPS = {
    "layers": """version = 2
runs = 6
packing.layers = [4, 5]
[[series]]
algorithm = "newtonian"
epsilon = ["1e-3", "1e-4", "1e-5"]
""",
    "units": """runs = 2
packing.init = "half.txt"
[[series]]
algorithm = "newtonian"
epsilon = "1e-3"
""",
    "rejection_free": """runs = 2
engine = "rejection-free"
[[series]]
algorithm = "metropolis-square"
epsilon = "1e-30"
delta = 0.006
""",
}
_FLUID = "run --disks 12 --density 0.5 --runs 2 --burn-in 100 --seed 3"
CHECKPOINTS = {
    "nvt": f"{_FLUID} --algorithm newtonian --chain-time 5 --sampling-time 20",
    "npt": f"{_FLUID} --algorithm forward --pressure 3",
    "metropolis": f"{_FLUID} --algorithm metropolis-square --delta 0.4 --sampling-time 100",
    "jammed": "run --layers 3 --epsilon 1e-30 --algorithm forward",
    "frames": "run --init fluid.txt --radius 0.5 --algorithm forward --sampling-time 20 "
    "--trajectory frames.xyz",
}
# So few more steps that chaos cannot magnify another machine's rounding.
STEPS, MORE_STEPS = 600, 620
PACKINGS = "packing.txt", "packing.xyz", "packing.gsd", "fluid.txt", "half.txt", "half.xyz"
CONFIGURATIONS = (*PACKINGS, "film.xyz", "film.gsd", "watch.xyz", "watch.gsd", "go.txt")
_WATCH = "watch --algorithm newtonian --epsilon 1e-3 --frames 2"
_TABLE = "escape --algorithm newtonian --epsilon 1e-3 --runs 2 --out runs.csv"
_SKIPPING = "--algorithm metropolis-square --delta 0.006 --epsilon 1e-3 --engine rejection-free"
# In this order, in an empty folder with SWEEP in sweep.toml.
JSON_CALLS = [
    "construct --file p.txt",
    "inspect p.txt --graph --epsilon 1e-3",
    "modes p.txt",
    "convert p.txt p.xyz",
    "escape --algorithm newtonian --epsilon 1e-3 --runs 6",
    "escape --algorithm newtonian --epsilon 1e-2 --runs 1 --engine precise",
    "run --disks 12 --density 0.5 --algorithm forward --steps 100",
    "crosscheck --algorithm newtonian --epsilon 1e-2 --steps 30 --distribution-runs 10",
    "sweep sweep.toml --dry-run",
    "sweep sweep.toml --out results",
    "report results --no-plot",
    "go-hard-disks -init=p.txt -sigma=0.999 -sampling-n=2 -prec=80",
    "convert p.txt q.txt --precision 60",
    "escape --algorithm newtonian --epsilon 1e-3 --runs 2 --init p.xyz --radius 1",
    f"escape {_SKIPPING} --runs 1",
    f"{_WATCH} --out film.xyz",
]


def call(line):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
        main([*line.split(), "--json"])
    return json.loads(out.getvalue())


def _keys(value, above=""):
    if isinstance(value, list):
        return {key for item in value for key in _keys(item, above)}
    if isinstance(value, dict):
        inner = (_keys(item, f"{above}{key}.") for key, item in value.items())
        return {above + key for key in value}.union(*inner)
    return set()


def json_keys():
    Path("sweep.toml").write_text(SWEEP)
    return {line: sorted(_keys(call(line))) for line in JSON_CALLS}


def flags():
    """For each command, each spelling of a flag or argument and its default."""
    return {
        name: {
            spelling: "required" if item.required else str(item.default)
            for item in command.params
            for spelling in item.opts
        }
        for name, command in typer.main.get_command(app).commands.items()
    }


def _parameters(function):
    return [
        [item.name, item.kind.name, None if item.default is item.empty else repr(item.default)]
        for item in inspect.signature(function).parameters.values()
    ]


def _described(name, value):
    if not inspect.isclass(value):
        return {name: _parameters(value)}
    if issubclass(value, BaseException):
        return {name: []} | {f"{name} is a {base.__name__}": [] for base in value.__mro__}
    found = {name: _parameters(value)}
    fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
    for member in {*dir(value), *(field.name for field in fields)}:
        if not member.startswith("_"):
            held = getattr(value, member, None)
            found[f"{name}.{member}"] = _parameters(held) if inspect.isfunction(held) else []
            if inspect.ismethod(held):
                found[f"{name}.{member}()"] = _parameters(held)
    return found


def names():
    """Every public name, and every member of a public class, with its parameters."""
    listed = {f"bigboro_jax.plots.{module}": own for module, own in PLOTS.items()}
    for module in "bigboro_jax", "bigboro_jax.precise", "bigboro_jax.functional":
        listed[module] = importlib.import_module(module).__all__
    found = {"bigboro_jax.__version__": []} if bb.__version__ else {}
    for module, own in listed.items():
        for name in own:
            found |= _described(f"{module}.{name}", getattr(importlib.import_module(module), name))
    return found


def _members(value):
    internal = "columns", "identity", "inherited", "key", "remark", "sample", "searching", "wanted"
    return sorted(name for name in dir(value) if name[0] != "_" and name not in internal)


def results():
    """The members of what public functions return, where its class has no public name."""
    packing, report = bb.construct(), bb.report_sweep("results")
    fluid = bb.run(bb.Lattice(12, 0.5), bb.Forward(), steps=100)
    returned = {
        "inspect": bb.inspect(packing),
        "escape_modes": bb.escape_modes(packing),
        "constraint_graph": bb.constraint_graph(packing, "1e-3"),
        "run.samples": fluid.samples[0],
        "report_sweep": report,
        "report_sweep.curves": report.curves[0],
        "load_sweep.points": report.result.points[0],
    }
    call(_TABLE)
    columns = Path("runs.csv").read_text().partition("\n")[0].split(",")
    return {name: _members(value) for name, value in returned.items()} | {"runs.csv": columns}


def contents(name):
    packing = bb.read_packing(name)
    numbers = [packing.length, packing.radius, *(x for point in packing.positions for x in point)]
    recipe = packing.recipe and vars(packing.recipe)
    return {"numbers": list(map(str, numbers)), "digits": packing.digits, "recipe": recipe}


def _write_files():
    call("construct --layers 3 --precision 30 --file packing.txt")
    call("convert packing.txt packing.xyz")
    call("convert packing.txt packing.gsd")
    outputs = "--final fluid.txt --trajectory film.xyz --sampling-time 20"
    fluid = "run --disks 12 --density 0.5 --algorithm forward --steps 100"
    call(f"{fluid} {outputs}")
    call(f"{fluid} --trajectory film.gsd --sampling-time 20")
    call(f"{_WATCH} --out watch.xyz")
    call(f"{_WATCH} --out watch.gsd")
    call("go-hard-disks -init=fluid.txt -n=12 -sampling-n=2 -prec=80 -file= -final=go.txt -seed=1")
    whole = bb.construct(precision=30)
    with decimal.localcontext(prec=50):
        halved = [(x / 2, y / 2) for x, y in whole.positions], whole.length / 2
    for name in "half.txt", "half.xyz":
        bb.write_packing(bb.Packing.from_positions(*halved, radius="0.5", digits=29), name)
    Path("sweep.toml").write_text(SWEEP)
    call("sweep sweep.toml --out sweep --workers 1")
    Path("sweep/.lock").unlink(missing_ok=True)
    expected = {name: contents(name) for name in CONFIGURATIONS}
    expected["sweep"] = call("report sweep --no-plot")["points"]
    for name, text in OTHER_SWEEPS.items():
        Path(f"{name}.toml").write_text(text)
        call(f"sweep {name}.toml --out {name} --workers 1")
        Path(name, ".lock").unlink(missing_ok=True)
        expected[name] = call(f"report {name} --no-plot")["points"]
    for name, line in CHECKPOINTS.items():
        line = f"{line} --checkpoint {name}.npz --steps"
        stored, data = call(f"{line} {STEPS}"), Path(f"{name}.npz").read_bytes()
        expected[name] = {"stored": stored, "resumed": call(f"{line} {MORE_STEPS}")}
        Path(f"{name}.npz").write_bytes(data)
    return expected


def _dump(name, record):
    lines = (f"{json.dumps(key)}: {json.dumps(record[key])}" for key in sorted(record))
    Path(name).write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore", bb.Notice)
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        keys, members = json_keys(), results()
    Path(sys.argv[1]).mkdir()
    with contextlib.chdir(sys.argv[1]):
        _dump("expected.json", _write_files())
        _dump("json_keys.json", keys)
        _dump("results.json", members)
        _dump("flags.json", flags())
        _dump("names.json", names())
