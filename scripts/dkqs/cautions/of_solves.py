"""The codes of the cautions of the models without noise."""

from dkqs.cautions.entry import Entry

CODES: dict[str, Entry] = {
    "tau_R_unresolved": Entry(
        "The second mode was not found to the stated accuracy, so `tau_R` is NaN. The other values hold.",
        "If you need `tau_R`, try a smaller L, or read the relaxation off `evolve`.",
    ),
    "depends_on_cutoff": Entry(
        "An unbounded population can linger above the largest N that was kept, so the result may change with "
        "that cut-off. There may be no unique QS state.",
        "Bound the population, or give the rule a death rate that keeps growing with N.",
    ),
    "rate_without_reactant": Entry(
        "A reaction's rate does not depend on one of its reactants. An entry is the whole rate, so "
        "`I -> S: 1` is one recovery in a unit of time, however many are ill.",
        "Multiply it by the reactant, as in `I -> S: I`, or by `(I > 0)` if a constant rate is meant.",
    ),
    "diagonal_replaced": Entry(
        "A row of the matrix does not add up as its `time` asks, and has a diagonal entry, which is ignored.",
        "If the missing part leads to an end, add a state for it. Else set the diagonal to 0, or correct it.",
    ),
    "no_derivative": Entry(
        "The results are not smooth in a parameter, or the rule allows no value beside the given one, so its "
        "row of `sensitivity` is NaN. So is a row of `site_effects` whose change leaves no QS state.",
        "Compare solves at the values that it can take.",
    ),
    "activity_ignored": Entry(
        "The model `site` mixes the sites, so N is the total of one state, and not what `activity` names.",
        "Use the model `exact` or `simulation` to count that pattern.",
    ),
    "leading_mode_unconfirmed": Entry(
        "A short Fleming-Viot simulation of the strip did not reach the state that `mps` found, so a state "
        "that lives longer is not ruled out.",
        "Compare with a strip of at most 14 sites, which is not truncated, or with the model `simulation`.",
    ),
}
