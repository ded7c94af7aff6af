# The contact process in time, from seeds and from a full ring; docs/results.md has the outcome.
studies:
  - name: seeds
    rule: contact
    model: simulation
    L: 2000
    parameters:
      lambda: [3.26, 3.28, 3.30, 3.32, 3.34]
    evolve: {initial: 1, runs: 1e4, times: {from: 1, to: 500, per_decade: 10}}
    analyses: [collapse]
  - name: decay
    rule: contact
    model: simulation
    L: 10000
    parameters:
      lambda: [3.26, 3.28, 3.30, 3.32, 3.34]
    evolve: {initial: full, runs: 32, times: {from: 1, to: 500, per_decade: 10}}
    analyses: [collapse]
