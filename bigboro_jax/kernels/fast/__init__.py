"""The kernels that advance a batch of escape runs. Each says which runs it accepts."""
