"""Support for the numba kernels: compilation and its cache, threads, SIMD vectors and clocks."""
