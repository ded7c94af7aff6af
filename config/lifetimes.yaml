# The automaton's true growth of ln tau with L, beside the paper's two approximations; see docs/lifetimes.md.
studies:
  - {name: automaton, model: splitting, L: [30, 45, 60, 90, 120, 150], p1: 0.8, p2: 0.5, analyses: [active_lifetime]}
  - {name: pair, model: pair, L: [30, 45, 60, 90, 120, 150], p1: 0.8, p2: 0.5, analyses: [active_lifetime]}
  - {name: site, model: site, L: [30, 45, 60, 90, 120, 150], p1: 0.8, p2: 0.5, analyses: [active_lifetime]}
