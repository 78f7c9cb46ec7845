"""What the kernels start from: the doubles of a packing, its tables, and generated starts."""
