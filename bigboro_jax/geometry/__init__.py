"""The stability, forces, escape modes and constraint graph of a packing."""
