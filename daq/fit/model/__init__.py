"""Step 2: what a trace may consist of. The physical multiplet, a learned template, and the disturbances."""
