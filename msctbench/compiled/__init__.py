"""What the compiled kernels share: compilation, vector types and threads."""
