rules:
  queue:
    jumps:
      +1: 0.5 * min(N, 1)
      -1: min(N, 1)
    unbounded: true
studies:
  - {name: ring, model: exact, rule: contact, L: [6, 8], parameters: {lambda: 3.3}}
  - {name: mean_field, model: site, L: 20, p1: 0.5, p2: 0.5}
  - {name: noisy, model: simulation, L: 8, p1: 0.7, p2: 0.7, steps: 20000}
  - {name: strip, model: mps, L: 10, p1: 0.95, p2: 0}
  - {name: queue, model: exact, rule: queue, L: 100}
  - {name: line, locate: p1, p2: 0.7, tol: 1e-3}
