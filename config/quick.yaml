# Every model, and most kinds of analysis, on small rings.
studies:
  - name: critical
    model: site
    L: [100, 200, 400, 1000]
    p1: critical
    p2: 0.5
    analyses: [power_laws, distribution_collapse]
  - name: transition
    model: site
    L: [100, 200, 400, 1000]
    p1: {from: 0.48, to: 0.54, step: 0.005}
    p2: 0.5
    analyses: [crossings, collapse]
  - name: active
    model: site
    L: [100, 200, 400, 700, 1000]
    p1: 0.7
    p2: 0.5
    analyses: [active_lifetime]
  - name: pair
    model: pair
    L: 20
    p1: critical
    p2: 0.5
  - {name: exact, model: exact, L: 16, p1: 0.705485, p2: site_percolation}
  - {name: simulated, model: simulation, L: 16, p1: 0.705485, p2: site_percolation, steps: 1e6, seed: 1}
  - {name: strip, model: mps, L: 12, p1: 0.705485, p2: site_percolation}
