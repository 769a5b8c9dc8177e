"""What the compiled code stands on: vectors, shared memory, least squares, and the cache on disk."""
