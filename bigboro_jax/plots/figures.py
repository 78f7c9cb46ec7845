"""Make figures that need no display and do not use pyplot, and save them to files."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from io import BytesIO
from pathlib import Path
from typing import Any

from matplotlib import rc_context, rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.text import Text

from bigboro_jax.numbers import parse
from bigboro_jax.storage.atomic import PathLike, check_name, check_writable, is_stream, replacing
from precise import InputError, Notice

PICTURES = (".png", ".svg", ".pdf")
_JOURNAL_FONTS: Any = {"pdf.fonttype": 42}  # Many journals refuse the default, Type 3.


def check_kind(name: str, value: object, kind: type, wanted: str) -> None:
    if not isinstance(value, kind):
        given = "None" if value is None else f"of type {type(value).__name__}"
        raise InputError(f"{name} is {given}. Give {wanted}.")


def _latex_fails(figure: Figure, kind: str | None) -> bool:
    """Say whether the figure asks for LaTeX, and LaTeX is missing or cannot set its text."""
    if not rcParams["text.usetex"] and not any(text.get_usetex() for text in figure.findobj(Text)):
        return False
    try:
        Figure.savefig(figure, BytesIO(), format=kind or "pdf", dpi=30)
    except (RuntimeError, OSError):
        return True
    return False


def _save(figure: Figure, target: Any, **options: Any) -> None:
    if not _latex_fails(figure, options.get("format")):
        return Figure.savefig(figure, target, **options)
    warnings.warn(
        "Matplotlib's text.usetex is set, but LaTeX is missing or cannot set these labels, so "
        "the figure is drawn without LaTeX.",
        Notice,
        stacklevel=3,
    )
    for text in figure.findobj(Text):
        text.set_usetex(False)
    with rc_context({"text.usetex": False}):  # Tick labels are made while drawing.
        return Figure.savefig(figure, target, **options)


def _png(drawing: Figure | Axes) -> bytes:
    _save(_whole(drawing), buffer := BytesIO(), format="png", dpi=100)
    return buffer.getvalue()


# A notebook shows a plain Figure only once pyplot has started, and plain Axes never.
class _ShownFigure(Figure):
    _repr_png_ = _png
    savefig = _save  # type: ignore[assignment]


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
def _writing(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path. If a write fails, raise its error and not what follows from it.

    Matplotlib still tries to finish a PDF file after a failed write, and fails in other ways.
    """
    with replacing(path) as temporary:
        try:
            yield temporary
        except Exception as error:
            cause: BaseException | None = error
            while cause and not isinstance(cause, OSError):
                cause = cause.__context__
            if cause is None or cause is error:
                raise
            raise cause from None


@rc_context(_JOURNAL_FONTS)
def save_figure(drawing: Figure | Axes, path: PathLike, dpi: int = 150) -> None:
    """Write a figure, or the figure of some axes, as PNG, SVG or PDF by the suffix of `path`."""
    check_picture(path)
    dots = dpi if dpi in (None, "figure") else parse.positive("dpi", dpi)  # as in Matplotlib
    kind = Path(path).suffix[1:].lower() or "png"
    with _writing(path) as temporary:
        _save(_whole(drawing), temporary, format=kind, dpi=dots)


@rc_context(_JOURNAL_FONTS)
def save_pages(drawings: Iterable[Figure | Axes], path: PathLike) -> None:
    """Write a PDF file with one page a drawing."""
    check_picture(path, (".pdf",))
    check_kind("drawings", drawings, Iterable, "a list of figures or axes")
    with _writing(path) as temporary, PdfPages(temporary) as pages:
        for drawing in drawings:
            _save(_whole(drawing), pages, format="pdf")
