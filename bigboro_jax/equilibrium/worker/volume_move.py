"""The volume move of the NPT ensemble (section 4.2.2 of the paper)."""

import math
from collections.abc import Callable

from scipy.special import gammaincc, gammainccinv


def draw_volume(disks: int, pressure: float, cut: float, draw: Callable[[], float]) -> float:
    """V from the weight V^N exp(−βPV) above `cut`, with βP = `pressure`."""
    shape, lowest = disks + 1, pressure * cut
    if lowest < shape + math.sqrt(shape):
        return max(cut, gammainccinv(shape, (1 - draw()) * gammaincc(shape, lowest)) / pressure)
    # Far out the gamma tail underflows, but its tangent exponential is a tight envelope.
    rate = 1 - disks / lowest
    while True:
        excess = -math.log(1 - draw()) / rate / lowest
        if math.log(1 - draw()) <= disks * (math.log1p(excess) - excess):
            return cut * (1 + excess)
