studies:
  - &site {name: site, model: site, L: [8, 12], p1: [0.5, 0.7], p2: 0.5}
  - {<<: *site, name: pair, model: pair, L: 8, overflow: keep}
  - {<<: *site, name: exact, model: exact, L: 8, tol: 1e-10}
  - {<<: *site, name: simulation, model: simulation, L: 8, steps: 1e5, seed: 3}
