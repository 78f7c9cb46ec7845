"""Numbers as users give them, counts of steps, and random numbers."""
