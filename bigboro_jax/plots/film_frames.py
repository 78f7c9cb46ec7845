"""Draw the frames of a film."""

import math
from collections.abc import Iterator

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb, to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator
from PIL import Image

from bigboro_jax.escape.description import chain_in_words
from bigboro_jax.escape.recording import Recording
from bigboro_jax.numbers import counts
from bigboro_jax.plots.colours import colour
from bigboro_jax.plots.packings import ACCENT, DISK, RIM, add_disks

STILL, ACTIVE, RINGED = "#eeeeee", "#ffb703", "#6a4c93"
INCHES, DPI = (8, 4.4), 100


def _power(exponent: float, _: object = None) -> str:
    return f"$10^{{{exponent:g}}}$" if exponent else "1"


class _Curves:
    """The two curves beside the disks. Plotting their logarithms allows any range of doubles."""

    def __init__(self, film: Recording, upper: Axes, lower: Axes) -> None:
        self.lines: list[tuple[Line2D, np.ndarray]] = []
        skips = film.settings["engine"] == counts.REJECTION_FREE
        power = 3 * max(0, math.floor(math.log10(max(film.time, 1) / 10)) // 3)
        # Nearly all trials of the rejection-free engine come before the second frame.
        self.x = np.arange(len(film.steps)) if skips else film.steps / 10.0**power
        unit = f"{_power(power)} {film.unit}" if power else film.unit
        lower.set_xlabel("frame" if skips else unit)
        lower.sharex(upper)
        upper.tick_params(labelbottom=False)
        second = ("free path", film.free_path)
        if film.unit == "trials":
            second = "largest displacement", film.scale
        for ax, (label, values) in ((upper, ("d − 2σ", film.gap)), (lower, second)):
            y = np.log10(np.where(values > 0, values, np.nan))
            ax.plot(self.x, y, color="#dddddd", linewidth=1.5)
            tint = colour(str(film.settings["algorithm"]))
            line = ax.plot([], [], "o-", color=tint, linewidth=1.8, markersize=5, animated=True)[0]
            self.lines.append((line, y))
            low, high = ax.get_ylim()
            ax.set(ylabel=label, ylim=(math.floor(low), math.ceil(high)))
            ax.yaxis.set_major_locator(MaxNLocator(4, integer=True))
            ax.yaxis.set_major_formatter(FuncFormatter(_power))

    def up_to(self, frame: int) -> list[Artist]:
        for line, y in self.lines:
            line.set(data=(self.x[: frame + 1], y[: frame + 1]), markevery=[frame])
        return [line for line, _ in self.lines]


def _faces(film: Recording, frame: int) -> np.ndarray:
    faces = np.where(film.moved[frame, :, None], to_rgba(DISK), to_rgba(STILL))
    if frame and film.moved[frame].sum() <= 2 * len(film.ring):
        faces[list(film.ring)] = to_rgba(RINGED)
    if film.active[frame] >= 0:
        faces[film.active[frame]] = to_rgba(ACTIVE)
    if frame == len(film.steps) - 1:
        faces[list(film.ring)] = to_rgba(RINGED)
        faces[[] if film.disk is None else film.disk] = to_rgba(ACCENT)
    return faces


def _add_legend(figure: Figure, film: Recording) -> None:
    meanings = {DISK: "has moved", STILL: "at rest"}
    meanings |= {ACTIVE: "active"} if film.unit == "events" else {}
    meanings |= {ACCENT: "escaped"} if film.disk is not None else {}
    meanings |= {RINGED: "ring"} if film.ring else {}
    dots = [Line2D([], [], marker="o", linestyle="", ms=8, mfc=face, mec=RIM) for face in meanings]
    figure.legend(
        dots,
        meanings.values(),
        loc="lower left",
        ncols=len(dots),
        frameon=False,
        fontsize=9,
        handletextpad=0,
        columnspacing=0.8,
    )


def _captions(film: Recording, frame: int) -> tuple[str, str]:
    factor = film.magnification[frame]
    seen = "true to scale" if factor == 1 else f"magnified {factor:.2g} times"
    now = f"{counts.in_words(film.steps[frame].item())} {film.unit}"
    if film.unit == "events":
        now += f", Monte Carlo time {film.clock[frame]:.2g}"
    last = frame == len(film.steps) - 1
    return f"largest displacement {film.scale[frame]:.2g}, {seen}", film.outcome if last else now


def shown_disks(film: Recording) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the positions and the N radii that each frame shows, in the packing's units."""
    ratios = film.packing.float_radii / film.packing.float_radii.min()
    for xy, smallest in zip(*film.magnified(), strict=True):
        yield xy, smallest * ratios


def pictures(film: Recording) -> Iterator[Image.Image]:
    """Yield each frame. The background takes most of the time, and so is drawn only once."""
    figure = Figure(figsize=INCHES, dpi=DPI, facecolor="white")
    canvas = FigureCanvasAgg(figure)
    box = figure.add_axes((0.02, 0.085, 0.44, 0.8), xticks=[], yticks=[])
    upper, lower = (figure.add_axes((0.585, bottom, 0.395, 0.36)) for bottom in (0.525, 0.125))
    curves = _Curves(film, upper, lower)
    _add_legend(figure, film)
    title = (
        f"{chain_in_words(film.settings)}, seed {film.settings['seed']}, run {film.settings['run']}"
    )
    figure.text(0.02, 0.955, title, fontsize=10, fontweight="bold", parse_math=False)
    captions = [
        figure.text(x, 0.9, "", fontsize=9, ha=side, animated=True)
        for x, side in ((0.02, "left"), (0.98, "right"))
    ]
    cell = film.packing.float_box
    # This gives the axes the shape of the box, which must be known before they are drawn.
    add_disks(box, film.packing.xy, cell, film.packing.float_radii).remove()
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)
    for frame, (xy, radii) in enumerate(shown_disks(film)):
        canvas.restore_region(background)
        disks = add_disks(box, xy, cell, radii, _faces(film, frame))
        for caption, text in zip(captions, _captions(film, frame), strict=True):
            caption.set_text(text)
        for artist in (disks, *box.spines.values(), *box.patches, *curves.up_to(frame), *captions):
            figure.draw_artist(artist)
        disks.remove()
        yield Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def palette(film: Recording) -> Image.Image:
    """Return the colours of a film's frames, and the blends that smooth their edges."""
    tint = colour(str(film.settings["algorithm"]))
    pairs = [("white", "black"), ("white", tint), ("white", RIM)]
    pairs += [(face, RIM) for face in (DISK, STILL, ACTIVE, RINGED, ACCENT)]
    shares = np.linspace(0, 1, 9)[:, None]
    blends = [(1 - shares) * to_rgb(one) + shares * to_rgb(other) for one, other in pairs]
    image = Image.new("P", (1, 1))
    image.putpalette(np.rint(255 * np.concatenate(blends)).astype(np.uint8).tobytes())
    return image
