from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest

from precise import Packing, construct, proximity, refine
from precise.pairs import close_pairs, closest_pair


def scattered(disks, length):
    xy = np.random.default_rng(disks).uniform(0, length, (disks, 2))
    return Packing(tuple(tuple(map(Decimal, point)) for point in xy), Decimal(length), 14)


@pytest.mark.parametrize(("disks", "length"), [(1, 2), (2, 1), (3, 4), (3, 1000), (300, 30)])
def test_the_tree_finds_the_same_pairs_as_comparing_all(disks, length, monkeypatch):
    packing = scattered(disks, length)
    expected = close_pairs(packing, 2.9), closest_pair(packing)
    monkeypatch.setattr(proximity, "_FEW", 0)
    assert (close_pairs(packing, 2.9), closest_pair(packing)) == expected


@pytest.mark.parametrize("few", [0, 10**6])
def test_either_search_keeps_the_disk_order_in_a_refinement(few, monkeypatch):
    monkeypatch.setattr(proximity, "_FEW", few)
    coarse, fine = construct(precision=14), construct(precision=60)
    backwards = replace(coarse, positions=coarse.positions[::-1])
    assert refine(backwards, 60).positions == fine.positions[::-1]
