"""What `Packing.radius` and `Packing.length` hold if one number cannot describe the packing.

These objects carry the radii or the cell vectors through `dataclasses.replace`. They refuse to act
as a number, so that code which assumes equal disks or a square cannot give a wrong result.
"""

from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from numbers import Number
from typing import ClassVar, NoReturn

from precise.boxes import Box
from precise.errors import InputError


class _NoNumber:
    refusal: ClassVar[str]

    def _refuse(self, *_: object) -> NoReturn:
        raise InputError(self.refusal)

    __float__ = __int__ = __neg__ = __abs__ = __lt__ = __le__ = __gt__ = __ge__ = _refuse
    __add__ = __sub__ = __mul__ = __truediv__ = __mod__ = __pow__ = _refuse
    __radd__ = __rsub__ = __rmul__ = __rtruediv__ = __rmod__ = _refuse

    def __ne__(self, other: object) -> bool:
        # After `radius != 1`, code would go on to replace the radii by one. `==` must not refuse,
        # since packings are compared with it.
        return self._refuse() if isinstance(other, Number) else not self == other

    def __format__(self, spec: str) -> str:
        return self._refuse() if spec else repr(self)

    def __getattr__(self, name: str) -> NoReturn:
        if not name.startswith("_") and hasattr(Decimal, name):
            self._refuse()
        raise AttributeError(name)


@dataclass(frozen=True, repr=False)
class UnequalRadii(_NoNumber):
    radii: tuple[Decimal, ...]

    refusal = (
        "this needs equal disks, but the packing has several radii. In Python they are in "
        "`packing.radii`."
    )

    @cached_property
    def limits(self) -> tuple[Decimal, Decimal]:
        return min(self.radii), max(self.radii)

    def __repr__(self) -> str:
        return "<radii from {:.6g} to {:.6g}>".format(*map(float, self.limits))


@dataclass(frozen=True, repr=False)
class CellVectors(_NoNumber):
    box: Box

    refusal = (
        "this needs a square box, but the packing's box is not square. In Python its cell vectors "
        "are in `packing.box`."
    )

    def __repr__(self) -> str:
        (width, _), (tilt, height) = (map(float, vector) for vector in self.box)
        return f"<cell vectors ({width:.6g}, 0) and ({tilt:.6g}, {height:.6g})>"
