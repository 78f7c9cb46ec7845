"""Keep `ulimit -f` from damaging the installation.

Python 3.11 does not notice that the limit has cut a bytecode file short, and every later import of
that module fails. So under a small limit no bytecode is written from this import on.
"""

import sys

LARGEST_FILE = 2**24  # bytes, which is far above any bytecode file

if sys.platform != "win32":
    import resource

    if 0 <= resource.getrlimit(resource.RLIMIT_FSIZE)[0] < LARGEST_FILE:
        sys.dont_write_bytecode = True
