"""The codes of the cautions of the simulation, and of what any model says of a rule on sites."""

from dkqs.cautions.entry import Entry

CODES: dict[str, Entry] = {
    "not_relaxed": Entry(
        "The replicas have not forgotten their starts, or the run misses the exact values of a small system. "
        "Its results may be biased beyond their errors.",
        "Raise `steps`, or give `precision`, which goes on until this caution is gone or `effort` is spent. "
        "If that changes nothing, they are in states that never meet, as when a `start` of densities spans "
        "several sectors: choose one by a pattern as `start`, or by `until`.",
    ),
    "means_not_relaxed": Entry(
        "The total of some state has not forgotten the start, although N and the lifetime have.",
        "Raise `steps` if you need `means`. `precision` does not wait for them.",
    ),
    "outlived": Entry(
        "A Fleming-Viot population from other starts, or in a neglected part of a graph, lives as long as "
        "the measured state or longer. So the run may have lost the states that live longest.",
        "Use the model `exact` where it fits, or give the rule a `start` among those states.",
    ),
    "several_classes": Entry(
        "The states fall into classes, and a run cannot return to one that it has left. "
        "It may show another class than the one that lives longest.",
        "Use the model `exact`, or choose one class with `start` or `until`.",
    ),
    "no_end_found": Entry(
        "The run saw no absorption, and no way to one was found.", "Say with `until` when the process ends."
    ),
    "short_memory": Entry(
        "The ring is so long that too few configurations of its past fit in memory for restarts.",
        "Use at most a million sites.",
    ),
    "precision_not_met": Entry(
        "The effort was spent before the error fell to `precision`.",
        "Raise `effort` to the value that the caution names.",
    ),
    "too_few_trials": Entry(
        "A splitting's flux into the end is carried by a few rare trials, or is still rising. Most runs then "
        "miss a part of it, so the lifetime is too long, by more than its error. It can also be far too "
        "short, if the process has two long-lived states, and some trials began in the one that ends sooner.",
        "Raise `effort`. If that does not help, the route passes a state that lasts far longer than a round: "
        "let `until` end the process there.",
    ),
    "N_is_zero": Entry(
        "The pattern that N counts never occurred, or hardly ever, so m or its error is NaN.",
        "Choose another `activity`, or raise `runs`.",
    ),
    "independent_copies": Entry(
        "The rule splits the lattice into copies that never meet, of which the QS state has one alive.",
        "Use an odd L, or multiply rho by the number of copies.",
    ),
    "start_ambiguous": Entry(
        "`initial` could be the sites or a distribution of N, and was taken as the sites.",
        "Give a distribution an entry for each N from 0 to L.",
    ),
}
