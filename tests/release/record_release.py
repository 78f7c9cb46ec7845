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
import shutil
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import typer

import bigboro_jax as bb
from bigboro_jax import precise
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
    "mixtures": """version = 3
runs = 6
max_steps = 1e5
packing.init = ["mixture.xyz", "thinned*.txt"]
[[series]]
algorithm = "forward"
epsilon = ["1e-1", "5e-2", "2e-2"]
moved = 0.5
""",
    "precise": """runs = 2
engine = "precise"
[[series]]
algorithm = "newtonian"
epsilon = "1e-400"
max_steps = 20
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
    "straight": f"{_FLUID} --algorithm straight --chain-time 7 --sampling-time 20",
    "mixture_cross": "run --init mixture.txt --epsilon 0.1 --algorithm metropolis-cross "
    "--delta 0.2 --sampling-time 100",
    "mixture_turning": "run --init mixture.txt --epsilon 0.1 --algorithm straight "
    "--chain-time 3 --turn 40 --sampling-time 20",
}
OWN_CHECKPOINTS = "own_rule", "own_proposal"
# So few more steps that chaos cannot magnify another machine's rounding.
STEPS, MORE_STEPS = 600, 620
PACKINGS = (
    *("packing.txt", "packing.xyz", "packing.gsd", "fluid.txt", "half.txt", "half.xyz"),
    *("mixture.txt", "mixture.xyz", "mixture.gsd", "thinned.txt", "rectangle.txt"),
)
CONFIGURATIONS = (
    *(*PACKINGS, "film.xyz", "film.gsd", "watch.xyz", "watch.gsd", "go.txt"),
    *("mixture_film.xyz", "mixture_film.gsd", "mixture_watch.xyz", "mixture_watch.gsd"),
)
# Files that only other programs read, and the commands that write them.
EXPORTS = {
    "modes.txt": "modes mixture.txt --file modes.txt",
    "samples.dat": "go-hard-disks -init=fluid.txt -n=12 -sampling-n=2 -prec=80 -seed=1 "
    "-file=samples.dat",
}
# The docs do not list these members, or the constructors of these results.
UNLISTED = {
    *("angle_tolerance", "equal_disks_in_square", "exactly", "extent", "reduced_cell", "skew"),
    *("of", "of()", "heading", "packing_table", "taxicab", "count", "index"),
    *("final_law", "fit_range", "fitted", "in_range", "law"),
    *("CrosscheckResult", "EscapeResult", "Film", "RunResult", "SweepResult", "Traces"),
    *("Escapes", "MarkovChain", "Status"),
}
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
    "jam --disks 8 --radii 1,1.4 --aspect 1.2 --precision 20 --file j.txt",
    "inspect j.txt",
    "sweep sweep.toml --out results --dry-run",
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
    internal = "columns", "identity", "inherited", "key", "searching", "wanted"
    return sorted(name for name in dir(value) if name[0] != "_" and name not in internal)


def _having(value, *members):
    """For a class of which the docs list only these members."""
    return [name for name in members if hasattr(value, name)]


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
    scaling = next(curve.scaling for curve in report.curves if curve.scaling)
    listed = {
        "contacts": _having(precise.contacts(packing)[0], "i", "j", "dx", "dy"),
        "point": _having(report.result.points[0].point, "algorithm", "epsilon"),
        "scaling.power": _having(scaling.power, "slope", "error"),
        "scaling.logarithmic": _having(scaling.logarithmic, "slope", "error"),
    }
    call(_TABLE)
    columns = Path("runs.csv").read_text().partition("\n")[0].split(",")
    members = {name: _members(value) for name, value in returned.items()}
    return members | listed | {"runs.csv": columns}


def contents(name):
    packing = bb.read_packing(name)
    sizes = [packing.length, packing.radius]
    if not (packing.equal_disks and packing.in_square):
        sizes = [*packing.box[0], *packing.box[1], *packing.radii]
    numbers = [*sizes, *(x for point in packing.positions for x in point)]
    recipe = packing.recipe and vars(packing.recipe)
    return {"numbers": list(map(str, numbers)), "digits": packing.digits, "recipe": recipe}


def resume(name, steps):
    return call(f"{CHECKPOINTS[name]} --checkpoint {name}.npz --steps {steps}")


def own_functions():
    """The functions in the working folder, as a script of the user's would define them."""
    found = {"__name__": "__main__"}
    exec(Path("own_functions.py").read_text(), found)
    return found


