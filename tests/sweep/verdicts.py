"""What became of one case."""

import dis
import math
import signal
import warnings
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

import dkqs
from sweep.answers import Unknown

RIGHT, REFUSED, WRONG = "right", "refused", "silently wrong"
CAUTIONED, NEEDLESSLY = "cautioned", "doubted, but right"
NO_ANSWER, UNJUDGED = "has no answer", "not judged"
OUTCOMES = (RIGHT, CAUTIONED, NEEDLESSLY, REFUSED, WRONG, NO_ANSWER, UNJUDGED)
TOLERANCE = 1e-6  # relative, for a result without error bars; of tau_R ten times that
# Student's t for 16 replicas passes this once in 100,000 values, and an hour has about 10,000.
NOISY_ERRORS = 6
TRUNCATION_ERRORS = 1.5  # a strip's error is an estimated bound, and no standard deviation
PATIENCE = 60  # seconds; a call that takes longer counts as refused
# These cautions say what the numbers mean, and excuse none.
NOTICES = {"independent_copies", "activity_ignored"}
OF_GRAPHS = {"graph_changed", "weights_mismatch"}  # which do not even count as cautions
EXCUSES = {"tau_R_unresolved": "tau_R", "N_is_zero": "m"}  # which excuse one number each
PACKAGE = Path(dkqs.__file__).parent


class Verdict(NamedTuple):
    outcome: str
    remark: str = ""


class TooSlow(BaseException):
    pass


@contextmanager
def patience():
    def give_up(*_):
        raise TooSlow

    previous = signal.signal(signal.SIGALRM, give_up)
    signal.alarm(PATIENCE)
    try:
        yield
    finally:
        signal.alarm(0)
        signal.signal(signal.SIGALRM, previous)


def is_our_own(error):
    """Whether a `raise` in the package made it, and not as the translation of a library's failure."""
    trace = error.__traceback__
    while trace.tb_next:
        trace = trace.tb_next
    code = trace.tb_frame.f_code
    is_raised = dis.opname[code.co_code[trace.tb_lasti]] == "RAISE_VARARGS"
    is_expected = isinstance(error, ValueError | dkqs.ConvergenceError) and "breaks down" not in str(error)
    return is_expected and is_raised and Path(code.co_filename).is_relative_to(PACKAGE)


def unseen(case, result, name):
    """What a simulation cannot resolve: the effect of events too rare to have happened in it."""
    if case.model != "simulation":
        return 0
    if "initial" not in case.options:
        return (
            0
            if name == "log_tau"
            else 20 * result.sites * (4 if name == "mean_Z" else 1) / max(case.options["steps"], 10**4)
        )
    runs = 1000
    return (
        10 / runs
        if name == "survival"
        else 5 * max(case.L, result.N.max()) / (runs * result.survival[0] + 1e-9)
    )


def value_in(result, name):
    if name.startswith("means."):
        return result.columns_of_means().get(name)
    return getattr(result, name, None) if name.endswith("_err") else getattr(result, name)


def misses(case, result, values):
    for name, expected in values.items():
        if name.endswith("_err"):
            continue
        if (found := value_in(result, name)) is None:  # a ring of 0 and 1 may not keep the states' totals
            continue
        if case.model == "simulation" and name == "tau_R":
            continue
        if case.model == "simulation" and name == "log_tau" and math.isnan(found):
            # With no absorption there is a bound, which fails one time in 20, but not by this much.
            if expected < result.log_tau_lower_bound - 1.5:
                yield f"log_tau is above {result.log_tau_lower_bound:.4g}, not {expected:.4g}"
            continue
        is_of_survivors = case.model == "simulation" and "initial" in case.options and name != "survival"
        if is_of_survivors and result.survival[0] < 0.05:
            continue  # too few for their errors to hold
        allowed = TOLERANCE * (np.abs(expected) + (name in ("log_tau", "profile"))) + 1e-14
        allowed = allowed * (10 if name == "tau_R" else 1) + unseen(case, result, name)
        if (error := value_in(result, f"{name}_err")) is not None:
            factor = NOISY_ERRORS if case.model == "simulation" else TRUNCATION_ERRORS
            allowed = allowed + factor * (error + values.get(f"{name}_err", 0))
        if not np.all(np.abs(found - expected) <= allowed):
            yield f"{name} is {found} +- {error}, not {expected}"


def judge(case):
    try:
        with patience(), threadpool_limits(1), np.errstate(all="ignore"):
            answer = case.answer()
    except (Unknown, TooSlow):
        answer = None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            with patience():
                result = case.run()
            refusal = None
        except TooSlow:
            refusal = f"no result in {PATIENCE} s"
        except Exception as error:
            if not is_our_own(error):
                return Verdict(WRONG, f"a message that is not ours: {error!r}")
            refusal = str(error)
    if foreign := [one for one in caught if one.category is not dkqs.CautionWarning]:
        return Verdict(WRONG, f"a warning that is not ours: {foreign[0].message}")
    if answer is None:
        return Verdict(UNJUDGED, refusal or "")
    if refusal is not None:
        return Verdict(REFUSED if answer.values and not answer.is_marginal else NO_ANSWER, refusal)
    cautions = [one.message.caution for one in caught if one.message.code not in OF_GRAPHS]
    if not answer.values:
        is_told = cautions or ("initial" in case.options and result.survival[0] < 1e-200)
        return Verdict(NO_ANSWER) if is_told else Verdict(WRONG, "there is no unique QS state")
    codes = {one.code for one in cautions} - NOTICES
    if codes - EXCUSES.keys():
        is_off = any(misses(case, result, answer.values))
        return Verdict(CAUTIONED if is_off else NEEDLESSLY, cautions[0])
    excused = {EXCUSES[code] for code in codes}
    values = {name: value for name, value in answer.values.items() if name not in excused}
    if missed := list(misses(case, result, values)):
        return Verdict(WRONG, "; ".join(missed))
    return Verdict(CAUTIONED, cautions[0]) if cautions else Verdict(RIGHT)
