"""Running compiled kernels: their memory, and the threads that share out their tasks."""
