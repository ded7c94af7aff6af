"""One `System` for each space: how its kernels are set up, where its runs start, and what it measures."""
