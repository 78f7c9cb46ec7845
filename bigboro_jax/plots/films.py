"""Films of one escape run, and the files that they are saved to."""

import html
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import style
from PIL import Image

from bigboro_jax.algorithms import Algorithm
from bigboro_jax.escape.api import MOST_RUNS_IN_MEMORY
from bigboro_jax.escape.description import settings_of
from bigboro_jax.escape.job import escape_job
from bigboro_jax.escape.recording import Recording
from bigboro_jax.escape.settings import EscapeSettings
from bigboro_jax.formats import trajectory
from bigboro_jax.numbers import parse
from bigboro_jax.plots import film_frames, film_page
from bigboro_jax.plots.packings import check_drawable
from bigboro_jax.storage.atomic import PathLike, check_writable, replacing, write_text
from precise import InputError, Packing
from precise.units import own_radius

Progress = Callable[[int, int], None] | None
PAGES, TRAJECTORIES = (".html", ".htm"), (".xyz", ".extxyz", ".gsd")
MOST_FRAMES = 2000


def check_film(path: PathLike, packing: Packing) -> None:
    """Refuse an unusable path before the work that would fill it."""
    suffix = Path(path).suffix.lower()
    if suffix in TRAJECTORIES:
        return trajectory.check_trajectory(path)
    if suffix not in (".gif", *PAGES):
        raise InputError(
            f"cannot write a film to {path}. Give a name that ends in .html, .gif, .xyz or .gsd."
        )
    check_drawable(packing)
    return check_writable(path)


class Film(Recording):
    """The frames of one escape run, from `watch`. A notebook plays it, and `save` writes it.

    Each array has a row for each frame, and lengths are in smallest radii.

    Attributes:
        packing: The start of the run.
        settings: What decided the run, as in `EscapeResult`.
        time: The steps at its end.
        unit: What `time` and `steps` count.
        status: How it ended: "escaped", "budget" or "gridlocked".
        outcome: The same as a sentence.
        disk: The disk that escaped, or None.
        ring: The disks of a gridlock.
        steps: The steps at each frame.
        clock: The Monte Carlo time, or NaN if the algorithm has none.
        gap: d − 2σ.
        active: The active disk, or −1 if the algorithm has no Monte Carlo time.
        moved: A mask of the disks that have moved since the frame before.
        displacements: The displacements minus their median, as frames × N × 2.
    """

    def _pictures(self, progress: Progress) -> Iterator[Image.Image]:
        """Yield the frames in one palette, which keeps a file small and free of flicker."""
        palette = film_frames.palette(self)
        for done, picture in enumerate(film_frames.pictures(self), 1):
            yield picture.quantize(palette=palette, dither=Image.Dither.NONE)
            if progress:
                progress(done, len(self.steps))

    def _write_gif(self, path: PathLike, progress: Progress) -> None:
        durations = [1000 // film_page.FRAMES_A_SECOND] * (len(self.steps) - 1)
        durations.append(1000 * film_page.LAST_SECONDS)
        first, *rest = self._pictures(progress)
        with replacing(path) as temporary:
            first.save(
                temporary, "gif", save_all=True, append_images=rest, duration=durations, loop=0
            )

    def _write_trajectory(self, path: PathLike) -> None:
        disks = np.arange(self.packing.disks)
        unit, last = float(own_radius(self.packing)), len(self.steps) - 1
        frames = (
            trajectory.Magnified(
                xy=xy,
                radius=radii,
                steps=self.steps[frame].item(),
                magnification=self.magnification[frame].item(),
                clock=self.clock[frame].item(),
                displacement=unit * self.displacements[frame],
                marks={
                    "moved": self.moved[frame],
                    "active": disks == self.active[frame],
                    "escaped": (disks == self.disk) & (frame == last),
                    "ring": np.isin(disks, self.ring),
                },
            )
            for frame, (xy, radii) in enumerate(film_frames.shown_disks(self))
        )
        trajectory.write_film(path, frames, self.packing.float_box)

    @style.context("default")  # The layout and the palette are fixed.
    def save(self, path: PathLike, *, progress: Progress = None) -> None:
        """Write a web page (.html), a GIF, extended XYZ or GSD, by the suffix of `path`."""
        check_film(path, self.packing)
        if (suffix := Path(path).suffix.lower()) in TRAJECTORIES:
            self._write_trajectory(path)
        elif suffix in PAGES:
            write_text(path, film_page.page(self, self._pictures(progress)))
        else:
            self._write_gif(path, progress)

    @style.context("default")
    def _repr_html_(self) -> str:
        check_drawable(self.packing)
        page = html.escape(film_page.page(self, self._pictures(None)))
        size = "width: 100%; height: 620px; border: 0"
        return f'<iframe srcdoc="{page}" sandbox="allow-scripts" style="{size}"></iframe>'


def watch(
    packing: Packing,
    algorithm: Algorithm,
    epsilon: parse.Number,
    *,
    run: int = 0,
    seed: int = 0,
    frames: int = 100,
    max_steps: int | None = None,
    sampling_time: float = 0.1,
    gamma: float = 0.1,
    rattle: parse.Number = 0,
    engine: str = "fast",
    bits: int | None = None,
    executor: str = "auto",
    max_work: int | None = None,
    until: Callable[[Any], Any] | None = None,
    moved: float | None = None,
) -> Film:
    """Film one run of `escape_times` in at most `frames` frames, and return the `Film`.

    `run` is the number of the run, counted from 0. The other arguments are those of `escape_times`,
    and with the same values the film shows the same run. ε must be at least 1e-300.
    """
    run = parse.count("run", run, 0, MOST_RUNS_IN_MEMORY - 1)
    frames = parse.count("frames", frames, 2, MOST_FRAMES)
    job = escape_job(packing, algorithm, epsilon, EscapeSettings.among(locals()))
    return Film.of(packing, job, settings_of(packing, job, run=run), frames)
