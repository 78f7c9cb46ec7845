"""The sweep that these tests share, and how they read its folder."""

# One kernel throughout, since every new process takes seconds to trace each.
SPEC = """seed = 7
runs = 24
search_runs = 3

[[series]]
algorithm = "forward"
epsilon = ["1e-6", "1e-10", "1e-20", "1e-30"]

[[series]]
algorithm = "forward"
epsilon = "1e-6"
chain_time = "optimal"
"""
SWEEP = ("-m", "bigboro_jax", "sweep", "s.toml", "--out", "out")


def table(folder):
    return (folder / "runs.csv").read_bytes()


def journal(folder):
    path = folder / "journal.txt"
    return path.read_bytes().splitlines(keepends=True) if path.exists() else []
