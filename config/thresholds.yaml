# The critical line and the thresholds of the shipped rules; docs/results.md has the outcome.
studies:
  - {name: line_low, locate: p1, p2: [0, 0.1, 0.2, 0.3], tol: 3e-6}
  - {name: line, locate: p1, p2: [{from: 0.4, to: 0.9, step: 0.1}, 0.95, 0.99], tol: 2e-7}
  - {name: site_percolation, rule: site_percolation, locate: p, tol: 3e-8}
  - {name: bond_percolation, rule: bond_percolation, locate: p, tol: 3e-8}
  - {name: contact, rule: contact, locate: lambda, tol: 3e-6}
  - {name: pair_contact, rule: pair_contact, locate: p}
  - {name: elementary_6, rule: elementary_6, locate: alpha}
  - {name: elementary_18, rule: elementary_18, locate: alpha}
  - {name: elementary_50, rule: elementary_50, locate: alpha}
  - {name: elementary_146, rule: elementary_146, locate: alpha}

  # A second model for each. The ranges only bracket the thresholds above.
  - &simulated
    name: simulated_6
    rule: elementary_6
    model: simulation
    L: [64, 128, 256, 512]
    parameters: {alpha: {from: 0.277, to: 0.289, step: 0.0015}}
    steps: 2e7
    analyses: [collapse]
  - {<<: *simulated, name: simulated_18, rule: elementary_18, parameters: {alpha: {from: 0.708, to: 0.72, step: 0.0015}}}
  - {<<: *simulated, name: simulated_50, rule: elementary_50, parameters: {alpha: {from: 0.622, to: 0.634, step: 0.0015}}}
  - {<<: *simulated, name: simulated_146, rule: elementary_146, parameters: {alpha: {from: 0.669, to: 0.681, step: 0.0015}}}
  - <<: *simulated
    name: simulated_pair_contact
    rule: pair_contact
    L: [32, 64, 128, 256]
    parameters: {p: {from: 0.074, to: 0.08, step: 0.001}}
    steps: 5e6
