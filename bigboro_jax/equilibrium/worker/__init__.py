"""The part that runs in a worker process."""
