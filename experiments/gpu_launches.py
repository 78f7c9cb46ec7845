"""Run `benchmarks/gpu_launches.py`, for those who call it by this path."""

import os
import sys
from pathlib import Path

script = Path(__file__).parent / "benchmarks" / Path(__file__).name
os.execv(sys.executable, [sys.executable, script, *sys.argv[1:]])
