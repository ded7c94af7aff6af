domany_kinzel:
  probabilities: {01 -> 1: p1, 10 -> 1: p1, 11 -> 1: p2}
site_percolation:
  probabilities: {01 -> 1: p, 10 -> 1: p, 11 -> 1: p}
bond_percolation:
  probabilities: {01 -> 1: p, 10 -> 1: p, 11 -> 1: p * (2 - p)}
contact:
  rates: {1 -> 0: 1, 10 -> 11: lambda / 2, 01 -> 11: lambda / 2}
pair_contact:
  rates: {11 -> 00: p, 110 -> 111: (1 - p) / 2, 011 -> 111: (1 - p) / 2}
  activity: "11"
voter:
  rates: {10 -> 11: 1 / 2, 01 -> 11: 1 / 2, 10 -> 00: 1 / 2, 01 -> 00: 1 / 2}
sis:
  jumps: {+1: R0 * N * (1 - N / L), -1: N}
malthus_verhulst:
  jumps: {+1: lambda * N, -1: N + nu * N * (N - 1) / L}
  unbounded: true
