"""Replace each line `<!-- every name of MODULE -->` by the reference of that module's `__all__`.

mkdocstrings renders the docstrings. The class of a result needs no public name: it follows the
function that returns it, or the result that holds it if its own docstring has `Attributes:`.
The constructor of a result is not shown.
"""

import importlib
import inspect
import re
import textwrap
from collections.abc import Iterator
from typing import Any

import griffe
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.plugins import get_plugin_logger

MARK = re.compile(r"^<!-- every name of ([\w.]+) -->$", re.M)
OURS = "bigboro_jax.", "precise."
WIDTH = 80
log = get_plugin_logger("reference")


def _call(name: str, function: Any) -> str:
    """The annotations say little to a user, since most numbers may also be given as text."""
    parameters = inspect.signature(function).parameters.values()
    bare = [item.replace(annotation=item.empty) for item in parameters if item.name != "self"]
    return name + str(inspect.Signature(bare)).replace("'", '"')


def _attributes(source: Any) -> Any:
    sections = source.docstring.parsed if source.docstring else ()
    return next((s for s in sections if isinstance(s, griffe.DocstringSectionAttributes)), None)


def _imported(path: str) -> Any:
    module, _, name = path.rpartition(".")
    return getattr(importlib.import_module(module), name)


class Reference:
    """The entries of one page, on which each object is described once."""

    def __init__(self, config: MkDocsConfig) -> None:
        self.handler = config.plugins["mkdocstrings"].get_handler("python")  # type: ignore[attr-defined]
        self.internal: dict[str, list[str]] = config.extra["internal"]
        self.described: set[str] = set()

    def source(self, path: str) -> Any:
        found = self.handler.collect(path, self.handler.get_options({}))
        return found.final_target if found.is_alias else found

    def members(self, kind: Any) -> dict[str, Any]:
        """What users may take from an object of this class."""
        hidden = self.internal.get(kind.name, ())
        return {k: v for k, v in kind.all_members.items() if k[0] != "_" and k not in hidden}

    def results(self, source: Any) -> Iterator[Any]:
        """The classes of results that a function returns, or that a result holds."""
        holders = self.members(source).values() if _attributes(source) else [source]
        for holder in holders:
            annotation = None if holder.is_class else holder.annotation
            for part in annotation.iterate() if isinstance(annotation, griffe.Expr) else ():
                if isinstance(part, griffe.ExprName) and part.canonical_path.startswith(OURS):
                    found = self.source(part.canonical_path)
                    described = found.docstring if source.is_function else _attributes(found)
                    if found.is_class and described:
                        yield found

    def complete(self, kind: Any) -> None:
        """Add to a result's `Attributes:` the members that have docstrings of their own."""
        rows, members, present = _attributes(kind).value, self.members(kind), _imported(kind.path)
        for row in rows:
            if members.pop(row.name, None) is None:
                log.warning(f"{kind.path} describes {row.name!r}, which it does not have")
        for name, member in members.items():
            if member.docstring:
                shown = _call(name, getattr(present, name)) if member.is_function else name
                rows.append(griffe.DocstringAttribute(shown, description=member.docstring.value))

    def entry(self, source: Any, module: str | None = None) -> Iterator[str]:
        """`module` is what users write before the name, and None for a result."""
        if source.path in self.described:
            return
        self.described.add(source.path)
        yield f"### {source.name}"
        value = _imported(source.path)
        if _attributes(source):
            self.complete(source)
        elif module and not (source.is_class and issubclass(value, Exception)):
            call = _call(f"{module}.{source.name}", value)
            call = textwrap.fill(call, WIDTH, subsequent_indent="    ", break_on_hyphens=False)
            yield f"```python\n{call}\n```"
        if not source.docstring:
            log.warning(f"{source.path} is public, and has no docstring")
            return
        for section in source.docstring.parsed:
            for row in section.value if isinstance(section.value, list) else ():
                row.annotation = None
        yield f"::: {source.path}"
        for result in self.results(source):
            yield from self.entry(result)

    def module(self, name: str) -> str:
        module = importlib.import_module(name)
        values = [getattr(module, key) for key in module.__all__]
        values.sort(key=lambda value: (inspect.isclass(value), value.__name__))
        prefix = "bb" if name == "bigboro_jax" else name.rpartition(".")[2]
        sources = [self.source(f"{value.__module__}.{value.__name__}") for value in values]
        return "\n\n".join(part for source in sources for part in self.entry(source, prefix))


def on_page_markdown(markdown: str, config: MkDocsConfig, **_: Any) -> str:
    reference = Reference(config)
    return MARK.sub(lambda mark: reference.module(mark[1]), markdown)


def on_page_content(content: str, page: Any, **_: Any) -> str:
    """Link each class that a docstring names to its entry."""
    if 'class="doc ' not in content:
        return content
    for name in re.findall(r"^### ([A-Z]\w+)$", page.markdown, re.M):
        code = f"<code>{name}</code>"
        content = re.sub(f"{code}(?!</a>)", f'<a href="#{name.lower()}">{code}</a>', content)
    return content
