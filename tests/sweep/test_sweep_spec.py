import dataclasses
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from bigboro_jax.algorithms import EventChain, Forward, Straight
from bigboro_jax.formats import write_packing
from bigboro_jax.storage.fingerprint import fingerprint
from bigboro_jax.sweep.runner import plan_sweep, run_sweep
from bigboro_jax.sweep.spec import read_spec
from precise import InputError, construct

SPEC = """seed = 1
runs = 2e2

[packing]
core = "kahle"
layers = 5

[[series]]
algorithm = "forward"
epsilon = ["1e-10", 1e-20]

[[series]]
algorithm = "straight"
epsilon = "1e-6"
chain_time = [0.003, "optimal"]
"""


def points(spec):
    return [result.point for result in plan_sweep(spec).points]


def test_dry_run_lists_the_points_and_writes_nothing(bigboro, tmp_path):
    (tmp_path / "s.toml").write_text(SPEC)
    plan = bigboro("sweep", "s.toml", "--out", "out", "--dry-run", "--json").json
    assert [(p["algorithm"], p["epsilon"], p["chain_time"], p["runs"]) for p in plan["points"]] == [
        ("forward", "1e-10", None, 200),
        ("forward", "1e-20", None, 200),
        ("straight", "1e-6", 0.003, 200),
        ("straight", "1e-6", "optimal", 200),
    ]
    assert "4 points, 800 runs to do" in bigboro("sweep", "s.toml", "--dry-run").out
    assert "--out" in bigboro("sweep", "s.toml").err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("chain_time", "chain-time", "Did you mean 'chain_time'?"),
        ("seed", "Seed", "Did you mean 'seed'?"),
        ("layers", "k", "Did you mean 'layers'?"),
        ("[[series]]", "[[serie]]", "Did you mean 'series'?"),
        ('"optimal"]', '"optimal"]\nseed = 2', "belongs at the top"),
        ("chain_time", "delta", "series 2: straight does not take delta"),
        ('chain_time = [0.003, "optimal"]', "", "straight needs chain_time"),
        ('"optimal"', '"best"', "'best'"),
        ("0.003", "-0.003", "must be positive"),
        ('"1e-6"', "1.5", "epsilon"),
        ('"1e-6"', "nan", "epsilon"),
        ('"1e-6"', "1e-999999999", "out of range"),
        ('"1e-6"', "[]", "empty list"),
        ('"1e-6"', "[[1e-6]]", "epsilon"),
        ('"straight"', "3", "not an algorithm"),
        ('"straight"', "straight", "line 13"),
        ("runs = 2e2", "", "runs is missing"),
        ("2e2", "true", "runs"),
        ("2e2", "2.5", "whole number"),
        ("2e2", "1e12", "whole number"),
        ("layers = 5", 'init = "p.txt"', "both init and core"),
        ("layers = 5", "layers = 2", "at least 3"),
        ("seed = 1", "version = 5", "Upgrade"),
        ("layers = 5", "layers = []", "layers is an empty list"),
        ("layers = 5", "layers = [4, 5, 4.0]", "layers lists 4 more than once"),
        ("layers = 5", "phi = [0.7, 0.70]", "phi lists 0.7 more than once"),
        ("layers = 5", 'layers = [4, "five"]', "'five'"),
        ("layers = 5", "layers = [4, true]", "layers"),
        ("layers = 5", "layers = [4, [5]]", "layers"),
        ("layers = 5", "layers = [4, 2]", "at least 3"),
        ("layers = 5", 'chain = ["circle", 0.1]', "unknown chain"),
        ('"kahle"', '["kahle", "KAHLE"]', "core lists kahle more than once"),
        ('core = "kahle"\nlayers = 5', 'init = "p.txt"\nlayers = [4, 5]', "both init and layers"),
        ('core = "kahle"\nlayers = 5', 'init = ["p.txt", "q.txt"]', "p.txt"),
        ('core = "kahle"\nlayers = 5', 'init = "p*.txt"', "no file matches"),
        ('core = "kahle"\nlayers = 5', "init = []", "init is an empty list"),
        ('core = "kahle"\nlayers = 5', "init = [1]", "must name files"),
        ("layers = 5", "digits = 9", "has digits but no init"),
        ("layers = 5", "layers = [5, 200]", "series 1: layers=200: the packing is too flat"),
        ("layers = 5", f"layers = {[*range(3, 5004)]}\nphi = [0.6, 0.7]", "more than 10000"),
        ("seed = 1", 'engine = "quick"', "unknown engine"),
        ("seed = 1", f"gamma = {[0.1] * 101}\nrattle = {[0] * 101}", "more than 10000 points"),
    ],
    ids=lambda text: text[:40],
)
def test_a_bad_file_is_refused_before_any_work(bigboro, tmp_path, old, new, message):
    (tmp_path / "s.toml").write_text(SPEC.replace(old, new))
    result = bigboro("sweep", "s.toml", "--out", "out")
    assert result.status == 2
    assert message in result.err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_from_windows_read_the_same(tmp_path, encoding):
    (tmp_path / "a.toml").write_text(SPEC)
    (tmp_path / "b.toml").write_text("# Größe\n" + SPEC, encoding, newline="\r\n")
    assert points(tmp_path / "b.toml") == points(tmp_path / "a.toml")


