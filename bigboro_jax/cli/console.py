"""Let standard output and standard error take any text, whatever their encoding."""

import codecs
import sys
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any, TextIO

_SIGNS = {"−": "-", "–": "-", "—": "-", "±": "+/-", "×": "x", "·": "*", "°": " deg", "²": "^2"}
_SIGNS |= {"≤": "<=", "≥": ">=", "≈": "~", "√": "sqrt ", "→": "->", "ε": "eps", "β": "beta "}


def _spelt(sign: str) -> str:
    if sign in _SIGNS:
        return _SIGNS[sign]
    name = unicodedata.name(sign, "").split()
    if name[:1] == ["GREEK"] and len(name) == 4:
        return name[3].lower() if name[1] == "SMALL" else name[3].title()
    bare = unicodedata.normalize("NFKD", sign).encode("ascii", "ignore")
    return (bare or sign.encode("ascii", "backslashreplace")).decode()


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_spelt, error.object[error.start : error.end])), error.end


codecs.register_error("bigboro-spell-out", _spell_out)


class _Spelling:
    """A stream that spells out the signs which its encoding lacks."""

    buffer = None  # Otherwise Typer would bypass an ASCII stream, and write UTF-8 to its buffer.

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        encoding = getattr(self._stream, "encoding", None) or "utf-8"
        return self._stream.write(str.encode(text, encoding, "bigboro-spell-out").decode(encoding))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


@contextmanager
def any_text() -> Iterator[None]:
    out: Any = sys.stdout and _Spelling(sys.stdout)
    err: Any = sys.stderr and _Spelling(sys.stderr)
    with redirect_stdout(out), redirect_stderr(err):
        yield
