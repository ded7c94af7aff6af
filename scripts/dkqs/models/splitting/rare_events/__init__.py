"""Events that no run would ever see, such as a catastrophe or a mutation, and that may yet set the lifetime.

`branching` makes them happen on purpose, in any space. The other modules say what they are in each.
`steps` also draws the long jumps of discrete time.
"""
