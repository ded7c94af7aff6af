"""Write a rule, and find its threshold and exponents."""

import dkqs

# An automaton in which a second active parent halves the chance of staying empty.
rule = {"probabilities": {"01 -> 1": "p", "10 -> 1": "p", "11 -> 1": "1 - (1 - p) / 2"}}
fit = dkqs.locate(rule, vary="p")

print(f"p_c = {fit.p_c:.7f} ± {fit.p_c_err:.1g}, from {fit.method}")
print(f"z = {fit.z:.4f} ± {fit.z_err:.1g}, which {fit.universality}")
fit.figure().savefig("convergence.png")
