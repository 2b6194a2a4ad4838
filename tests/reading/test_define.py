"""Columns computed from others."""

import random

import awkward as ak
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cornerclip import CornerclipError
from cornerclip.config.expressions import parse_expression
from cornerclip.config.loading import check_config
from cornerclip.reading.rows.columns import unnest
from cornerclip.reading.rows.define import Definitions
from harness import config_for


def evaluate(define, **arrays):
    define = define if isinstance(define, dict) else {"x": define}
    columns = {name: unnest(name, ak.Array(values)) for name, values in arrays.items()}
    return Definitions(define, ["x"]).added_to(columns, len(next(iter(arrays.values()))), 0)["x"].numbers().tolist()


EDGES = st.sampled_from([0, 1, 2**31, 2**53, 2**63 - 2]).flatmap(lambda edge: st.integers(edge - 1, edge + 1))
COLUMN = st.one_of(
    st.lists(EDGES | EDGES.map(lambda n: -n - 1), min_size=3, max_size=3).map(lambda own: np.array(own, np.int64)),
    st.lists(EDGES.map(lambda n: 2**64 - 2 - n), min_size=3, max_size=3).map(lambda own: np.array(own, np.uint64)),
    st.lists(st.integers(0, 255), min_size=3, max_size=3).map(lambda own: np.array(own, np.uint8)),
)
EXPRESSIONS = [f"a {sign} b" for sign in ("+", "-", "*", "&", "|", "^", "<", "==", ">=")]
EXPRESSIONS += ["a // (b | 1)", "a % (b | 1)", "a >> (b & 63)", "a << (b & 7)", "(a * b) >> 64", "-a", "~a", "abs(a)"]


@settings(max_examples=60)
@given(COLUMN, COLUMN)
def test_integers_are_exact_or_refused(a, b):
    for text in EXPRESSIONS:
        exact = [eval(text, {"a": x, "b": y}) for x, y in zip(a.tolist(), b.tolist(), strict=True)]
        if (min(exact) >= -(2**63) and max(exact) < 2**63) or (min(exact) >= 0 and max(exact) < 2**64):
            assert evaluate(text, a=a, b=b) == exact, text
        else:
            with pytest.raises(CornerclipError, match=r"input\.define\.x: .*64 bits"):
                evaluate(text, a=a, b=b)


@pytest.mark.parametrize(
    ("define", "expected"),
    [
        ("seconds * 1e9 + ns", [1_700_000_000_000_000_001, 1_700_000_000_000_000_002, 5]),
        ("ns / 2 + 2 ** -1", [1, 1.5, 3]),
        ("ns > 1 && !(seconds == 0) || 0 < ns < 2", [1, 1, 0]),
        ("where(ns & 1, -ns, sqrt(ns * 2))", [-1, 2, -5]),
        ("ns[1] + `a b`", [3, np.nan]),
        ("10 // (ns - 2)", [-10, np.nan, 3]),
        ("7", [7, 7]),
        ({"ns": "ns + 1", "unused": "nothing", "x": "ns * ns"}, [4, 9, 36]),
    ],
)
def test_by_hand(define, expected):
    np.testing.assert_equal(
        evaluate(define, seconds=[1_700_000_000, 0], ns=[[1, 2], [5]], **{"a b": [1.0, 1]}), expected
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("__import__('os').system('true')", "more than arithmetic"),
        ("open(a)", "no function open"),
        ("'a'", "more than arithmetic"),
        ("a +", "cannot be read"),
        ("a # b", "cannot be read"),
        ("(" * 300 + "a" + ")" * 300, "limit of 100 levels"),
        ("-" * 5000 + "a", "limit of 100 levels"),
        ("a+" * 4000 + "a", "limit of 100 levels"),
        ("a" * 10_001, "limit of 10,000 characters"),
    ],
    ids=lambda text: text[:20],
)
def test_anything_but_arithmetic_is_refused_with_the_config(text, cause):
    with pytest.raises(CornerclipError, match=rf"input\.define: x is .*{cause}"):
        check_config(config_for("a.root", define={"x": text}))


def test_any_text_gives_a_result_or_a_named_error():
    values, signs = "a b f d `a` 0 1 63 64 0xff 1e9 0.5", "- + * ** / // % << >> & | ^ == < and"
    others = "1e999 9**9 abs( where( floor( ( ) ) [0] [ , . ` \0 \n é not ! ~ = if"
    values, signs, others = (words.split(" ") for words in (values, signs, others))
    arrays = {
        "a": [[1, 2], []],
        "b": np.array([2**64 - 1, 0], np.uint64),
        "f": [0.5, None],
        "d": np.array([1, 2], "m8[us]"),
    }
    rng, results = random.Random(1), 0
    for _ in range(6000):
        kinds = [others if rng.random() < 0.15 else signs if i % 2 else values for i in range(rng.choice([3, 3, 5, 6]))]
        text = " ".join(map(rng.choice, kinds))
        try:
            parse_expression(text)
        except ValueError as error:
            assert ". " in str(error) or "64 bits" in str(error)
            continue
        if set(Definitions({"x": text}, ["x"]).branches) <= set(arrays):
            try:
                results += len(evaluate(text, **arrays)) == 2
            except CornerclipError as error:
                assert "x" in str(error)
    assert results > 500
