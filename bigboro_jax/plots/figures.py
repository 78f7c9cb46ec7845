"""Figures that need no display and leave pyplot alone, and the files that they are saved to."""

from collections.abc import Iterable
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure

from bigboro_jax.formats.atomic import PathLike, check_writable, is_stream, replacing
from precise import InputError

PICTURES = (".png", ".svg", ".pdf")


def new_axes() -> Axes:
    return Figure(figsize=(6, 6), layout="constrained").add_subplot()


def check_picture(path: PathLike, suffixes: tuple[str, ...] = PICTURES) -> None:
    """Refuse an unusable path before the work that would fill it."""
    if Path(path).suffix.lower() not in suffixes and not is_stream(path):
        raise InputError(
            f"cannot draw to {path}. Give a name that ends in {' or '.join(suffixes)}."
        )
    check_writable(path)


def _whole(drawing: Figure | Axes) -> Figure:
    figure = drawing.get_figure(root=True)
    if figure is None:
        raise InputError("these axes were removed from their figure. Draw on new ones.")
    return figure


def save_figure(drawing: Figure | Axes, path: PathLike, dpi: int = 150) -> None:
    """Write a PNG, SVG or PDF file, by the suffix of `path`."""
    check_picture(path)
    kind = Path(path).suffix[1:].lower() or "png"
    with replacing(path) as temporary:
        _whole(drawing).savefig(temporary, format=kind, dpi=dpi)


def save_pages(drawings: Iterable[Figure | Axes], path: PathLike) -> None:
    """Write a PDF file with one page a drawing."""
    check_picture(path, (".pdf",))
    with replacing(path) as temporary, PdfPages(temporary) as pages:
        for drawing in drawings:
            pages.savefig(_whole(drawing))
