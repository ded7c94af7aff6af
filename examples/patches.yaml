# Which of twelve invented patches matters most; docs/attributes.md explains it. Run it in this folder.
rules:
  patches:
    transitions: {1 -> 0: e / area, 10 -> 11: c * area * w}
    attributes: {area: given}
studies:
  - name: meadows
    rule: patches
    graph: {nodes: patches.csv, coordinates: [x, y], weight: exp(-d / 2)}
    model: exact
    parameters: {e: 1, c: [0.4, 0.6, 0.8]}
    analyses: [site_effects]
