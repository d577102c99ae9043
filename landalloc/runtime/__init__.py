"""How the work gets done: strips of rows, their workspace, compiled kernels and progress."""
