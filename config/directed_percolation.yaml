# The automaton's thresholds and exponents from exact rings; docs/results.md has the outcome.
# Each range of p1 only brackets the line of Fig. 1, which the default run computes.
studies:
  - &site
    name: site_percolation
    model: exact
    L: {from: 13, to: 24, step: 1}
    p1: {from: 0.69, to: 0.72, step: 0.005}
    p2: site_percolation
    tol: 1e-14 # the extrapolation magnifies rounding
    analyses: [critical_point]
  - {<<: *site, name: bond_percolation, p1: {from: 0.63, to: 0.66, step: 0.005}, p2: bond_percolation}
  - &line
    name: p2_0.0
    model: exact
    exponents_from: bond_percolation
    L: {from: 15, to: 26, step: 1}
    p1: {from: 0.806, to: 0.814, step: 0.002}
    p2: 0
    analyses: [critical_point]
  - {<<: *line, name: p2_0.1, p2: 0.1, p1: {from: 0.796, to: 0.804, step: 0.002}}
  - {<<: *line, name: p2_0.2, p2: 0.2, p1: {from: 0.786, to: 0.794, step: 0.002}, L: &to24 {from: 13, to: 24, step: 1}}
  - {<<: *line, name: p2_0.3, p2: 0.3, p1: {from: 0.774, to: 0.782, step: 0.002}, L: *to24}
  - {<<: *line, name: p2_0.4, p2: 0.4, p1: {from: 0.760, to: 0.768, step: 0.002}, L: *to24}
  - {<<: *line, name: p2_0.5, p2: 0.5, p1: {from: 0.744, to: 0.752, step: 0.002}, L: &to22 {from: 11, to: 22, step: 1}}
  - {<<: *line, name: p2_0.6, p2: 0.6, p1: {from: 0.726, to: 0.734, step: 0.002}, L: *to22}
  - {<<: *line, name: p2_0.7, p2: 0.7, p1: {from: 0.702, to: 0.710, step: 0.002}, L: *to22}
  - {<<: *line, name: p2_0.8, p2: 0.8, p1: {from: 0.672, to: 0.680, step: 0.002}, L: *to22}
  - {<<: *line, name: p2_0.9, p2: 0.9, p1: {from: 0.626, to: 0.634, step: 0.002}, L: *to22}
