"""Pictures that correspond to Figures 1 to 3 of Höllmer et al. (arXiv:2109.13343).

Run `python experiments/figures_1_to_3.py`. It also draws packing.png, for the manual.
"""

import math
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Rectangle

import bigboro_jax as bb
from bigboro_jax.plots.figures import save_figure
from bigboro_jax.plots.packings import plot_constraint_graph, plot_mode, plot_packing

OUTPUT = Path(__file__).parent / "output"
LAYERS, PHI = 5, 0.7
DISK, RIM, EDGE, ACCENT = "#cfe0f1", "#5b87b5", "#1d3557", "#d62839"


def half_branch(packing: bb.Packing) -> dict[str, np.ndarray]:
    """Pick the disks A, B and C of the right branch's upper half, with x measured from A_1."""
    half = float(packing.length) / 2
    x, y = (packing.xy - half).T
    x[x < 0.1 - half] += 2 * half  # B_k lies on the edge of the box.
    disks = np.column_stack([x, y])[np.argsort(x)]
    rows = {"A": (3.6, LAYERS), "B": (1.8, LAYERS), "C": (0, LAYERS - 1)}  # height, number
    found = {name: disks[abs(disks[:, 1] - y) < 0.5][-n:] for name, (y, n) in rows.items()}
    return {name: row - [found["A"][0, 0], 0] for name, row in found.items()}


def draw_branch(packing: bb.Packing, detail: Axes, chain: Axes) -> None:
    branch = half_branch(packing)
    for name, disks in branch.items():
        for layer, (x, y) in enumerate(disks, 1):
            detail.add_patch(Circle((x, y), 1, fc=DISK, ec=RIM))
            detail.text(x, y, f"${name}_{layer}$", ha="center", va="center")
    detail.axvline(branch["B"][-1, 0], color=EDGE, ls="--", lw=0.8)
    detail.set(xlim=(-1.2, 10.2), ylim=(-1.2, 5), aspect="equal", xticks=[], yticks=[])
    detail.set_title("Half a branch, up to the edge of the box", fontsize="medium")

    # The geometric chain falls by the factor φ less in each layer, towards g_2^<.
    first, second = branch["A"][:2, 1]
    limit = first - (first - second) / (1 - PHI)
    for name, y in (("g_3", math.sqrt(3) + 2), ("g_2", 2 * math.sqrt(3)), ("g_2^<", limit)):
        chain.axhline(y, color=RIM, lw=0.8)
        chain.text(8.5, y, f"${name}$", va="bottom")
    chain.plot(*branch["A"].T, "o-", color=EDGE)
    chain.set(xlim=(-0.5, 9.2), ylim=(3.32, 3.78), xlabel="$x - x(A_1)$", ylabel="$y$")
    chain.set_title("The convex chain of the A disks", fontsize="medium")


def draw_escape_move(packing: bb.Packing, ax: Axes) -> None:
    inspection = bb.inspect(packing)
    found, side = inspection.escape_move, inspection.critical_range
    if found is None or side is None:
        raise SystemExit("the packing has no escape move")
    for centre in np.delete(packing.xy, found.disk, axis=0) - packing.xy[found.disk]:
        ax.add_patch(Circle(centre, 2, fc=RIM, ec=EDGE, alpha=0.35))
    ax.add_patch(Rectangle((-side, -side), 2 * side, 2 * side, fill=False, ec=EDGE, ls="--"))
    ax.annotate("", found.move, (0, 0), arrowprops={"arrowstyle": "-|>", "color": ACCENT, "lw": 2})
    ax.plot(0, 0, "o", color=ACCENT)
    view = (-2.5 * side, 2.5 * side)
    ax.set(xlim=view, ylim=view, aspect="equal", xlabel="Δx", ylabel="Δy")
    ax.set_title(f"Escape move, $δ_c$ = {side:.4f} (shaded: overlap)", fontsize="medium")


def main() -> None:
    OUTPUT.mkdir(exist_ok=True)
    kahle, core = bb.construct("kahle", layers=LAYERS, phi=PHI), bb.construct("boro", layers=0)

    first = Figure(figsize=(10, 8.3), layout="constrained")
    (a, b), (c, d) = first.subplots(2, 2, height_ratios=(5, 3))
    plot_packing(bb.construct("boro"), a)
    plot_packing(kahle, b)
    draw_branch(kahle, c, d)

    second = Figure(figsize=(13, 4.4), layout="constrained")
    for ax, mode in zip(second.subplots(1, 3), bb.escape_modes(kahle).basis[2:], strict=False):
        plot_mode(kahle, mode, ax)

    third = Figure(figsize=(13, 5), layout="constrained")
    a, b, c = third.subplots(1, 3)
    plot_packing(core, a)
    plot_constraint_graph(core, bb.constraint_graph(core, "0.25"), b)
    draw_escape_move(bb.construct(layers=3, chain="circle"), c)

    for number, figure in enumerate((first, second, third), 1):
        save_figure(figure, OUTPUT / f"figure{number}.png")
    cover = plot_packing(kahle)
    cover.set_title("")
    save_figure(cover, OUTPUT / "packing.png", dpi=100)
    print(f"Wrote figure1.png to figure3.png and packing.png in {OUTPUT}")


if __name__ == "__main__":
    main()
