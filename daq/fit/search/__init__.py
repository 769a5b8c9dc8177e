"""Step 3: which parts of the model a trace calls for, by one criterion."""
