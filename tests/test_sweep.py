"""A short part of `make sweep`, and checks that the sweep itself can tell right from wrong."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from sweep import cases, matrices, thresholds
from sweep.__main__ import MOST_REFUSED, verdicts
from sweep.answers import qs_state
from sweep.verdicts import REFUSED, RIGHT, WRONG, judge

import dkqs

QUICK = cases.KINDS.keys() - {cases.large_ring, cases.middling_strip, cases.truncated_strip}
CONTACT = {"rates": {"1 -> 0": 1, "10 -> 11": 1.65, "01 -> 11": 1.65}}


@pytest.mark.parametrize(
    "count", [pytest.param(100, marks=pytest.mark.slow), pytest.param(250, marks=pytest.mark.long)]
)
def test_no_result_is_silently_wrong(count):
    found = list(verdicts(2026, range(count), QUICK))
    assert [(case.command(), verdict.remark) for *_, case, verdict in found if verdict.outcome == WRONG] == []
    counts = Counter(verdict.outcome for *_, verdict in found)
    assert counts[RIGHT] > 0.6 * count and counts[REFUSED] < MOST_REFUSED * counts[RIGHT]


@pytest.mark.long
def test_no_search_of_a_disguised_rule_is_wrong():
    found = [verdict for *_, verdict in thresholds.verdicts(2026, range(4), effort=0.15)]
    assert [verdict for verdict in found if verdict.outcome not in (thresholds.RIGHT, thresholds.NONE)] == []


def test_the_literal_answer_is_the_closed_form():
    """With p2 = 2 p1 the site model has the eigenvalues 2 p1 and (2 p1)^2 (1 - 1/L)."""
    rule = {"probabilities": {"01 -> 1": 0.4, "10 -> 1": 0.4, "11 -> 1": 0.8}}
    values = qs_state(matrices.site(rule, 30)).values
    assert values["log_tau"] == pytest.approx(-np.log(-np.log(0.8)), rel=1e-10)
    assert values["tau_R"] == pytest.approx(-1 / np.log(0.8 * 29 / 30), rel=1e-7)


def test_a_wrong_number_and_a_foreign_message_are_caught(monkeypatch):
    case = cases.Case("exact", 6, CONTACT, lambda: qs_state(matrices.ring(CONTACT, 6)))
    result = case.run()
    assert judge(case).outcome == RIGHT
    monkeypatch.setattr(dkqs, "solve", lambda *_, **__: replace(result, m=result.m * 1.00001))
    assert judge(case).outcome == WRONG
    monkeypatch.setattr(dkqs, "solve", lambda *_, **__: np.linalg.inv(np.zeros((2, 2))))
    assert judge(case).outcome == WRONG
