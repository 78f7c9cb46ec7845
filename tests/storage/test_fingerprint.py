"""A fingerprint changes with all that a function's result depends on, and with nothing else."""

import sys

import pytest

import bigboro_jax as bb
from bigboro_jax.equilibrium import runs
from bigboro_jax.storage.fingerprint import fingerprint
from bigboro_jax.sweep import criteria, spec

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
        "f = jnp.vectorize(jnp.dot, signature=('(n), (n)->()', '(n), ()->(n)')[X])",
        "f = (lambda v, a, b: a - b, lambda v, b, a: b - a)[X]",
        "f = (lambda v: v.sum(axis=0), lambda v: v.sum(initial=0))[X]",
        "def f(v):\n  'The same docstring.'\n  return lambda: 'text X'",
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


DOCUMENTED = """
class Scale:
    DOC
    def __call__(self, x):
        DOC
        return 2 * x
@jax.jit
def helper(x):
    DOC
    return Scale()(x)
@jax.vmap
def f(x, y=None):
    DOC
    class Inner:
        DOC
        by = 3
    def inner():
        DOC
        return Inner.by
    try:
        DOC
        for _ in range(3):
            x = helper(x) if y is None else inner()
            DOC
    except TypeError:
        return None
    return x
"""


def test_docstrings_comments_and_the_names_of_variables_do_not_count():
    texts = "", "# Why.", "'Word'", "'A sentence.'", "'''Two\nlines.'''  # and why"
    sources = [DOCUMENTED.replace("DOC", text) for text in texts]
    sources.append(sources[0].replace("for _ in", "for turn in"))
    assert len({fingerprint("f", defined(source)) for source in sources}) == 1


def test_the_module_of_a_public_class_does_not_count(monkeypatch):
    function = defined("from bigboro_jax import Vec\nv = Vec(1, 2)\nf = lambda: Vec(0, 1) + v")
    before = fingerprint("f", function)
    monkeypatch.setattr(bb.Vec, "__module__", "bigboro_jax")
    after = fingerprint("f", function)
    assert (after, after.earlier) == (before, before.earlier)


def test_an_object_that_cannot_be_recorded_is_named():
    with pytest.raises(bb.InputError, match="a generator"):
        fingerprint("f", defined("numbers = (n for n in [1])\nf = lambda v: next(numbers)"))


PROPOSAL = """
class Scale:
    def __init__(self): self.by = 2
x = 5
f = lambda delta, draw: bb.Vec(delta * (Scale().by * draw() - 1), bb.Vec(0.0, 0.0).x)
"""


WRAPPED = """
from bigboro_jax import Vec
kinds, dot = (bb.Forward(), bb.Lattice), jnp.vectorize(jnp.dot, signature="(n), (n)->()")
def f(v):
    "A docstring."
    return Vec(dot(v, v), len(kinds))
"""


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="Bytecode differs between versions.")
def test_each_version_is_still_that_of_its_release():
    assert fingerprint("f", defined(PROPOSAL)).earlier[1] == "73ea97e266f020d20af9"
    assert fingerprint("f", defined(PROPOSAL)).earlier[2] == "85e2b3b88bd79c21d66d"
    assert fingerprint("f", defined(WRAPPED)).earlier[2] == "f0b56c95d42392f8954b"


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("kind", ["sweep", pytest.param("run", marks=pytest.mark.slow)])
def test_what_an_earlier_version_stored_resumes_and_then_takes_a_docstring(
    kind, version, tmp_path, monkeypatch
):
    def call(source, more):
        algorithm = bb.Metropolis(defined(source), 0.01)
        if kind == "run":
            options = {"steps": 1000 + more, "checkpoint": tmp_path / "c.npz", "workers": 1}
            return bb.run(bb.Lattice(16, 0.3), algorithm, **options).steps - 1000
        series = {"algorithm": algorithm, "epsilon": "1e-3", "max_steps": 100, "runs": 1 + more}
        series["until"] = defined(f"{source}\ndef f(view): return view.gaps.max() > Scale().by")
        bb.run_sweep({"series": [series]}, tmp_path, workers=1)
        assert len((tmp_path / "journal.txt").read_text().splitlines()) == 1 + more
        return len(bb.load_sweep(tmp_path).runs) - 1

    with monkeypatch.context() as patch:
        for module in spec, criteria, runs:
            patch.setattr(module, "fingerprint", lambda *f: fingerprint(*f).earlier[version])
        call(PROPOSAL, 0)
    with pytest.raises(bb.InputError, match=r"another (version of its function|rule)"):
        call(PROPOSAL.replace("- 1", "- 1.0"), 1)
    assert call(PROPOSAL, 1) == 1
    assert call(PROPOSAL.replace("self.by = 2", "'A docstring.'; self.by = 2"), 2) == 2
