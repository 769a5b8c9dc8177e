"""What the compiled code stands on: vectors, shared memory and least squares."""
