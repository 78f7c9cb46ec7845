"""Make figures that need no display and do not use pyplot, and save them to files."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from io import BytesIO
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure

from bigboro_jax.numbers import parse
from bigboro_jax.storage.atomic import PathLike, check_name, check_writable, is_stream, replacing
from precise import InputError

__all__ = ["save_figure"]

PICTURES = (".png", ".svg", ".pdf")
_JOURNAL_FONTS: Any = {"pdf.fonttype": 42}  # Many journals refuse the default, Type 3.


def check_kind(name: str, value: object, kind: type, wanted: str) -> None:
    if not isinstance(value, kind):
        given = "None" if value is None else f"of type {type(value).__name__}"
        raise InputError(f"{name} is {given}. Give {wanted}.")


def _png(drawing: Figure | Axes) -> bytes:
    _whole(drawing).savefig(buffer := BytesIO(), format="png", dpi=100)
    return buffer.getvalue()


# A notebook shows a plain Figure only once pyplot has started, and plain Axes never.
class _ShownFigure(Figure):
    _repr_png_ = _png


class _ShownAxes(Axes):
    _repr_png_ = _png


def new_figure(width: float, height: float) -> Figure:
    """Return an empty figure of this size in inches, which a notebook shows as a picture."""
    return _ShownFigure(figsize=(width, height), layout="constrained")


def new_axes() -> Axes:
    return new_figure(6, 6).add_subplot(axes_class=_ShownAxes)


def axes_in_window() -> Axes | None:
    """Return axes that `pyplot.show` will display, or None if no window can be opened."""
    from matplotlib import pyplot

    with suppress(ImportError, RuntimeError, ValueError):  # The backend cannot be loaded.
        figure, ax = pyplot.subplots(figsize=(6, 6), layout="constrained")
        if figure.canvas.required_interactive_framework:
            return ax
        pyplot.close(figure)
    return None


def check_picture(path: PathLike, suffixes: tuple[str, ...] = PICTURES) -> None:
    """Refuse an unusable path before the work that would fill it."""
    check_name(path)
    if Path(path).suffix.lower() not in suffixes and not is_stream(path):
        raise InputError(
            f"cannot draw to {path}. Give a name that ends in {' or '.join(suffixes)}."
        )
    check_writable(path)


def _whole(drawing: Figure | Axes) -> Figure:
    check_kind("the drawing", drawing, Artist, "a figure or axes, as plot_packing returns them")
    figure = drawing.get_figure(root=True)
    if figure is None:
        raise InputError("these axes were removed from their figure. Draw on new ones.")
    return figure


@contextmanager
def _writing(path: PathLike) -> Iterator[BytesIO]:
    """Yield a buffer for the file. After a failed write, Matplotlib would leave a PDF file open."""
    yield (buffer := BytesIO())
    with replacing(path) as temporary:
        temporary.write_bytes(buffer.getbuffer())


@rc_context(_JOURNAL_FONTS)
def save_figure(drawing: Figure | Axes, path: PathLike, dpi: int = 150) -> None:
    """Write a figure, or the figure of some axes, as PNG, SVG or PDF by the suffix of `path`."""
    check_picture(path)
    dots = dpi if dpi in (None, "figure") else parse.positive("dpi", dpi)  # as in Matplotlib
    kind = Path(path).suffix[1:].lower() or "png"
    with _writing(path) as buffer:
        _whole(drawing).savefig(buffer, format=kind, dpi=dots)


@rc_context(_JOURNAL_FONTS)
def save_pages(drawings: Iterable[Figure | Axes], path: PathLike) -> None:
    """Write a PDF file with one page a drawing."""
    check_picture(path, (".pdf",))
    check_kind("drawings", drawings, Iterable, "a list of figures or axes")
    with _writing(path) as buffer, PdfPages(buffer) as pages:
        for drawing in drawings:
            pages.savefig(_whole(drawing))
