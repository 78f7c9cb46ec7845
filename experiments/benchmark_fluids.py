"""The speed and memory of `run`, as ratios to baselines that are measured in the same run.

Run `python experiments/benchmark_fluids.py [PART ...]`. It needs a C compiler and an idle machine.
"""
