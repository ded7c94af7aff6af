# Run it in this folder with:  dkqs run config.yaml
# Then open results/report.html. After an edit, the same command solves only what is new.
studies:
  - name: transition # letters, digits, _ . and -
    model: site # site and pair are approximations; exact and simulation are the automaton itself
    L: [500, 1000, 2000, 5000, 10000]
    p1: {from: 0.49, to: 0.51, step: 0.002} # or a number, a list, or critical
    p2: 0.5 # likewise, or site_percolation or bond_percolation
    analyses: [crossings, collapse] # also power_laws, critical_point, distribution_collapse, active_lifetime

  # - name: simulated
  #   model: simulation
  #   L: [32, 64, 128, 256]
  #   p1: {from: 0.695, to: 0.715, step: 0.002}
  #   p2: site_percolation
  #   steps: 1e7
  #   seed: 1
  #   analyses: [collapse]

  # - name: my_threshold
  #   rule: {rates: {1 -> 0: 1, 10 -> 11: b, 01 -> 11: b}} # or a name from: dkqs rules
  #   locate: b
  # - name: my_data
  #   files: data/*.dat # columns L, p, y and optionally dy, or one file a size
  #   collapse: {window: [-1.5, 1]}
