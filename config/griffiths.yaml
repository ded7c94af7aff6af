# The diluted contact process, with its threshold and its Griffiths phase; docs/attributes.md has the outcome.
rules:
  diluted:
    transitions: {1 -> 0: 1, 10 -> 11: lambda * second(present) / k}
    attributes: {present: bernoulli(1 - q)}
studies:
  - name: threshold
    rule: diluted
    lattice: square
    locate: lambda
    parameters: {q: 0.2}
  - name: lifetimes
    rule: diluted
    lattice: square
    model: simulation
    L: [8, 12, 16]
    parameters: {q: 0.2, lambda: [1.8, 1.9, 2.0, 2.1, 2.2]}
    realisations: 20
    steps: 1e5
