# The threshold of SIS on random regular graphs, from the peaks of chi; docs/results.md has the outcome.
studies:
  - name: regular
    rule: network_sis
    graph: {family: random_regular, degree: 6, realisations: 2}
    L: [250, 500, 1000, 2000, 4000, 8000]
    locate: lambda
    between: [0.15, 0.4]
    effort: 1.5
