"""Send a user's function to a worker as it is now.

Pickled by name, it would be imported there: from a file that may differ from what the caller
loaded, without the globals that the caller has set, and only once in the worker's life.
"""

import pickle
import sys
import threading
from contextlib import ExitStack, suppress
from typing import Any

import cloudpickle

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
