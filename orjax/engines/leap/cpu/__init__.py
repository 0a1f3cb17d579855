"""The vector kernels that LLVM builds for a CPU."""
