"""The XLA options that make our loops fast, and their place in XLA_FLAGS.

XLA reads XLA_FLAGS once, when JAX first computes. The variable holds flags, or the name of a file
of flags. XLA silently stops reading at the first word that does not start with a dash.
"""

import os
import re
from contextlib import suppress
from pathlib import Path

# XLA then compiles a whole loop into one function, and vectorises over neighbours instead of
# unrolling. It ignores options that it does not know, so these affect speed only.
LOOP_OPTIONS = {
    "xla_cpu_small_while_loop_byte_threshold": "1000000000000",
    "xla_cpu_disable_loop_unrolling": "",
}
_EXTRA = "--xla_backend_extra_options"
_LOOP_PASS = "small-while-loop-hoisting"
_FLAG = re.compile(r"""\s*(-[-\w]*)(?:="((?:\\.|[^"\\])*)"?|='([^']*)'?|=?(\S*))""", re.S)


def _text() -> str:
    text = os.environ.get("XLA_FLAGS", "")
    if text.strip() and not text.lstrip().startswith("-"):
        with suppress(OSError):
            return os.fsdecode(Path(text).read_bytes())
    return text


def _split(text: str) -> tuple[list[re.Match[str]], str]:
    """Return the flags that XLA reads, and the rest of the text, which it ignores."""
    flags, place = [], 0
    while flag := _FLAG.match(text, place):
        flags.append(flag)
        place = flag.end()
    return flags, text[place:]


def _value(flag: re.Match[str]) -> str:
    return re.sub(r"\\(.)", r"\1", flag[2]) if flag[2] else flag[3] or flag[4] or ""


def _extra_options(flags: list[re.Match[str]]) -> dict[str, str]:
    items = (item for flag in flags if flag[1] == _EXTRA for item in _value(flag).split(","))
    return {key: value for key, _, value in (item.partition("=") for item in items if item)}


def add_loop_options() -> None:
    """Put our options first in XLA_FLAGS, and keep the flags and extra options that are there."""
    flags, ignored = _split(_text())
    options = _extra_options(flags) | LOOP_OPTIONS
    listed = ",".join(f"{key}={value}" if value else key for key, value in options.items())
    if re.search(r"""[\s"'\\]""", listed):
        listed = '"' + re.sub(r'["\\]', r"\\\g<0>", listed) + '"'
    others = [flag[0].strip() for flag in flags if flag[1] != _EXTRA]
    os.environ["XLA_FLAGS"] = " ".join([f"{_EXTRA}={listed}", *others, ignored.strip()]).strip()


def opposing_flag() -> str | None:
    """Return the flag of XLA_FLAGS, if any, that turns off a compiler pass which we rely on."""
    for flag in _split(_text())[0]:
        name, values = flag[1], _value(flag).split(",")
        if (
            (name == "--xla_disable_all_hlo_passes" and values[0].lower() in ("", "true", "1"))
            or (name == "--xla_disable_hlo_passes" and _LOOP_PASS in values)
            or (name == "--xla_enable_hlo_passes_only" and _LOOP_PASS not in values)
            or (name == "--xla_backend_optimization_level" and values == ["0"])
        ):
            return flag[0].strip()
    return None


def has_loop_options() -> bool:
    """Say whether XLA would apply our options if it read the present XLA_FLAGS."""
    options = _extra_options(_split(_text())[0])
    return LOOP_OPTIONS.items() <= options.items() and not opposing_flag()