def test_init_is_found_beside_the_file_and_epsilon_keeps_its_digits(tmp_path):
    write_packing(construct(core="boro"), tmp_path / "p.txt")
    text = SPEC.replace('core = "kahle"\nlayers = 5', 'init = "p.txt"')
    (tmp_path / "s.toml").write_text(text.replace("1e-20", "1.00000000000000000001e-20"))
    plan = plan_sweep(tmp_path / "s.toml")
    assert plan.provenance["packing"]["disks"] == 112
    assert plan.points[1].point.epsilon == "1.00000000000000000001e-20"


def test_spellings_of_one_point_merge():
    series = [
        {"algorithm": "straight", "epsilon": "1E-06", "chain_time": "0.010", "runs": 9},
        {"algorithm": Straight(5), "epsilon": np.array([1e-6]), "chain_time": 0.01, "runs": 3},
    ]
    assert [result.runs for result in plan_sweep({"series": series}).points] == [9]


def test_own_algorithms_need_plain_and_distinct_names():
    def spec(*algorithms):
        return {"runs": 1, "series": [{"algorithm": algorithms, "epsilon": 1e-3}]}

    mine = EventChain(lambda collision, draw: 1, name="mine")
    assert [point.algorithm for point in points(spec(mine, Forward()))] == ["mine", "forward"]
    for name in ("=1+1", "forward", "a,b"):
        with pytest.raises(InputError, match="cannot name"):
            points(spec(dataclasses.replace(mine, name=name)))
    with pytest.raises(InputError, match="two algorithms are named"):
        points(spec(mine, dataclasses.replace(mine, rule=lambda collision, draw: 2)))


RULE = """
import numpy as np
from numpy import sqrt
SCALE, TABLE = 2.0, np.array([1.0, 2.0])
class Shift:
    def __init__(self, by): self.by = by
    def __call__(self, x): return x + self.by
shift = Shift(5)
def helper(x): return helper(x - 1) if x in {"a", "b", "c"} else np.sin(x)
def make(power):
    def rule(x, offset=0.25): return shift(SCALE * helper(sqrt(x)) ** power + TABLE[0] - offset)
    return rule
rule = make(3)
"""


def mark(source):
    scope = {"__name__": "script"}
    exec(source, scope)
    return fingerprint("rule", partial(scope["rule"], offset=1))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("= 2.0,", "= 2.5,"),
        ("[1.0", "[1.5"),
        ("np.sin", "np.cos"),
        ("import sqrt", "import cbrt as sqrt"),
        ("make(3)", "make(4)"),
        ("0.25", "0.5"),
        ("- offset", "+ offset"),
        ("Shift(5)", "Shift(6)"),
        ("x + self", "x - self"),
    ],
)
def test_fingerprint_sees_what_a_rule_depends_on(old, new):
    assert mark(RULE.replace(old, new)) != mark(RULE)


def test_fingerprint_ignores_layout_and_process():
    assert mark("# moved down\nunused = 1\n" + RULE) == mark(RULE)
    script = (
        f"{RULE}\nfrom functools import partial\n"
        "from bigboro_jax.storage.fingerprint import fingerprint\n"
        "print(fingerprint('rule', partial(rule, offset=1)))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == mark(RULE)


@pytest.mark.filterwarnings("error::precise.Notice")
def test_precise_engine_keeps_an_epsilon_that_is_no_double(tmp_path):
    series = {"algorithm": "forward", "epsilon": ["1e-5", "1e-400"], "max_steps": 50}
    result = run_sweep({"engine": "precise", "runs": 1, "series": [series]}, tmp_path, workers=1)
    rows = result.runs[["epsilon", "status", "time"]].tolist()
    assert rows == [("1e-5", "budget", 50), ("1e-400", "budget", 50)]


def test_digits_limit_the_trust_in_a_file():
    def plan(**more):
        path = Path(__file__).parents[1] / "geometry" / "cases" / "thinned_mixture.xyz"
        series = {"algorithm": "forward", "epsilon": "1e-6", "runs": 3}
        return read_spec({"packing": {"init": path, **more}, "series": [series]})

    assert [packing.digits for packing in plan(digits=11).packings.values()] == [11]
    with pytest.raises(InputError, match=r"10 decimal places are needed.*has only 8"):
        plan(digits=8)
