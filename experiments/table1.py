"""Table 1 of Höllmer et al. (arXiv:2109.13343), recomputed beside the published values.

Run `python experiments/table1.py`. The last row takes two minutes; `--max-layers 100` skips it.
"""

import argparse
import warnings
from decimal import Decimal
from pathlib import Path

import bigboro_jax as bb
from bigboro_jax.precise import deficit_angle

OUTPUT = Path(__file__).parent / "output"
COLUMNS = ("η Böröczky", "±", "η Kahle", "±", "circle (°)", "geometric (°)")
PUBLISHED = {
    5: "0.3957 3.1e-4 0.4660 4.3e-4 8.3e-1 3.8e-1",
    6: "0.3625 2.9e-4 0.4204 3.9e-4 5.3e-1 2.5e-1",
    7: "0.3338 2.6e-4 0.3820 3.3e-4 3.8e-1 1.8e-1",
    8: "0.3089 2.2e-4 0.3496 2.8e-4 2.8e-1 1.3e-1",
    9: "0.2873 1.9e-4 0.3219 2.4e-4 2.2e-1 9.9e-2",
    10: "0.2683 1.7e-4 0.2982 2.1e-4 1.7e-1 7.6e-2",
    15: "0.2010 9.5e-5 0.2171 1.1e-4 7.3e-2 2.2e-2",
    20: "0.1604 6.0e-5 0.1704 6.7e-5 4.1e-2 7.0e-3",
    30: "0.1141 3.0e-5 0.1190 3.2e-5 1.8e-2 7.4e-4",
    50: "0.0722 1.2e-5 0.0741 1.2e-5 6.3e-3 8.5e-6",
    100: "0.0376 3.1e-6 0.0381 3.2e-6 1.6e-3 1.2e-10",
    1000: "0.0039 3.3e-8 0.0039 3.3e-8 1.5e-5 7.4e-98",
}


def density_window(core: str, layers: int) -> list[str]:
    """The midpoint and half-width of the densities at φ = 0.0001 and φ = 0.9."""
    with warnings.catch_warnings():
        # At φ = 0.0001 the Böröczky core is not locally stable; the paper's window includes it.
        warnings.simplefilter("ignore", bb.Notice)
        ends = [
            bb.construct(core, "geometric", layers, phi, 20).density for phi in ("0.0001", "0.9")
        ]
    return [f"{sum(ends) / 2:.4f}", f"{Decimal(abs(ends[0] - ends[1]) / 2):.1e}"]


def row(layers: int) -> list[str]:
    packings = (bb.construct("kahle", chain, layers, "0.8") for chain in ("circle", "geometric"))
    angles = [f"{deficit_angle(packing):.1e}" for packing in packings]
    return density_window("boro", layers) + density_window("kahle", layers) + angles


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--max-layers", type=int, default=1000)
    most = parser.parse_args().max_layers
    lines = [f"| k | {' | '.join(COLUMNS)} |", "| --- " * (len(COLUMNS) + 1) + "|"]
    print("Each cell: ours (published).", *lines, sep="\n")
    agree = []
    for layers in (layers for layers in PUBLISHED if layers <= most):
        cells = list(zip(row(layers), PUBLISHED[layers].split(), strict=True))
        agree += [Decimal(ours) == Decimal(theirs) for ours, theirs in cells]
        lines.append(f"| {layers} | {' | '.join(f'{a} ({b})' for a, b in cells)} |")
        print(lines[-1], flush=True)
    print(f"{sum(agree)} of {len(agree)} entries agree to every printed digit.")
    OUTPUT.mkdir(exist_ok=True)
    (OUTPUT / "table1.md").write_text("\n".join(lines) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
