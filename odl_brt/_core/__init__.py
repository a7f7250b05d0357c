"""Arrays, argument checks, memory, threads, compilation and atomic writes. No tomography."""
