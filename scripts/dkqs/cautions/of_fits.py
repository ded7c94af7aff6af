"""The codes of the cautions of graphs, fits, searches and studies."""

from dkqs.cautions.entry import Entry

CODES: dict[str, Entry] = {
    "graph_changed": Entry(
        "The graph was tidied as it was read, so it is not quite the one that was given.",
        "Read the account in `graph`, and set the graph's options if a change is unwanted.",
    ),
    "weights_mismatch": Entry(
        "The graph has weights that the rule ignores, or the rule uses w and the graph has none.",
        "Put w in the rule's rates, or give the graph its weights.",
    ),
    "graph_in_parts": Entry(
        "A random graph fell into several components, and only the largest was kept.",
        "Raise the mean degree, or bear in mind that rho is over all L nodes.",
    ),
    "poor_fit": Entry(
        "The fitted form misses the data by more than their noise.",
        "Add a correction to scaling or larger sizes, or narrow the range.",
    ),
    "errors_too_small": Entry(
        "The data scatter more than their error bars allow, so these were enlarged.",
        "Check that dy is a standard error, and that it allows for autocorrelation.",
    ),
    "errors_too_large": Entry(
        "The data scatter less than their error bars lead one to expect.",
        "Check that dy is the error of the mean, and that the rows are independent.",
    ),
    "noise_uncertain": Entry(
        "The table has no error bars, and too few rows to measure its noise.",
        "Add a column dy, of zeros if the data are exact, or add values of p.",
    ),
    "few_sizes": Entry(
        "The sizes are too few to reveal a further correction, so the errors may be too small.",
        "Add a size.",
    ),
    "not_asymptotic": Entry(
        "The sizes are too small for scaling to hold, so the estimates are effective values.",
        "Add larger sizes.",
    ),
    "not_exponential": Entry(
        "The lifetime does not grow exponentially with the size, as far as these sizes show.",
        "Add larger sizes, or go deeper into the active phase. At a threshold, fit `power_laws`.",
    ),
    "form_in_doubt": Entry(
        "Another scaling form describes the data as well or better.",
        "Fit the form that the caution names, or set `known_form` if theory gives this one.",
    ),
    "locked_to_grid": Entry(
        "The scaled grids of the sizes coincide, which can make wrong exponents fit.",
        "Add values of p between the present ones, or set a narrower window.",
    ),
    "undetermined": Entry(
        "With its systematic error, a parameter of the collapse is too uncertain to mean much.",
        "Add larger sizes, or fix a parameter that is known.",
    ),
    "observables_disagree": Entry(
        "The observables of a joint fit prefer different parameters, so the errors were enlarged.",
        "Fit each observable alone to see which one differs, and add larger sizes.",
    ),
    "observable_left_out": Entry(
        "One observable of a joint fit could not be fitted, and the result rests on the others.",
        "Follow the advice in the caution, or leave that observable out.",
    ),
    "given_values_ignored": Entry(
        "The fit failed with the given values, so this is a free fit that agrees with them.",
        "Leave those values out, or give bounds in their place.",
    ),
    "threshold_may_vanish": Entry(
        "The threshold keeps moving with the size, so it may tend to 0 or have no limit.",
        "Add larger sizes, and follow the crossings or the peaks.",
    ),
    "outside_range": Entry(
        "The threshold, or the crossings that lead to it, lie outside the range that was given.",
        "Extend the range on that side.",
    ),
    "crossing_not_critical": Entry(
        "The larger size does not have the steeper curve, so the crossing may not be critical.",
        "Give `p_range` or `falling` to choose another crossing.",
    ),
    "several_transitions": Entry(
        "The range has another peak or another change of phase besides the one reported.",
        "Choose one with `between`, or with a narrower grid.",
    ),
    "peak_not_centred": Entry(
        "The values of the parameter do not cover the top of the peak well, so its error is rough.",
        "Raise `effort` in a search, or add values near the peak in a grid.",
    ),
    "peaks_cautioned": Entry(
        "Some of the peaks that were extrapolated have a caution of their own.",
        "Look at the rows of those sizes.",
    ),
    "tol_not_met": Entry(
        "The error of the threshold is above the one that was asked for.",
        "Raise `effort`, or `realisations` for a family of graphs, or accept a larger `tol`.",
    ),
    "only_bracketed": Entry(
        "The runs allowed no fit, so the threshold is the middle of a bracket.",
        "Raise `effort`.",
    ),
    "estimates_disagree": Entry(
        "Two methods, or runs of two lengths, give different thresholds. The error covers both.",
        "Raise `effort`, so that longer runs decide.",
    ),
    "no_known_class": Entry(
        "The exponents fit no known class. In a slow crossover the threshold can then be off.",
        "Raise `effort`, and see whether the exponents drift.",
    ),
    "frozen_disorder": Entry(
        "Some sites never change. Rare regions then outlive the rest, so no plain power law holds.",
        "Treat the estimates as effective values, and raise `effort` to see how they drift.",
    ),
    "assumption_in_doubt": Entry(
        "The threshold was to be fitted with a class's exponents, but the runs speak against that class.",
        "Use `p_c_free`, or search again without `assume`.",
    ),
    "logarithmic_corrections": Entry(
        "At the upper critical dimension the power laws have logarithms, which the fit omits.",
        "Treat the exponents as effective values.",
    ),
    "rare_move": Entry(
        "The rule's slowest move hardly occurred in the runs, and may shift the threshold.",
        "Raise `effort`, or search with a larger rate of that move and extrapolate.",
    ),
    "points_left_out": Entry(
        "Some points of a study failed, and its fit uses only the others.",
        "Read the reasons in the column `failure` of qs.parquet.",
    ),
    "no_estimate": Entry(
        "An analysis or a search of a study gave no value.",
        "Read the reason in the column `note` of fits.parquet.",
    ),
    "unclassified": Entry(
        "The warning has no code: an earlier release stored it, or a model of your own gave it.",
        "Read its text. A point or a search that is computed again gets its proper codes.",
    ),
}
