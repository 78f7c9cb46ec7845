"""Rattlers, and the backbone that is left without them."""

from collections.abc import Iterable
from decimal import Decimal

from precise import Packing
from precise.contacts import contacts, deficit_angle, exact_recipe, is_locally_stable
from precise.memo import remembered
from precise.openings import opening
from precise.packing import Point
from precise.pairs import Pair


class ContactNetwork:
    """The contacts of a set of disks, from which disks can be removed."""

    def __init__(self, disks: int, pairs: Iterable[Pair]) -> None:
        self.kept = set(range(disks))
        self._partners: list[list[tuple[int, Point]]] = [[] for _ in range(disks)]
        for i, j, dx, dy in pairs:
            self._partners[i].append((j, (dx, dy)))
            self._partners[j].append((i, (dx.copy_negate(), dy.copy_negate())))

    def neighbours(self, disk: int) -> set[int]:
        return {other for other, _ in self._partners[disk] if other in self.kept}

    def holds(self, disk: int, least_deficit: Decimal) -> bool:
        """Say whether the disk's opening angle is below 180° by more than `least_deficit`."""
        vectors = [vector for other, vector in self._partners[disk] if other in self.kept]
        return opening(vectors).deficit > least_deficit

    def remove_rattlers(self, least_deficit: Decimal) -> None:
        """Remove each disk that is not held, and then those that only such disks held."""
        doubtful = set(self.kept)
        while doubtful:
            if not self.holds(disk := doubtful.pop(), least_deficit):
                self.kept.remove(disk)
                doubtful |= self.neighbours(disk)


def doubtful_angle(packing: Packing) -> Decimal:
    """Return the deficit angle, in degrees, that the packing's digits cannot tell from 0."""
    return Decimal(0) if exact_recipe(packing) else packing.angle_tolerance


@remembered
def rattlers(packing: Packing) -> tuple[int, ...]:
    """Return the disks outside the backbone, which is the largest locally stable set of disks."""
    if is_locally_stable(packing, deficit_angle(packing)):
        return ()
    if not (pairs := contacts(packing)):
        return tuple(range(packing.disks))
    network = ContactNetwork(packing.disks, pairs)
    network.remove_rattlers(doubtful_angle(packing))
    return tuple(disk for disk in range(packing.disks) if disk not in network.kept)


def subset(packing: Packing, disks: Iterable[int]) -> Packing:
    """Return the packing that has only these disks, in their original order."""
    if len(kept := sorted(disks)) == packing.disks:
        return packing
    points, radii = [packing.positions[i] for i in kept], [packing.radii[i] for i in kept]
    return Packing.exactly(points, packing.box, packing.digits, radii)
