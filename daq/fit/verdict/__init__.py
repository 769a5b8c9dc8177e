"""Step 4: from the best candidate to a splitting, its errors and a status."""
