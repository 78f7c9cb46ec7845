"""Send a user's function to a worker as it is now.

If it were pickled by name, the worker would import it only once, without the globals that the
caller has set, and from a file that may differ from what the caller loaded.
"""

import pickle
import sys
import threading
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from typing import Any

import cloudpickle

from precise import InputError

_lock = threading.Lock()
_OURS = ("bigboro_jax", "precise", "__main__")


def _is_users(name: str, module: Any) -> bool:
    file, package = getattr(module, "__dict__", {}).get("__file__"), name.partition(".")[0]
    if not isinstance(file, str) or package in _OURS or package in sys.stdlib_module_names:
        return False
    installed = "site-packages" in file or "dist-packages" in file
    return file.endswith(".py") and not installed and module.__name__ == name


def by_value(value: Any) -> bytes:
    """Return a pickle that holds the code and globals of every module that is not installed."""
    with _lock, ExitStack() as undo, suppress(TypeError, ValueError, pickle.PickleError):
        registered = cloudpickle.list_registry_pickle_by_value()
        for name, module in list(sys.modules.items()):
            if name not in registered and _is_users(name, module):
                cloudpickle.register_pickle_by_value(module)
                undo.callback(cloudpickle.unregister_pickle_by_value, module)
        return cloudpickle.dumps(value)
    return cloudpickle.dumps(value)


@dataclass(frozen=True)
class Shipped:
    """A snapshot of a user's function. Equal snapshots are compiled only once."""

    pickled: bytes = field(repr=False)

    @classmethod
    def of(cls, name: str, function: Any) -> "Shipped":
        if isinstance(function, Shipped):
            return function
        if not callable(function):
            raise InputError(f"{name} must be a function, not {function!r}.")
        try:
            return cls(by_value(function))
        except (TypeError, ValueError, pickle.PickleError) as error:
            raise InputError(
                f"{name} cannot be sent to a worker ({error}). Let it use only functions, numbers "
                "and arrays."
            ) from None

    @property
    def function(self) -> Any:
        return pickle.loads(self.pickled)

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)
