"""The collapse of one observable: whether it has a correction, and which candidate is taken.

A correction that is left out biases theta by more than its error, even where noise hides it. So it is fitted
wherever the rows can bear that. Where they cannot, the fit goes without, and its error allows for one.
`search` chooses among the candidates of either kind, and `systematics` finds their errors.
"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from dkqs.arrays import Array
from dkqs.cautions import Caution
from dkqs.fss import systematics
from dkqs.fss.ansatz import Solved
from dkqs.fss.collapse_options import CollapseOptions
from dkqs.fss.fit import UnsupportedFit
from dkqs.fss.forms import Form
from dkqs.fss.search import LEVEL, Choice, Variants
from dkqs.fss.soundness import NUISANCES, is_determined, parameters_on_bound
from dkqs.fss.weights import weighted_search

SIZES_FOR_CORRECTION = 4  # with fewer, one is fitted only where it shows
PERFECT = 1e-12  # an RMS residual that is all rounding
DRIFTS = 3  # of the height, width and centre of f; the degrees of freedom of the test for a correction
BOOTSTRAP_MARGIN = 1.5  # on the errors of a usable fit, so that the bootstrap's own errors still pass
IMMATERIAL = 1e-4  # a shift of an exponent that needs no caution; interpolation alone causes up to 1e-5
PLAIN = Choice(window=0, smallest=0, order=0)


@dataclass
class Selection:
    """The chosen candidate of one observable's collapse, with its notes and cautions so far."""

    data: pd.DataFrame
    search: Variants
    choice: Choice
    systematic: Array  # a covariance
    notes: list[str] = field(default_factory=list)
    cautions: list[Caution] = field(default_factory=list)
    enlargement: float = 1.0  # of the user's dy

    @property
    def best(self) -> Solved:
        return self.search.solved(self.choice)

    @property
    def form(self) -> Form:
        return self.search.rows.form

    @property
    def values(self) -> dict[str, float]:
        """The entries of theta, by name."""
        return dict(zip(self.form.names, self.best.theta.tolist(), strict=True))

    @property
    def noisy(self) -> bool:
        return self.search.setting.noisy

    @property
    def errors(self) -> Array:
        """The errors of theta, before the bootstrap."""
        variances = self.systematic.diagonal()
        if self.noisy:
            variances = variances + self.best.sigma**2
        return np.sqrt(variances)

    def caution(self, code: str, text: str) -> None:
        """Add a caution."""
        self.cautions.append(Caution(code, text))

    def allow_for(self, shift: Array) -> None:
        """Add a shift of theta to the systematic error."""
        self.systematic = self.systematic + np.outer(shift, shift)


def _wants_correction(search: Variants, options: CollapseOptions) -> bool:
    sizes = len(search.sizes)
    if sizes < 3 or options.correction is False:
        return False
    if options.correction is True or options.omega is not None:
        return True
    plain = search[PLAIN]
    if not search.setting.noisy:
        is_perfect = plain is not None and plain.chi2 < PERFECT**2 * plain.dof
        return sizes >= SIZES_FOR_CORRECTION and not is_perfect
    if sizes >= SIZES_FOR_CORRECTION:
        return True
    if plain is None:
        return False
    gain = systematics.of_hidden_correction(search, PLAIN).gain
    return chdtrc(DRIFTS, gain) < LEVEL


def _with_order(data: pd.DataFrame, search: Variants, order: int) -> Selection | None:
    """The best candidate with so many corrections, and the error from its variants."""
    cautions = []
    if search.setting.noisy:
        if choice := search.first_consistent(order, known_errors="dy" in data):
            return Selection(data, search, choice, systematics.of_consistent(search, choice))
        cautions.append(
            Caution(
                "poor_fit", "no window fits within the noise, so the errors are enlarged: add larger sizes"
            )
        )
    if choice := search.steadiest(order):
        return Selection(data, search, choice, systematics.of_steadiest(search, choice), cautions=cautions)
    return None


def _is_usable(selection: Selection) -> bool:
    best = selection.best
    is_inside = set(parameters_on_bound(best)) <= NUISANCES
    return is_inside and is_determined(best, BOOTSTRAP_MARGIN * selection.errors, np.ptp(selection.data["p"]))


def _allow_for_correction(selection: Selection) -> None:
    """Widen the errors of an uncorrected fit by the correction that its rows could hide."""
    if not selection.noisy and len(selection.search.sizes) > 2:
        return  # a variant has the correction
    hidden = systematics.of_hidden_correction(selection.search, selection.choice)
    selection.systematic = selection.systematic + hidden.covariance
    selection.allow_for(hidden.shift)
    selection.notes.append("the rows cannot determine a correction to scaling, so the errors allow for one")


def _no_candidate(search: Variants, options: CollapseOptions, axis: str) -> UnsupportedFit:
    if options.window:
        x = search.true_x(search.start)
        return UnsupportedFit(
            f"too few rows lie in the window: widen it or leave it out; "
            f"x runs from {np.nanmin(x):.3g} to {np.nanmax(x):.3g}"
        )
    if search.lacked_overlap:
        return UnsupportedFit(
            f"the scaled curves do not overlap: add values of {axis} that widen each size's range"
        )
    return UnsupportedFit(f"too few rows lie where the scaled curves overlap: add values of {axis} there")


def select_model(
    data: pd.DataFrame, options: CollapseOptions, declared_exact: bool, in_time: bool
) -> Selection:
    """Choose the candidate, and find its systematic error."""
    search, enlargement = weighted_search(data, options, declared_exact, in_time)
    selection = None
    if _wants_correction(search, options):
        selection = _with_order(data, search, order=1)
    if selection is None or not _is_usable(selection):
        plain = _with_order(data, search, order=0)
        if plain and options.correction is not False:
            _allow_for_correction(plain)
        selection = plain or selection
    if selection is None:
        raise _no_candidate(search, options, axis="t" if in_time else "p")
    selection.allow_for(systematics.of_other_omegas(selection.best, counted=selection.systematic))
    selection.allow_for(systematics.of_square_of_correction(search, selection.choice))
    selection.allow_for(systematics.of_next_order_of_flow(selection.best))
    selection.systematic = selection.systematic + systematics.of_size_of_correction(selection.best)
    selection.enlargement = enlargement
    return selection
