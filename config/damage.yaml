# The line at which damage spreads in the Domany-Kinzel automaton, beside its critical line.
# Between the two, the automaton is active, and yet forgets where it started. It takes some 7 minutes of CPU time.
studies:
  - name: critical_line
    locate: p1
    p2: [0, 0.1, 0.2, 0.3, 0.5, 0.7]
    tol: 1e-3
  - name: damage_line
    rule: domany_kinzel_damage
    locate: p1
    p2: [0, 0.1, 0.2, 0.25, 0.3]
    between: [0.75, 1]
    tol: 3e-3
    beside: critical_line
