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
endemic:
  reactions:
    0 -> S: mu * L
    S -> 0: mu * S
    S + I -> 2 I: R0 * (1 + mu) * S * I / L
    I -> 0: (1 + mu) * I
  start: {S: L, I: 1}
  activity: I
  until: I == 0
network_sis:
  transitions: {1 -> 0: 1, 10 -> 11: lambda}
sirs:
  states: SIR
  transitions: {IS -> II: lambda / k, I -> R: 1, R -> S: r}
  activity: I
  until: I == 0
# Two copies that share their random numbers. A site is active in neither (0), in both (X), or in A or B alone.
# If one copy dies out, the other stays different from it with no damage spreading, so that is an end too.
domany_kinzel_damage:
  states: 0XAB
  probabilities:
    0X -> X: p1
    0A -> A: p1
    0B -> B: p1
    X0 -> X: p1
    XX -> X: p2
    XA -> X: min(p1, p2)
    XA -> A: max(p2 - p1, 0)
    XA -> B: max(p1 - p2, 0)
    XB -> X: min(p1, p2)
    XB -> A: max(p1 - p2, 0)
    XB -> B: max(p2 - p1, 0)
    A0 -> A: p1
    AX -> X: min(p1, p2)
    AX -> A: max(p2 - p1, 0)
    AX -> B: max(p1 - p2, 0)
    AA -> A: p2
    AB -> X: p1
    B0 -> B: p1
    BX -> X: min(p1, p2)
    BX -> A: max(p1 - p2, 0)
    BX -> B: max(p2 - p1, 0)
    BA -> X: p1
    BB -> B: p2
  activity: [A, B]
  until: N == 0 or X + A == 0 or X + B == 0
