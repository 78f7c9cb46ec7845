"""The cross-check of the fast engine against the precise one."""
