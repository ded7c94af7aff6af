# The contact process's threshold and exponents from exact rings; docs/results.md has the outcome.
studies:
  - name: contact
    rule: contact
    model: exact
    L: {from: 11, to: 22, step: 1}
    parameters:
      lambda: {from: 3.2, to: 3.4, step: 0.04}
    tol: 1e-14 # the extrapolation magnifies rounding
    analyses: [critical_point, cluster_thresholds]
