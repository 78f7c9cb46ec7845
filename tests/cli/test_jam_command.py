from pathlib import Path

import pytest

import bigboro_jax as bb

START = "--disks", 24, "--radii", "1,1.4", "--aspect", 0.8, "--seed", 2


@pytest.mark.parametrize("name", ["a.txt", "a.xyz"])
def test_the_file_holds_the_packing_of_the_library(bigboro, name):
    made = bigboro("jam", *START, "--thin", "--precision", 40, "--file", name, "--json").json
    jammed = bb.jam(disks=24, radii=(1, 1.4), aspect=0.8, seed=2, precision=40)
    assert bb.read_packing(name) == bb.thin(jammed, seed=2)
    assert bigboro("inspect", name, "--json").json.items() <= made.items()
    assert (made["locally_stable"], made["opens"], made["notices"]) == (True, True, [])
    assert made["jammed"]["density"] == jammed.density


def test_a_jammed_file_with_its_forces_and_picture(bigboro):
    assert "24 disks jammed" in bigboro("jam", *START, "--plot", "a.svg").out
    assert "contact forces" in Path("a.svg").read_text()
    found = bigboro("inspect", "jammed_24_seed2.txt", "--graph", "--json").json
    assert (found["backbone_stable"], found["length"], found["radius"]) == (True, None, None)
    assert len(found["contact_forces"]) == len(found["contact_graph"]) == found["contacts"]
    assert min(found["contact_forces"]) > 0
    again = bigboro("jam", "--init", "jammed_24_seed2.txt", "--file", "", "--json").json
    assert (again["file"], again["rattlers"]) == (None, found["rattlers"])
    assert again["density"] == pytest.approx(found["density"], rel=1e-14)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("", "one start"),
        ("--init a.txt --disks 8", "one start"),
        ("--init a.txt --radii 1,2", "its own"),
        ("--disks 8 --radius 2", "give --radii"),
        ("--init a.txt --file a.txt", "a.txt"),
        ("--disks 8 --plot a.bmp", "cannot draw"),
    ],
)
def test_bad_flags_write_nothing(bigboro, line, words):
    bb.write_packing(bb.construct(), "a.txt")
    done = bigboro("jam", *line.split())
    assert (done.status, words in done.err) == (2, True)
    assert [path.name for path in Path().iterdir()] == ["a.txt"]


def test_a_default_name_replaces_no_other_packing(bigboro):
    def jam(*flags):
        return bigboro("jam", *flags, "--json").json

    assert jam(*START)["file"] == "jammed_24_seed2.txt"
    first = Path("jammed_24_seed2.txt").read_text()
    for _ in range(2):
        other = jam("--disks", 24, "--radii", "1,1.3", "--seed", 2)
        assert other["file"] == "jammed_24_seed2.1.txt" and "is kept" in other["notices"][0]
    assert Path("jammed_24_seed2.txt").read_text() == first
    assert jam(*START)["file"] == "jammed_24_seed2.txt"
    Path("start.txt").write_text(first)
    assert jam("--init", "start.txt", "--seed", 2)["file"] == "jammed_start_seed2.txt"


def test_too_few_places_to_confirm_the_stability_are_named(bigboro):
    command = "jam", "--disks", 30, "--radii", "1,1.4", "--file", "a.txt"
    for places, confirmed in (3, False), (20, True):
        assert ("needs more places" in bigboro(*command, "--precision", places).out) != confirmed
        assert bigboro("inspect", "a.txt", "--json").json["backbone_stable"] is confirmed
