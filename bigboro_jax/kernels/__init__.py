"""Pure JAX: no input, no output, no settings. Everything here needs 64-bit mode."""
