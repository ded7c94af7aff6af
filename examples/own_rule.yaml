# A contact process that infects twice as fast from the left. Run it with:  dkqs run own_rule.yaml
rules:
  biased:
    rates: {1 -> 0: 1, 10 -> 11: 2 * lambda / 3, 01 -> 11: lambda / 3}

studies:
  - name: threshold
    rule: biased
    model: exact
    L: {from: 7, to: 16, step: 1}
    parameters:
      lambda: {from: 3.2, to: 3.6, step: 0.05}
    analyses: [critical_point]
