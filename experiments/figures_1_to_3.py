"""Pictures that correspond to Figures 1 to 3 of Höllmer et al. (arXiv:2109.13343).

Run `python experiments/figures_1_to_3.py`. It also draws packing.png, for the manual.
"""

import math
from decimal import Decimal
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Rectangle
from mpmath import MPContext

from bigboro_jax.geometry.constraints import constraint_graph
from bigboro_jax.geometry.modes import escape_modes
from bigboro_jax.geometry.stability import escape_move
from bigboro_jax.plots.figures import save_figure
from bigboro_jax.plots.packings import (
    ACCENT,
    DISK,
    EDGE,
    RIM,
    plot_constraint_graph,
    plot_mode,
    plot_packing,
)
from precise import Packing, construct
from precise.branch import solve_branch
from precise.construction import make_recipe

OUTPUT = Path(__file__).parent / "output"


def boro_core() -> Packing:
    """The Böröczky core alone, in the box that just encloses it."""
    root, corner = math.sqrt(2), 2 + (math.sqrt(6) + math.sqrt(2)) / 2
    seeds = [(root, 0), (2 + root, 0), (corner, corner - 2), (corner, corner)]
    signs = [(s, t) for s in (1, -1) for t in (1, -1)]
    places = {(s * u, t * v) for x, y in seeds for u, v in ((x, y), (y, x)) for s, t in signs}
    positions = tuple((Decimal(x + corner + 1), Decimal(y + corner + 1)) for x, y in sorted(places))
    return Packing(positions, Decimal(2 * corner + 2), digits=14)


def draw_branch(detail: Axes, chain: Axes) -> None:
    branch = solve_branch(MPContext(), make_recipe("kahle", "geometric", 5, "0.7"))
    for name, disks in (("A", branch.a), ("B", branch.b), ("C", branch.c)):
        for layer, (x, y) in enumerate(np.array(disks, dtype=float), 1):
            detail.add_patch(Circle((x, y), 1, fc=DISK, ec=RIM))
            detail.text(x, y, f"${name}_{layer}$", ha="center", va="center")
    detail.axvline(float(branch.b[-1][0]), color=EDGE, ls="--", lw=0.8)
    detail.set(xlim=(-1.2, 10.2), ylim=(-1.2, 5), aspect="equal", xticks=[], yticks=[])
    detail.set_title("Half a branch, up to the edge of the box", fontsize="medium")

    g2 = 2 * math.sqrt(3)
    for name, y in (("g_3", math.sqrt(3) + 2), ("g_2", g2), ("g_2^<", g2 - float(branch.delta))):
        chain.axhline(y, color=RIM, lw=0.8)
        chain.text(8.5, y, f"${name}$", va="bottom")
    chain.plot(*np.array(branch.a, dtype=float).T, "o-", color=EDGE)
    chain.set(xlim=(-0.5, 9.2), ylim=(3.32, 3.78), xlabel="$x - x(A_1)$", ylabel="$y$")
    chain.set_title("The convex chain of the A disks", fontsize="medium")


def draw_escape_move(packing: Packing, ax: Axes) -> None:
    found = escape_move(packing)
    if found is None:
        raise SystemExit("the packing has no escape move")
    for centre in np.delete(packing.xy, found.disk, axis=0) - packing.xy[found.disk]:
        ax.add_patch(Circle(centre, 2, fc=RIM, ec=EDGE, alpha=0.35))
    side = found.range
    ax.add_patch(Rectangle((-side, -side), 2 * side, 2 * side, fill=False, ec=EDGE, ls="--"))
    ax.annotate("", found.move, (0, 0), arrowprops={"arrowstyle": "-|>", "color": ACCENT, "lw": 2})
    ax.plot(0, 0, "o", color=ACCENT)
    view = (-2.5 * side, 2.5 * side)
    ax.set(xlim=view, ylim=view, aspect="equal", xlabel="Δx", ylabel="Δy")
    ax.set_title(f"Escape move, $δ_c$ = {side:.4f} (shaded: overlap)", fontsize="medium")


def main() -> None:
    OUTPUT.mkdir(exist_ok=True)
    kahle, core = construct("kahle"), boro_core()

    first = Figure(figsize=(10, 8.3), layout="constrained")
    (a, b), (c, d) = first.subplots(2, 2, height_ratios=(5, 3))
    plot_packing(construct("boro"), a)
    plot_packing(kahle, b)
    draw_branch(c, d)

    second = Figure(figsize=(13, 4.4), layout="constrained")
    for ax, mode in zip(second.subplots(1, 3), escape_modes(kahle).basis[2:], strict=False):
        plot_mode(kahle, mode, ax)

    third = Figure(figsize=(13, 5), layout="constrained")
    a, b, c = third.subplots(1, 3)
    plot_packing(core, a)
    plot_constraint_graph(core, constraint_graph(core, "0.25"), b)
    draw_escape_move(construct(layers=3, chain="circle"), c)

    for number, figure in enumerate((first, second, third), 1):
        save_figure(figure, OUTPUT / f"figure{number}.png")
    cover = plot_packing(kahle)
    cover.set_title("")
    save_figure(cover, OUTPUT / "packing.png", dpi=100)
    print(f"Wrote figure1.png to figure3.png and packing.png in {OUTPUT}")


if __name__ == "__main__":
    main()
