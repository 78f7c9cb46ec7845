"""Worker processes and clusters. They run any function, and know nothing of disks."""
