# What these shipped rules mean on any lattice but the ring.
contact:
  transitions: {1 -> 0: 1, 10 -> 11: lambda / k}
voter:
  transitions: {10 -> 11: 1 / k, 01 -> 00: 1 / k}
site_percolation:
  updates: {0 -> 1: p * (n1 > 0), 1 -> 0: 1 - p * (n1 > 0)}
bond_percolation:
  updates: {0 -> 1: 1 - (1 - p)^n1, 1 -> 0: (1 - p)^n1}
