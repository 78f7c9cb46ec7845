"""The XLA options that make our loops fast. XLA reads them once, when JAX first computes."""

import os

# XLA then compiles a whole loop into one function, and vectorises over neighbours instead of
# unrolling. It ignores options that it does not know, so these affect speed only.
LOOP_OPTIONS = (
    "--xla_backend_extra_options="
    "xla_cpu_small_while_loop_byte_threshold=1000000000000,xla_cpu_disable_loop_unrolling"
)


def has_loop_options() -> bool:
    return os.environ.get("XLA_FLAGS", "").startswith(LOOP_OPTIONS)


def add_loop_options() -> None:
    """Put them first in XLA_FLAGS, since XLA stops reading at a word that is not a flag."""
    if not has_loop_options():
        os.environ["XLA_FLAGS"] = f"{LOOP_OPTIONS} {os.environ.get('XLA_FLAGS', '')}".rstrip()
