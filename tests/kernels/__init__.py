"""The scoring kernels, run as plain Python, so that nothing is compiled."""
