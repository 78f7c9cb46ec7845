"""Worker processes and clusters. They run any function, and contain no physics."""
