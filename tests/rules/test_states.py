"""The notation of states, conditions and neighbours."""

import pytest

import dkqs
from dkqs.rules.expressions import Expression, tree_of, tree_of_stored
from dkqs.rules.spaces import RING, as_lattice

SIR = {"states": "SIR", "transitions": {"IS -> II": 1, "I -> R": 1}}


@pytest.mark.parametrize(
    "text, value",
    [
        ("(a > 1) + (a >= 2) + (a == 2) + (a != 2) + (a < 2) + (a ≤ 2)", 4),
        ("1 < a < 3", 1),
        ("1 < a < 2", 0),
        ("a > 1 and a > 3 or not a > 5", 1),
        ("not (a and 0)", 1),
        ("(a or 0) * 7", 1 * 7),
        ("or * not + and", 3 * 5 + 7),
        ("or or not", 1),
    ],
)
def test_comparisons_give_0_or_1_and_their_words_may_still_be_names(text, value):
    values = {"a": 2.0, "or": 3.0, "not": 5.0, "and": 7.0}
    expression = Expression(tree_of(text))
    assert expression(values) == Expression(tree_of_stored(expression.text))(values) == value


def test_k_and_n1_are_parameters_except_among_neighbours():
    assert dkqs.Rule({"rates": {"1 -> 0": "k * n1 * w"}}).parameters == ("k", "n1", "w")
    rule = dkqs.Rule({**SIR, "transitions": {"IS -> II": "w * nR / k * n1"}, "until": "I < least"})
    assert rule.parameters == ("least", "n1")


def test_one_rule_in_other_spellings_is_the_same():
    rule = dkqs.Rule({**SIR, "activity": ["R", "I"], "until": "(I==0)"})
    assert rule == dkqs.Rule({**SIR, "states": list("SIR"), "until": "I == 0"}) == dkqs.Rule(rule.definition)
    assert rule != dkqs.Rule({**SIR, "until": "I == 1"})
    assert as_lattice({"offsets": [[1], [-1]]}) == RING
    own = as_lattice("[[0, 1], [1, 0]]")
    assert as_lattice(str(own)) == own


def test_an_entry_of_two_equal_sites_has_twice_its_rate_on_an_edge():
    (reaction,) = dkqs.Rule({"transitions": {"11 -> 00": 0.3}}).at(()).reactions
    assert reaction.rate == 0.6


@pytest.mark.parametrize(
    "rule, message",
    [
        ({**SIR, "states": "SIS"}, "states: 'S' is given twice"),
        ({**SIR, "states": "SIRabcdef"}, "2 to 8 states"),
        ({**SIR, "states": False}, "may need those quotes"),
        ({**SIR, "transitions": {"IE -> II": 1}}, "'IE -> II': 'E' is none of the states SIR"),
        ({**SIR, "transitions": {"ISS -> III": 1}}, "longer rows belong in `rates`"),
        ({**SIR, "transitions": {"I -> R": "w"}}, "'I -> R': w is the weight of an edge"),
        ({**SIR, "transitions": {"S -> I": "1 / nI"}}, "'S -> I' is inf at nI = 0"),
        ({**SIR, "activity": "X"}, "activity: 'X' is none of the states"),
        ({**SIR, "activity": "SI"}, r"list both of \['SI', 'IS'\]"),
        ({**SIR, "until": "I = 0"}, "until: 'I = 0'.*write =="),
        ({**SIR, "until": "I"}, "must be a condition"),
        ({**SIR, "until": "i == 0"}, "must depend on I or N or R or S"),
        ({**SIR, "start": "SS"}, "start: .*not all of them background"),
        ({"states": "SIR", "updates": {"I -> R": 0.6, "I -> S": "nR / 4"}}, "from I add up to 1.6 at nR = 4"),
        ({"updates": {"10 -> 11": 0.5}}, "belong in `transitions`"),
        ({"jumps": {"-1": "N"}, "activity": "N"}, "activity is only for a lattice rule"),
    ],
)
def test_a_bad_entry_is_named(rule, message):
    with pytest.raises(ValueError, match=message):
        dkqs.Rule(rule).at((), as_lattice("square"))


def test_chances_of_a_row_that_leave_something_unsaid_are_refused():
    with pytest.raises(ValueError, match="parents IS add up to 0.5; what is not listed goes to S"):
        dkqs.Rule({"states": "SIR", "probabilities": {"IS -> S": 0.5}}).at(())
