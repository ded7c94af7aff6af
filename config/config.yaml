# Atman and Dickman's paper. The keys are described in README.md beside this file.
paper: true
studies:
  - name: site_critical # Figs. 6 and 7
    model: site
    L: [100, 200, 500, 1000, 2000, 5000, 10000, 20000, 50000, 100000, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12]
    p1: critical
    p2: 0.5
    analyses: [power_laws, distribution_collapse]
  - name: site_critical_line
    model: site
    L: [1000, 2000, 5000, 10000, 20000]
    p1: critical
    p2: [0.25, 0.75]
    analyses: [power_laws]
  - name: site_shapes # Fig. 4
    model: site
    L: 100
    p1: [0.4, 0.5, 0.6, 0.75, 0.9]
    p2: [0.5, 0.9]
  - name: site_transition # Fig. 5
    model: site
    L: [50, 100, 200, 500]
    p1: {from: 0.3, to: 0.7, step: 0.01}
    p2: 0.5
  - name: site_crossings
    model: site
    L: [500, 1000, 2000, 5000, 10000]
    p1: {from: 0.492, to: 0.512, step: 0.002}
    p2: 0.5
    analyses: [crossings, collapse]
  - name: site_over_p2 # inset of Fig. 7
    model: site
    L: 2000
    p1: 0.5
    p2: [0.25, 0.5, 0.75, 0.9, 0.999]
    analyses: [distribution_collapse]
  - name: site_active
    model: site
    L: [100, 200, 500, 1000, 2000]
    p1: [0.6, 0.65, 0.7, 0.75]
    p2: 0.5
    analyses: [active_lifetime]
  - name: pair_critical # Figs. 6 and 9
    model: pair
    L: [25, 35, 50, 70, 100, 140, 200, 500, 1000, 3000, 10000, 30000]
    p1: critical
    p2: 0.5
    analyses: [power_laws, distribution_collapse]
  - name: pair_transition # Fig. 8
    model: pair
    L: [25, 50, 100, 200]
    p1: [0.5, 0.54, 0.58, 0.6, 0.61, 0.62, 0.63, 0.64, 0.65, 0.66, 0.68, 0.7, 0.72, 0.75]
    p2: 0.5
    analyses: [crossings]
    crossings: {extrapolate: no} # the paper's sizes are too small for a limit
  - name: exact_exponents
    model: exact
    L: {from: 7, to: 18, step: 1}
    p1: {from: 0.63, to: 0.66, step: 0.005}
    p2: bond_percolation
    analyses: [critical_point]
  - name: exact_line # Fig. 1
    model: exact
    exponents_from: exact_exponents
    L: {from: 8, to: 18, step: 1}
    p1: {from: 0.56, to: 0.86, step: 0.02}
    p2: [{from: 0, to: 0.9, step: 0.1}, 0.95]
    vary: p1
    analyses: [critical_point]
  - &simulated # Fig. 1
    name: simulated_0.05
    model: simulation
    L: [64, 128]
    p1: {from: 0.795, to: 0.815, step: 0.004}
    p2: 0.05
    steps: 1e7
    analyses: [crossings]
    crossings: {extrapolate: no} # two sizes have one crossing
  - {<<: *simulated, name: simulated_0.35, p1: {from: 0.76, to: 0.78, step: 0.004}, p2: 0.35}
  - {<<: *simulated, name: simulated_0.65, p1: {from: 0.71, to: 0.73, step: 0.004}, p2: 0.65}
  - &compared
    name: compare_site
    model: site
    L: 16
    p1: {from: 0.4, to: 0.9, step: 0.025}
    p2: 0.5
  - {<<: *compared, name: compare_pair, model: pair}
  - {<<: *compared, name: compare_exact, model: exact}
  - {<<: *compared, name: compare_simulation, model: simulation}
