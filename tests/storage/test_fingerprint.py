"""A fingerprint changes with all that a function's result depends on, and with nothing else."""

import sys

import pytest

import bigboro_jax as bb
from bigboro_jax.equilibrium import runs
from bigboro_jax.storage.fingerprint import fingerprint
from bigboro_jax.sweep import spec

pytestmark = pytest.mark.filterwarnings("ignore::precise.Notice")
IMPORTS = "import dataclasses, functools, jax, jax.numpy as jnp, bigboro_jax as bb\n"


def defined(source):
    scope = {"__name__": "script"}
    exec(IMPORTS + source, scope)
    return scope["f"]


@pytest.mark.parametrize(
    "source",
    [
        "f = jax.jit(functools.partial(lambda v, limit: v > limit, limit=X))",
        "f = jax.vmap(functools.partial(jnp.linalg.norm, ord=X))",
        "f = jax.vmap(lambda v: v.sum(), in_axes=X)",
        "f = jax.grad(lambda a, b: a * b * b, X)",
        "f = functools.wraps(jnp.max)(lambda v: jnp.max(v) > X)",
        "def f(v): return v > f.limit\nf.limit = X",
        "class C:\n  def __init__(self): self.limit = X\nf = lambda v: v > C().limit",
        "class C:\n  def __getitem__(self, i): return X\nc = C()\nf = lambda v: v > c[0]",
        "@dataclasses.dataclass\nclass C:\n  limit: int = X\nf = lambda v: v > C().limit",
        "from jax.scipy import stats\nf = (stats.norm.cdf, stats.cauchy.cdf)[X]",
        "packing = bb.construct(layers=4 + X)\nf = lambda v: v > packing.xy",
    ],
)
def test_it_sees_a_value_wherever_it_is_kept(source):
    first, again, other = (fingerprint("f", defined(source.replace("X", x))) for x in "001")
    assert first == again != other


def test_a_variable_with_the_name_of_an_attribute_does_not_count():
    source = "f = lambda view: view.gaps.mean() > 0.01"
    assert fingerprint("f", defined(source)) == fingerprint("f", defined(source + "\nmean = 3"))


def test_an_object_that_cannot_be_recorded_is_named():
    with pytest.raises(bb.InputError, match="a generator"):
        fingerprint("f", defined("numbers = (n for n in [1])\nf = lambda v: next(numbers)"))


PROPOSAL = """
class Scale:
    def __init__(self): self.by = 2
x = 5
f = lambda delta, draw: bb.Vec(delta * (Scale().by * draw() - 1), bb.Vec(0.0, 0.0).x)
"""


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="Bytecode differs between versions.")
def test_version_1_is_still_that_of_the_release():
    assert fingerprint("f", defined(PROPOSAL)).earlier == "73ea97e266f020d20af9"


@pytest.mark.parametrize("module", [spec, pytest.param(runs, marks=pytest.mark.slow)])
def test_what_was_stored_with_version_1_resumes(module, tmp_path, monkeypatch):
    def call(source, more):
        algorithm = bb.Metropolis(defined(source), 0.01)
        if module is runs:
            options = {"steps": 1000 + more, "checkpoint": tmp_path / "c.npz", "workers": 1}
            return bb.run(bb.Lattice(16, 0.3), algorithm, **options).steps - 1000
        series = {"algorithm": algorithm, "epsilon": "1e-3", "max_steps": 100, "runs": 1 + more}
        return len(bb.run_sweep({"series": [series]}, tmp_path, workers=1).runs) - 1

    with monkeypatch.context() as patch:
        patch.setattr(module, "fingerprint", lambda *given: fingerprint(*given).earlier)
        call(PROPOSAL, 0)
    with pytest.raises(bb.InputError, match=r"another (version of its function|rule)"):
        call(PROPOSAL.replace("- 1", "- 1.0"), 1)
    assert call(PROPOSAL, 1) == 1
