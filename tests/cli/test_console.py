"""What all commands share: notices, encodings, flags and streams."""

import io
import os
import sys
from importlib import metadata, reload
from pathlib import Path

import numpy as np
import pytest

import bigboro_jax as bb
from bigboro_jax.cli.main import main
from bigboro_jax.numbers.counts import measured
from bigboro_jax.runtime import namesake

GO = "go-hard-disks -init=p -sigma=0.999 -prec=80 -sampling-n=2 -sampling-t=1e-3 -n=56 -seed=1"
posix = pytest.mark.skipif(os.name != "posix", reason="needs /dev")


@pytest.fixture
def call(bigboro):
    """With a small packing in the file p."""
    bb.write_packing(bb.construct(layers=3), "p")
    return lambda line: bigboro(*line.split())


def test_json_lists_the_notices_of_this_call_only(call):
    for _ in range(2):
        done = call("construct --core boro --layers 4 --layers 3 --json")
        twice, loose = done.json["notices"]
        assert "--layers is given twice: '3' replaces '4'" in twice
        assert "not locally stable" in loose
        assert done.err == f"notice: {twice}\nnotice: {loose}\n"
    assert call("construct --phi 0.70 --layers 3 --phi=.7 --json").json["notices"] == []
    assert "--seed is given twice" in call(f"{GO} --seed 2").err


@pytest.mark.parametrize("encoding", ["ascii", "cp1252", "utf-8"])
def test_a_result_is_printed_in_any_encoding(call, monkeypatch, encoding):
    def printed(line):
        stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
        with monkeypatch.context() as patch, pytest.raises(SystemExit) as stop:
            patch.setattr(sys, "stdout", stream)
            main(line.split())
        assert stop.value.code == 0
        return stream.buffer.getvalue()

    assert b"--epsilon" in printed("escape --help")
    assert "Wrote ε".encode(encoding, "backslashreplace") in printed("convert p ε")
    if sys.platform == "linux":
        assert b"Wrote \\udcff" in printed("convert p \udcff")


def test_version(call):
    assert bb.__version__ == metadata.version("bigboro-jax")
    for line in "--version", "construct --version", "modes --version", "modes --vers":
        assert (call(line).status, call(line).out) == (0, f"bigboro-jax {bb.__version__}\n")
    assert os.listdir() == ["p"]


def test_abbreviations_letter_case_and_bigboros_bisection(call):
    for bisection in "0", "-5":
        assert call(f"construct --lay 3 --co=KAHLE --b {bisection} --f --lay").status == 0
        assert Path("--lay").read_text() == Path("p").read_text()
    assert call("construct --core Kahle --layers 3 --json").json["file"] == "kahle_Layers3.txt"
    assert "--c could be --core or --chain" in call("construct --c boro").err


def test_a_sweep_file_with_a_number_for_chain_points_to_chain_time(call):
    Path("s.toml").write_text('[[series]]\nalgorithm = "straight"\nchain = 0.03\n')
    assert "write chain_time = 0.03" in call("sweep s.toml --dry-run").err


def test_empty_names_and_negative_numbers_mean_none(call):
    assert call("construct --layers 3 --file= --plot= --json").json["file"] is None
    assert call("modes p --file= --plot= --json").json["modes"] == 12
    assert call(f"{GO} -file= -final=").status == 0
    assert os.listdir() == ["p"]
    call(f"{GO} -file=a")
    call(f"{GO} -file=b -chain=-1 -rattle -0.5")
    assert Path("a").read_text() == Path("b").read_text()


@posix
def test_a_file_on_standard_output_is_appended_and_stands_alone(call):
    def redirected(line):
        Path("log").write_text("kept\n")
        saved = os.dup(1)
        with open("log", "a") as log:
            os.dup2(log.fileno(), 1)
        try:
            done = call(line)
        finally:
            os.dup2(saved, 1)
            os.close(saved)
        assert (done.status, done.out, done.err[:5]) == (0, "", "Wrote")
        kept, rest = Path("log").read_text().split("\n", 1)
        assert kept == "kept"
        return rest

    assert redirected("construct --layers 3 --file /dev/stdout") == Path("p").read_text()
    assert np.loadtxt(redirected("modes p --file=/dev/stdout").splitlines()).shape == (12, 112)
    assert np.loadtxt(redirected(f"{GO} -file=/dev/fd/1").splitlines()).shape == (2, 2)
    assert "--json" in call("construct --file /dev/stdout --json").err


@posix
def test_dev_null_stays_a_device(call):
    assert call("convert p /dev/null").status == 0
    assert call(f"{GO} -file=/dev/null -final=/dev/null").status == 0
    assert Path("/dev/null").is_char_device()


@pytest.mark.parametrize("command", ["escape", "crosscheck", "run --steps 1"])
def test_a_number_for_chain_points_to_chain_time(call, command):
    done = call(f"{command} --algorithm straight --epsilon 1e-3 --chain 0.03")
    assert (done.status, "write --chain-time 0.03" in done.err) == (2, True)


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (8033.805, 9412.0, "8000 ± 9400"),
        (6.901074, 0.00234, "6.9011 ± 0.0023"),
        (3.21e25, 4.4e24, "(3.21 ± 0.44)e25"),
        (0.65, None, "0.65"),
        (0.65, 0.0, "0.65 ± 0"),
    ],
)
def test_a_value_is_rounded_like_its_error(value, error, text):
    assert measured(value, error) == text


@pytest.mark.parametrize("name", ["precise.py", "precise/__init__.py"])
def test_a_module_that_hides_ours_is_named(tmp_path, monkeypatch, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("raise SystemExit" if name == "precise.py" else "")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "precise")
    with pytest.raises(ImportError, match="another module named `precise`") as error:
        reload(namesake)
    assert str(tmp_path / name) in str(error.value)
