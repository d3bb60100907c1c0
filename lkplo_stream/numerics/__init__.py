"""Array helpers, and the means to compile and run kernels."""
