"""Prepare a command's arguments before Typer parses them, and group its flags in the help."""

import warnings
from typing import Any

from typer.core import TyperCommand

from bigboro_jax.cli import output
from bigboro_jax.storage.atomic import descriptor
from precise import InputError, Notice
from precise.decimals import parse_any_size, quote

# A flag means the same in every command. One that is not listed comes under "Other".
_GROUPS = {
    "Packing": "init length radius digits sigma core chain layers phi precision bisection "
    "disks n density epsilon rattle radii aspect thin",
    "Algorithm": "algorithm ecmc delta chain-time turn delphi refresh pressure",
    "Runs": "runs run distribution-runs seed steps burn-in max-steps max-events max-work "
    "sampling-time sampling-t sampling-n gamma moved",
    "Engine": "engine bits prec executor workers scheduler",
    "Output": "out file final trajectory checkpoint frames plot no-plot json",
}
_FEW_FLAGS = 8  # Up to this many flags are listed without headings.


def _group(flag: Any) -> str:
    name = max(flag.opts, key=len).lstrip("-")
    if name == "chain" and "-chain" in flag.opts:  # The Go program's chain time.
        name = "chain-time"
    return next((group for group, names in _GROUPS.items() if name in names.split()), "Other")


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
    """A command that accepts abbreviated flags, and gives a notice for a repeated one."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        items = self.get_params(ctx)
        if len(items) <= _FEW_FLAGS or any(item.param_type_name != "option" for item in items):
            return super().format_options(ctx, formatter)
        for group in (*_GROUPS, "Other"):
            rows = (item.get_help_record(ctx) for item in items if _group(item) == group)
            if shown := [row for row in rows if row]:
                with formatter.section(group):
                    formatter.write_dl(shown)
        return None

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
                if not (flags[name].multiple or _same(earlier, value)):
                    message = f"{name} is given twice: {quote(value)} replaces {quote(earlier)}."
                    warnings.warn(message, Notice, stacklevel=1)
        if any(descriptor(word) == 1 for word in spelt):
            if "--json" in spelt:
                raise InputError("--json and a file cannot share standard output. Drop one.")
            output.reserve_standard_output()
        return super().parse_args(ctx, spelt)
