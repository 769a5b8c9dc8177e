"""Step 1: from raw samples to the bins of a window, and the maxima that show in them."""
