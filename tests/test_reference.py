"""docs/python.md has every public name, with its present signature or attributes.

After a change to the public interface, `python tests/test_reference.py` rewrites the signatures.
"""

import enum
import importlib
import inspect
import re
from pathlib import Path

import pytest

PAGE = Path(__file__).parents[1] / "docs" / "python.md"
# The page's prefix for each module, and its public names if it has no `__all__`.
MODULES = {
    "bb": ("bigboro_jax", None),
    "functional": ("bigboro_jax.functional", None),
    "precise": ("bigboro_jax.precise", None),
    "plots.packings": (
        "bigboro_jax.plots.packings",
        ["plot_packing", "plot_mode", "plot_constraint_graph"],
    ),
    "plots.escapes": ("bigboro_jax.plots.escapes", ["plot_escapes"]),
    "plots.sweeps": ("bigboro_jax.plots.sweeps", ["plot_report"]),
    "plots.figures": ("bigboro_jax.plots.figures", ["save_figure"]),
}
# Users get objects of these classes, but have no need to import them.
RETURNED = {
    "Inspection": "bigboro_jax.geometry.stability",
    "EscapeModes": "bigboro_jax.geometry.modes",
    "ConstraintGraph": "bigboro_jax.geometry.constraints",
    "Samples": "bigboro_jax.equilibrium.results",
    "PointResult": "bigboro_jax.sweep.results",
    "Report": "bigboro_jax.analysis.report",
    "View": "bigboro_jax.kernels.view",
}
# These attributes have no underscore only because other modules of the package use them.
INTERNAL = {
    "Packing": "angle_tolerance equal_disks_in_square exactly extent reduced_cell skew",
    "Curve": "final_law fit_range in_range law",
    "Film": "of",
    "PointResult": "columns identity inherited key keyed_by searching wanted",
    "SweepResult": "heading packing_table",
    "Vec": "taxicab",
}
SIGNATURE = re.compile(r"^((?:bb|functional|precise|plots)\.[\w.]+)\(.*(?:\n {4}.*)*", re.M)
TABLE = re.compile(r"^### (\w+)\n(?:(?!#).*\n)*?\| Attribute .*\n.*\n((?:\|.*\n)+)", re.M)


def public() -> dict:
    found = {}
    for prefix, (name, names) in MODULES.items():
        module = importlib.import_module(name)
        found |= {f"{prefix}.{key}": getattr(module, key) for key in names or module.__all__}
    return found


def classes() -> dict:
    found = {name: getattr(importlib.import_module(at), name) for name, at in RETURNED.items()}
    return found | {kind.__name__: kind for kind in public().values() if inspect.isclass(kind)}


def parameters(function) -> list[str]:
    bare = [
        item.replace(annotation=item.empty)
        for item in inspect.signature(function).parameters.values()
        if item.name != "self"
    ]
    return str(inspect.Signature(bare))[1:-1].replace("'", '"').split(", ")


def signature(name: str) -> str:
    """Return the signature as the page shows it, in lines of at most 100 characters."""
    known = public()
    owner, _, method = name.rpartition(".")
    assert name in known or owner in known, f"{name} is not public. Remove it from {PAGE.name}."
    function = known[name] if name in known else getattr(known[owner], method)
    first, *others = parameters(function)
    lines = [f"{name}({first}"]
    for word in others:
        lines[-1] += ","
        if len(lines[-1] + word) > 97:
            lines.append("   ")
        lines[-1] += f" {word}"
    return "\n".join(lines) + ")"


def attributes(kind: type) -> set[str]:
    """Return the fields, properties and methods, the last with their parameters."""
    if issubclass(kind, enum.Enum):
        return set(kind.__members__)
    names = {*dir(kind), *inspect.get_annotations(kind)} - set(dir(tuple))
    names |= set(getattr(kind, "__dataclass_fields__", ()))
    names -= set(INTERNAL.get(kind.__name__, "").split())
    members = {name: getattr(kind, name, None) for name in names if not name.startswith("_")}
    return {
        f"{name}({', '.join(parameters(member))})" if callable(member) else name
        for name, member in members.items()
    }


def tables() -> dict[str, set[str]]:
    return {
        name: {x for row in rows.splitlines() for x in re.findall("`(.*?)`", row.split(" | ")[0])}
        for name, rows in TABLE.findall(PAGE.read_text(encoding="utf-8"))
    }


def test_every_public_name_is_described():
    text, known = PAGE.read_text(encoding="utf-8"), public()
    described = [known.get(name) for name in SIGNATURE.findall(text)]
    described += [classes().get(name) for name in tables()]
    described += [known[f"bb.{name}"] for name in re.findall(r"^- `bb\.(\w+)` is", text, re.M)]
    missing = [name for name, value in known.items() if value not in described]
    missing += RETURNED.keys() - tables().keys()
    assert not missing, (
        f"Describe {missing} in {PAGE.name}. For a function, add a line such as `bb.name()` to a "
        "text block and run `python tests/test_reference.py`. For a result, add a table."
    )


def test_signatures_are_those_of_the_code():
    for shown in SIGNATURE.finditer(PAGE.read_text(encoding="utf-8")):
        assert shown[0] == signature(shown[1]), (
            "Run `python tests/test_reference.py`, and describe any new argument below its block."
        )


@pytest.mark.parametrize("name", tables())
def test_attributes_are_those_of_the_code(name):
    listed, present = tables()[name], attributes(classes()[name])
    assert listed == present, (
        f"In the first column of the table under '### {name}' in {PAGE.name}, add "
        f"{sorted(present - listed)} and remove {sorted(listed - present)}. An attribute that is "
        "not meant for users goes into INTERNAL in this file."
    )


if __name__ == "__main__":
    old = PAGE.read_text(encoding="utf-8")
    PAGE.write_text(SIGNATURE.sub(lambda shown: signature(shown[1]), old), encoding="utf-8")
