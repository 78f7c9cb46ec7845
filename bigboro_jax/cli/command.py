"""What every command does with its words before Typer parses them."""

import warnings
from typing import Any

from typer.core import TyperCommand

from bigboro_jax.cli import output
from bigboro_jax.formats.atomic import descriptor
from precise import InputError, Notice
from precise.decimals import parse_any_size, quote


def _in_full(word: str, flags: dict[str, Any]) -> str:
    if word in flags or not word.startswith("--"):
        return word
    fitting = [flag for flag in flags if flag.startswith(word)]
    if len(fitting) > 1:
        raise InputError(f"{word} could be {' or '.join(fitting)}. Write it out.")
    return fitting[0] if fitting else word


def _same(first: str, second: str) -> bool:
    try:
        return parse_any_size(first, "") == parse_any_size(second, "")
    except InputError:
        return first == second


class Command(TyperCommand):
    """Takes abbreviated flags, as argparse does, and tells of a flag that is overridden."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        flags: dict[str, Any] = {
            flag: item for item in self.get_params(ctx) for flag in item.opts if flag[0] == "-"
        }
        words, spelt = iter(args), []
        values: dict[str, str] = {}
        for word in words:
            if word == "--":
                spelt += [word, *words]
                break
            name, equals, attached = word.partition("=")
            if (name := _in_full(name, flags)) not in flags:
                spelt.append(word)
            elif flags[name].is_flag:
                if name + equals + attached != "--plot=":  # BigBoro's way to ask for none.
                    spelt.append(name + equals + attached)
            elif (value := attached if equals else next(words, None)) is None:
                spelt.append(name)
            else:
                spelt += [name, value]
                earlier, values[flags[name].name] = values.get(flags[name].name, value), value
                if not _same(earlier, value):
                    message = f"{name} is given twice: {quote(value)} replaces {quote(earlier)}."
                    warnings.warn(message, Notice, stacklevel=1)
        if any(descriptor(word) == 1 for word in spelt):
            if "--json" in spelt:
                raise InputError("--json and a file cannot share standard output. Drop one.")
            output.cede_standard_output()
        return super().parse_args(ctx, spelt)