def own_sweep(own):
    algorithms = [
        bb.EventChain(own["rule"], name="mixed"),
        bb.EventChain(own["exchange"], 5, disk_velocities=True),
        bb.Metropolis(own["rectangle"](0.5), 0.02),
    ]
    series = [
        {"algorithm": algorithms, "epsilon": "1e-3"},
        {"algorithm": "forward", "epsilon": "1e-3", "until": own["until"]},
    ]
    return bb.run_sweep({"runs": 2, "series": series}, "own", workers=1)


def own_run(own, name, steps):
    """Run or resume one of `OWN_CHECKPOINTS`, and return the figures to compare."""
    start, options = bb.read_packing("mixture.txt"), {"epsilon": "0.1", "workers": 1}
    if name == "own_rule":
        algorithm = bb.EventChain(own["rule"], 3, name="mixed")
        options |= {"sampling_time": 20, "observe": own["observe"]}
    else:
        algorithm = bb.Metropolis(own["rectangle"](0.5), 0.2)
    result = bb.run(start, algorithm, steps=steps, checkpoint=f"{name}.npz", **options)
    figures = {"distance": result.samples[0].distance, "final": result.final().xy}
    return {key: array.tolist() for key, array in (figures | (result.observed or {})).items()}


def _before_and_after(name, run):
    """What a checkpoint holds, and what comes of resuming it. The file stays at `STEPS`."""
    stored, data = run(STEPS), Path(f"{name}.npz").read_bytes()
    resumed = run(MORE_STEPS)
    Path(f"{name}.npz").write_bytes(data)
    return {"stored": stored, "resumed": resumed}


def _write_own_runs():
    shutil.copy(Path(__file__).with_name("own_functions.py"), ".")
    own = own_functions()
    own_sweep(own)
    Path("own/.lock").unlink(missing_ok=True)
    runs = {name: _before_and_after(name, partial(own_run, own, name)) for name in OWN_CHECKPOINTS}
    return runs | {"python": sys.version_info[:2]}


def _write_mixtures():
    def jammed(columns, seed):
        box = [(4 * columns, 0), (columns, 3 * columns)]
        sites = [(4 * i + j, 3 * j) for i in range(columns) for j in range(columns)]
        start = bb.Packing.from_positions(sites, box, [1, 1.4] * (len(sites) // 2))
        return bb.jam(start, seed=seed, precision=20)

    for suffix in "txt", "xyz", "gsd":
        bb.write_packing(jammed(4, 1), f"mixture.{suffix}")
    bb.write_packing(bb.thin(jammed(6, 1)), "thinned.txt")
    call("jam --disks 8 --aspect 1.3 --precision 20 --file rectangle.txt")
    start = "--init mixture.txt --epsilon 0.1 --algorithm forward"
    for suffix in "xyz", "gsd":
        call(f"run {start} --steps 200 --sampling-time 20 --trajectory mixture_film.{suffix}")
        call(f"watch {start} --moved 0.5 --frames 2 --out mixture_watch.{suffix}")


def _write_files():
    _write_mixtures()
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
    for name in CHECKPOINTS:
        expected[name] = _before_and_after(name, partial(resume, name))
    for line in EXPORTS.values():
        call(line)
    return expected | _write_own_runs()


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
        _dump("results.json", {key: sorted({*own} - UNLISTED) for key, own in members.items()})
        _dump("flags.json", flags())
        listed = {k: v for k, v in names().items() if k.rpartition(".")[2] not in UNLISTED}
        _dump("names.json", listed)
