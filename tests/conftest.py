import json
import os
import signal
from pathlib import Path
from types import SimpleNamespace

import pytest

from bigboro_jax.cli.main import main

_BESIDE = Path(__file__).parents[2] / "shared" / "reference"
REFERENCE = Path(os.environ.get("BIGBORO_REFERENCE", _BESIDE))


def pytest_configure():
    # A shell's background job ignores SIGINT, and so would the programs that the tests interrupt.
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def reference():
    """Data from BigBoro 1.0, which its licence keeps out of this repository."""
    if not REFERENCE.is_dir():
        pytest.skip("BigBoro's reference data is not installed")
    return REFERENCE


@pytest.fixture
def bigboro(capsys, tmp_path, monkeypatch):
    """Run the program in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        record = json.loads(out) if "--json" in arguments and out else None
        return SimpleNamespace(status=stop.value.code, out=out, err=err, json=record)

    return call
