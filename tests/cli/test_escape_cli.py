import json
import os
import re
import signal
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pytest

import bigboro_jax as bb
from bigboro_jax.escape.job import escape_job

FORWARD = "--algorithm", "forward", "--runs", "3"


def test_json_has_the_documented_keys_and_the_librarys_numbers(bigboro):
    done = bigboro("escape", *FORWARD, "--epsilon", "1e-30", "--max-steps", "1e6", "--json")
    result = bb.escape_times(bb.construct(), bb.Forward(), 1e-30, runs=3)
    assert done.json["times"] == result.times.tolist()
    assert done.json["status"] == ["escaped"] * 3
    assert done.json["median"] == result.median
    assert done.json["median_interval"] == [None, None]
    assert done.json["steps"] == sum(done.json["times"])
    assert done.json["seconds"] > 0
    assert done.json["cpu_seconds"] > 0
    assert done.json["notices"] == []
    assert "interval needs at least 6 runs" in bigboro("escape", *FORWARD, "--epsilon", "1e-3").out


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--algorithm forward --epsilon 0", "between 0 and 1"),
        ("--algorithm forward --epsilon -1e-3", "between 0 and 1"),
        ("--algorithm forward --epsilon 1", "between 0 and 1"),
        (f"--algorithm forward --epsilon 0.{'9' * 400}", "between 0 and 1"),
        ("--algorithm forward --epsilon 1e-20 --gamma 1e-17", "rounding"),
        ("--algorithm forward --epsilon nan", "finite number"),
        ("--algorithm forward --epsilon 1e-301", "precise engine"),
        ("--algorithm forward --epsilon 1e-999999999 --engine precise", "no engine"),
        ("--algorithm metropolis-cross --epsilon 1e-3", "needs delta"),
        ("--algorithm metropolis-square --epsilon 1e-3 --delta 0", "positive"),
        ("--algorithm straight --epsilon 1e-3", "needs chain_time"),
        ("--algorithm straight --epsilon 1e-3 --chain-time -1", "positive"),
        ("--algorithm straight --epsilon 1e-3 --chain-time 1 --turn 180", "one axis"),
        ("--algorithm forward --epsilon 1e-3 --delta 0.1", "does not take delta"),
        ("--algorithm forward --epsilon 1e-3 --refresh 0.1", "does not take refresh"),
        ("--algorithm metropolis-global --epsilon 1e-3 --delta 1", "no parameter"),
        ("--algorithm newtonian --epsilon 1e-3 --refresh 2", "probability"),
        ("--algorithm froward --epsilon 1e-3", "unknown algorithm"),
        ("--algorithm forward --epsilon 1e-3 --layers 2", "3"),
        ("--algorithm forward --epsilon 1e-3 --phi 1", "phi"),
        ("--algorithm forward --epsilon 1e-30 --layers 100", "too flat"),
        ("--algorithm forward --epsilon 1e-3 --runs 1.5", "whole number"),
        ("--algorithm forward --epsilon 1e-3 --runs 1e999999999", "whole number"),
        ("--algorithm forward --epsilon 1e-3 --seed -1", "seed"),
        ("--algorithm forward --epsilon 1e-3 --workers 0", "workers"),
        ("--algorithm forward --epsilon 1e-3 --workers 4097", "from 1 to 4096"),
        ("--algorithm forward --epsilon 1e-5000 --engine precise", "at least 1e-4999"),
        ("--algorithm forward --epsilon 1e-99999999999999999999", "out of range"),
        ("--algorithm forward --epsilon 1e-3 --rattle 2e-3", "overlap"),
        ("--algorithm forward --epsilon 1e-3 --bits 200", "precise"),
        ("--algorithm forward --epsilon 1e-30 --engine precise --bits 100", "at least"),
        ("--algorithm forward --epsilon 1e-3 --init none.txt", "cannot read"),
        ("--algorithm forward --epsilon 1e-3 --init none.txt --core boro", "both"),
    ],
)
def test_bad_input_is_refused_by_name(bigboro, arguments, cause):
    done = bigboro("escape", *arguments.split())
    assert (done.status, done.out) == (2, "")
    assert cause in done.err


