"""What every layer needs: errors, limits, options, threads, and operations on flat arrays."""
