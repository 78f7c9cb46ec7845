"""Replace the line `<!-- every command -->` by the help of each command of `bigboro`."""

import html
import inspect
import re
from collections.abc import Iterator
from typing import Any

MARK = "<!-- every command -->"


def _text(help_text: str | None) -> str:
    """A help text is plain text, apart from its `code`. Set its flags as code too."""
    parts = re.split(r"(`[^`]*`|(?<![\w-])--[a-z][\w-]*)", inspect.cleandoc(help_text or ""))
    parts[::2] = [re.sub(r"([*_|\[\]])", r"\\\1", html.escape(part, False)) for part in parts[::2]]
    parts[1::2] = [f"`{part.strip('`')}`" for part in parts[1::2]]
    return "".join(parts)


def _row(item: Any) -> str:
    is_flag = item.param_type_name == "option"
    words = [item.opts[0] if is_flag else None, item.metavar]
    spelling = html.escape(" ".join(filter(None, words))).replace("|", "&#124;")
    meaning = _text(item.help)
    if item.required:
        meaning += " It is required."
    elif item.show_default and item.default not in (None, False, ""):
        meaning += f" The default is `{item.default}`."
    return f"| <code>{spelling}</code> | {meaning} |"


def _command(name: str, command: Any) -> Iterator[str]:
    yield f"### {name}"
    yield _text(command.help)
    if command.epilog:
        yield f"```sh\n{command.epilog.removeprefix('Example: ')}\n```"
    rows = (_row(item) for item in command.params if not item.hidden)
    yield "\n".join(["| Argument | Meaning |", "| --- | --- |", *rows])


def on_page_markdown(markdown: str, **_: Any) -> str:
    if MARK not in markdown.splitlines():
        return markdown
    import typer

    from bigboro_jax.cli.main import app

    commands = typer.main.get_command(app).commands  # type: ignore[attr-defined]
    parts = (part for name, command in commands.items() for part in _command(name, command))
    return markdown.replace(MARK, "\n\n".join(parts))
