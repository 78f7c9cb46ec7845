"""The two files that BigBoro's go-hard-disks writes: its samples and its final configuration."""

from collections.abc import Iterable
from decimal import Decimal

from bigboro_jax.storage.atomic import PathLike, write_text
from precise import Packing
from precise.decimals import arithmetic, unit

Sample = tuple[Decimal, int]  # d, and the number of events so far.


def write_samples(samples: Iterable[Sample], path: PathLike) -> None:
    rows = "".join(f"{distance:f}\t{events}\n" for distance, events in samples)
    write_text(path, "# Maximum nearest-neighbor distance\n" + rows)


def write_final(packing: Packing, path: PathLike) -> None:
    """Write every digit of `packing`, with each coordinate padded to its trusted places."""
    with arithmetic():
        padding = 0 * unit(packing.digits)
        rows = "".join(f"{x + padding:f} {y + padding:f}\n" for x, y in packing.positions)
    header = f"# N={packing.disks}, L={packing.length:f}, sigma={packing.radius:f}\n# x y\n"
    write_text(path, header + rows)
