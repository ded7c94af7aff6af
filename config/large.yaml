# The pair model's critical limit under both overflow rules; docs/results.md has the result.
studies:
  - &pair
    name: pair_stay
    model: pair
    L: [1e4, 3e4, 1e5, 3e5, 1e6, 3e6, 1e7]
    p1: critical
    p2: 0.5
    analyses: [power_laws, distribution_collapse]
  - <<: *pair
    name: pair_keep
    overflow: keep