def test_a_file_is_rebuilt_or_refused_when_it_has_too_few_digits(bigboro):
    packing = bb.construct(precision=16)
    bb.write_packing(packing, "described.txt")
    Path("bare.txt").write_text("".join(f"{x} {y}\n" for x, y in packing.positions))
    bare = "--init", "bare.txt", "--length", packing.length

    rebuilt = bigboro("escape", *FORWARD, "--epsilon", "1e-30", "--init", "described.txt")
    assert rebuilt.status == 0
    assert "rebuilt" in rebuilt.err
    refused = bigboro("escape", *FORWARD, "--epsilon", "1e-30", *bare)
    assert refused.status == 2
    assert "34 decimal places are needed" in refused.err
    assert bigboro("escape", *FORWARD, "--epsilon", "1e-8", *bare).status == 0


def test_overlapping_input_is_refused(bigboro):
    Path("heap.txt").write_text("1.0 1.0\n2.5 1.0\n6.0 6.0\n")
    done = bigboro("escape", *FORWARD, "--epsilon", "1e-3", "--init", "heap.txt", "--length", 10)
    assert done.status == 2
    assert "overlap" in done.err


def test_the_notice_of_long_moves_starts_at_the_critical_range():
    def job(delta):
        return escape_job(bb.construct(), bb.MetropolisSquare(delta), "1e-4")

    with warnings.catch_warnings(action="error"):
        job(0.017)
    with pytest.warns(bb.Notice, match="non-local"):
        job(0.0172)


@pytest.mark.slow
@pytest.mark.parametrize(("delta", "noticed"), [(0.017, False), (0.0172, True), (30, True)])
def test_a_range_above_the_critical_one_runs_with_a_notice(bigboro, delta, noticed):
    options = "--algorithm", "metropolis-square", "--epsilon", "1e-4", "--runs", 2
    done = bigboro("escape", *options, "--delta", delta, "--json")
    assert done.json["status"] == ["escaped"] * 2
    assert ("non-local" in done.err) == noticed


def python(script, folder):
    (folder / "script.py").write_text(script)
    done = subprocess.run([sys.executable, "script.py"], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_an_unguarded_script_keeps_its_own_jax_mpmath_and_environment(tmp_path):
    script = """
import json, os, jax, mpmath
jax.numpy.ones(2).sum()
mpmath.mp.dps = 7
before = dict(os.environ), dict(jax.config.values)
import bigboro_jax as bb
result = bb.escape_times(bb.construct(), bb.Forward(), epsilon="1e-30", runs=3)
assert before == (dict(os.environ), dict(jax.config.values))
print(json.dumps([result.times.tolist(), str(jax.numpy.ones(1).dtype), mpmath.mp.dps]))
"""
    times = bb.escape_times(bb.construct(), bb.Forward(), "1e-30", runs=3).times.tolist()
    assert json.loads(python(script, tmp_path)) == [times, "float32", 7]


def alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("sign", [signal.SIGINT, signal.SIGKILL])
def test_stopping_the_program_leaves_no_worker(sign):
    endless = "escape --algorithm straight --chain-time 1 --epsilon 1e-30 --max-steps 1e15"
    command = [sys.executable, "-m", "bigboro_jax", *endless.split(), "--workers", "2"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, start_new_session=True) as program:
        workers = []
        while len(workers) < 2 and program.poll() is None:
            lists = Path(f"/proc/{program.pid}/task").glob("*/children")
            workers = " ".join(path.read_text() for path in lists).split()
            time.sleep(0.1)
        time.sleep(3)
        os.killpg(program.pid, sign)
        assert b"Traceback" not in program.communicate(timeout=60)[1]
    assert program.returncode in (130, -signal.SIGKILL)
    assert len(workers) == 2
    for _ in range(100):
        time.sleep(0.1 * any(map(alive, workers)))
    assert not any(map(alive, workers))


@pytest.mark.parametrize(
    ("stopped", "reason"), [(1, "a run was stopped below it"), (3, "half or more did not escape")]
)
def test_an_unknown_median_gives_its_reason(stopped, reason):
    from bigboro_jax.statistics.estimates import censored_median

    times, status = np.arange(1, 6), np.array(["budget"] * stopped + ["escaped"] * (5 - stopped))
    median, interval = censored_median(times, status == "escaped")
    result = bb.EscapeResult(times, status, median, interval, 15, 1.0, {})
    assert f"unknown, as {reason}" in str(result)


@pytest.mark.parametrize("command", ["escape", "watch", "run", "crosscheck", "construct"])
def test_help_gives_each_flag_a_heading(bigboro, command):
    text = bigboro(command, "--help").out
    assert text.index("\nPacking:\n") < text.index("  --layers") < text.index("\nOutput:\n")
    assert set(re.findall(r"^  (-[-\w]+)", text.split("\nOther:\n")[1], re.M)) <= {
        "-h",
        "--version",
    }
