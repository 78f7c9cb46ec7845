"""Start-up time is mostly imports, so these tests pin which packages each process loads."""

import json
import subprocess
import sys

import pytest

SLOW = {"distributed", "jax", "matplotlib", "mpmath", "rich", "scipy"}
ESCAPE = "escape --algorithm forward --runs 2 --workers 1 --epsilon"
SCRIPT = """
import json, sys
from bigboro_jax.cli.main import main
from bigboro_jax.runtime import pool

def loaded():
    return [name.partition(".")[0] for name in sys.modules]

statuses = []
for command in sys.argv[1:]:
    try:
        main(command.split())
    except SystemExit as stop:
        statuses.append(stop.code)
here, worker = loaded(), None
if pool._idle[False]:
    with pool.worker_pool(1) as same:
        worker = same.submit(loaded).result()
print(json.dumps([statuses, here, worker]))
"""


@pytest.fixture
def imports(tmp_path):
    """The slow packages in a fresh program and in its worker (None if it has none)."""

    def after(*commands, status=0):
        call = [sys.executable, "-c", SCRIPT, *commands]
        done = subprocess.run(call, cwd=tmp_path, capture_output=True, text=True, check=True)
        statuses, here, worker = json.loads(done.stdout.splitlines()[-1])
        assert statuses == [status] * len(commands), done.stderr
        return SLOW & set(here), worker and SLOW & set(worker)

    return after


def test_help_imports_nothing_slow(imports):
    assert imports("--help", "escape --help") == (set(), None)


def test_packing_commands_import_no_jax_and_only_modes_imports_scipy(imports):
    assert imports("construct --file p", "inspect p", "convert p p.xyz") == ({"mpmath"}, None)
    assert imports("modes p") == ({"mpmath", "scipy"}, None)


def test_a_fast_escape_imports_mpmath_in_the_program_and_jax_in_the_worker(imports):
    # At 1e-60 the packing is rebuilt with more digits.
    assert imports(f"{ESCAPE} 1e-10", f"{ESCAPE} 1e-60") == ({"mpmath"}, {"jax"})


def test_a_precise_escape_imports_no_jax(imports):
    assert imports(f"{ESCAPE} 1e-2 --engine precise") == ({"mpmath"}, {"mpmath"})


def test_bad_input_starts_no_worker(imports):
    assert imports(f"{ESCAPE} 1e-3 --rattle 1", status=2) == ({"mpmath"}, None)
