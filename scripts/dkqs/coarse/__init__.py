"""Large rings: sums over states become sums over nodes, where the kernel is smooth on the scale sqrt(N)."""
