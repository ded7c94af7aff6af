# Thresholds and exponents beyond the ring; docs/results.md has the outcome. It takes some 20 minutes of CPU time.
studies:
  - &contact {name: contact_square, rule: contact, lattice: square, locate: lambda, tol: 1e-4}
  - &quick {<<: *contact, name: contact_honeycomb, lattice: honeycomb, tol: 7e-4, effort: 3}
  - {<<: *quick, name: contact_triangular, lattice: triangular, tol: 5e-4}
  - {<<: *quick, name: contact_cubic, lattice: cubic, tol: 2e-4}
  - &bonds
    name: bonds_2_1
    rule: bond_percolation
    lattice: {offsets: [[0, 0], [0, 1], [1, 0], [1, 1]]}
    locate: p
    tol: 3e-5
    effort: 3
  - <<: *bonds
    name: bonds_3_1
    lattice: {offsets: [[0, 0, 0], [0, 0, 1], [0, 1, 0], [0, 1, 1], [1, 0, 0], [1, 0, 1], [1, 1, 0], [1, 1, 1]]}
  - {name: sirs_ring, rule: sirs, locate: lambda, parameters: {r: 1}, tol: 0.15, effort: 3}
  - {name: sirs_square, rule: sirs, lattice: square, locate: lambda, parameters: {r: 1}, tol: 1e-3, effort: 3}
  - {name: damage, rule: domany_kinzel_damage, locate: p2, p1: 1, between: [0.1, 0.6], tol: 5e-4, effort: 3}
  - name: moment_ratio
    rule: contact
    lattice: square
    model: simulation
    L: [8, 11, 16, 23, 32, 45, 64]
    parameters: {lambda: 1.6488}
    steps: 6e6
    analyses: [power_laws]
