"""The engines that make escape runs. They run in a worker process."""
