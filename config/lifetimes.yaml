# The automaton's true growth of ln tau with L, beside the paper's two approximations; see docs/results.md.
studies:
  - {name: automaton, model: splitting, precision: 0.05, L: [20, 30, 45, 60, 80, 100], p1: 0.8, p2: 0.5, analyses: [active_lifetime]}
  - {name: pair, model: pair, L: [20, 30, 45, 60, 80, 100], p1: 0.8, p2: 0.5, analyses: [active_lifetime]}
  - {name: site, model: site, L: [20, 30, 45, 60, 80, 100], p1: 0.8, p2: 0.5, analyses: [active_lifetime]}
