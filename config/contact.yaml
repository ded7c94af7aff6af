# The contact process's threshold and exponents from exact rings; docs/results.md has the outcome.
studies:
  - name: contact
    rule: contact
    model: exact
    L: {from: 11, to: 22, step: 1}
    parameters:
      lambda: {from: 3.26, to: 3.335, step: 0.015}
    tol: 1e-14 # the extrapolation magnifies rounding
    analyses: [critical_series, cluster_thresholds]
