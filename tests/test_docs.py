"""Every `python` block, and every `bigboro` line of a `sh` block, runs. A page is one script."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
# These pages compile kernels of their own, which takes long.
COMPILING = {"extending.md", "numerics.md", "tutorial.md"}
# This page configures JAX, which must happen before JAX first computes.
OWN_PROCESS = {"extending.md"}
BLOCK = re.compile(r"^```(python|sh|toml)\n(.*?)^```", re.M | re.S)


@pytest.mark.filterwarnings("ignore::precise.Notice")
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.name in COMPILING))
        for page in PAGES
        if BLOCK.search(page.read_text())
    ],
)
def test_examples_run(bigboro, page):
    blocks = BLOCK.findall(page.read_text())
    if page.name in OWN_PROCESS:
        script = "".join(text for language, text in blocks if language == "python")
        done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        blocks = [block for block in blocks if block[0] != "python"]
    names = {"__name__": "__main__"}
    for language, text in blocks:
        if language == "python":
            exec(compile(text, page.name, "exec"), names)
        elif language == "toml":
            Path("sweep.toml").write_text(text)
        else:
            for line in re.findall(r"^bigboro (.*)", text.replace("\\\n", ""), re.M):
                done = bigboro(*shlex.split(line, comments=True))
                assert done.status == 0, (line, done.err)
