"""Which code made a run, as sweep folders and checkpoints record it."""

VERSION = "0.2.0"  # of the package. The build reads it here, so a checkout needs no installation.
# Raise it whenever a seed gives other runs. `test_revision.py` pins some, and so tells.
REVISION = "5"
