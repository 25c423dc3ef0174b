import re
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fwask.expressions import ExpressionError, evaluate, parse
from fwask.expressions.conditions import excess

NUMPY = {name: getattr(np, name) for name in dir(np) if not name.startswith("_")}
NUMBERS = st.floats(-50, 50)
ARRAYS = st.lists(NUMBERS, min_size=4, max_size=4).map(np.array)
SCOPES = st.fixed_dictionaries(
    {"a": NUMBERS.map(np.float64), "b": NUMBERS.map(np.float64), "u": ARRAYS, "v": ARRAYS}
)


def spelled(form, *parts):
    """Our spelling and numpy's, of a form with a hole for each part."""
    ours, theirs = (form, form) if isinstance(form, str) else form
    return ours.format(*(it[0] for it in parts)), theirs.format(*(it[1] for it in parts))


def grow(parts):
    unary = ["-{}", "({})", "abs({})", "sqrt({})", "exp({})", "log({})", "log10({})", "tanh({})"]
    unary += ["sum({})", "mean({})", "std({})", "max({})", "min({})", "floor({})", "(u * {})[-1]"]
    binary = ["{} + {}", "{} - {}", "{} * {}", "{} / {}", "{} // {}", "{} % {}", "{} ** {}"]
    binary += [("max({}, {})", "maximum({}, {})"), ("min({}, {})", "minimum({}, {})")]
    binary += ["where({} < {}, a, v)", "sum(({} + v)[1:3]) * {}"]
    return st.builds(spelled, st.sampled_from(unary), parts) | st.builds(
        spelled, st.sampled_from(binary), parts, parts
    )


LEAVES = st.sampled_from(["a", "b", "u", "v", "u[0]", "v[::-1]", "(a + 2)", "(0.5 * b)"])
TERMS = st.recursive(LEAVES.map(lambda text: (text, text)), grow, max_leaves=8)
COMPARISONS = st.builds(
    spelled, st.sampled_from(["{} < {}", "{} <= {}", "{} > {}", "{} >= {}"]), TERMS, TERMS
)
LOGIC = [("({}) and ({})", "({}) & ({})"), ("({}) or ({})", "({}) | ({})")]
LOGIC += [("not ({}) or ({})", "~({}) | ({})")]
CONDITIONS = COMPARISONS | st.builds(spelled, st.sampled_from(LOGIC), COMPARISONS, COMPARISONS)


def by_numpy(text, scope):
    with np.errstate(all="ignore"):
        return eval(text, dict(NUMPY), scope)


@given(TERMS, SCOPES)
def test_arithmetic_is_that_of_numpy(term, scope):
    np.testing.assert_allclose(evaluate(parse(term[0]), scope), by_numpy(term[1], scope), 1e-9)


@given(CONDITIONS, SCOPES)
def test_a_condition_holds_just_where_its_excess_is_not_positive(condition, scope):
    tree, holds = parse(condition[0]), by_numpy(condition[1], scope)
    assert np.all(evaluate(tree, scope) == holds)
    amounts = excess(tree, scope)
    assert np.all((amounts <= 0) <= holds)  # The opposite of a comparison with NaN is unknown.
    assert "not" in condition[0] or np.all((amounts <= 0) == holds)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("yield + lambda", 5),
        ("`flow rate` * run.t[1]", 8),
        ("größe - 1", 6),
        ("kind in ['tree', 'dart'] and not 1 < yield < 2", True),
        ("interp(1.5, run.t, [10, 30])", 20),
        ("trapezoid([1, 3], run.t)", 2),
        (" + ".join(["yield"] * 500), 1000),
    ],
)
def test_names_and_functions(text, value):
    scope = {"yield": 2, "lambda": 3, "flow rate": 4, "größe": 7, "kind": "dart"}
    assert evaluate(parse(text), scope | {"run.t": np.array([1.0, 2.0])}) == value


@pytest.mark.parametrize(
    ("text", "reason", "marked"),
    [
        ("mass + sqr(stress)", "did you mean 'sqrt'", "sqr"),
        ("width ^ 2", r"write \*\*", "^"),
        ("mass = 3", "not =", "="),
        ("größe + max(a, b", "never closed", "("),
        ("2 * interp(a, b)", "takes 3", "interp(a, b)"),
        ("a + u[7]", "out of bounds", "u[7]"),
        ("a + (u + u[1:])", "unequal", "u + u[1:]"),
        ("1 + a[0]", "not an array", "a"),
    ],
)
def test_an_error_points_at_its_place(text, reason, marked):
    with pytest.raises(ExpressionError, match=reason) as caught:
        evaluate(parse(text), {"a": 1.0, "u": np.ones(3)})
    _, shown, marks = str(caught.value).splitlines()
    assert shown[slice(*re.search(r"\^+", marks).span())] == marked


HOSTILE = """
import resource
from fwask.expressions import ExpressionError, evaluate, parse
import numpy as np, psutil
room = psutil.Process().memory_info().vms + 200 * 2**20
resource.setrlimit(resource.RLIMIT_AS, (room, room))
resource.setrlimit(resource.RLIMIT_CPU, (20, 20))
for text in [
    "().__class__.__bases__", "a.__class__", "a.real.__doc__", "(1).real", "'{0.x}'.format(a)",
    "__import__('os').mkdir('made')", "open('made', 'w')", "(lambda: 1)()", "abs(a)(1)",
    "[i for i in u]", "(b := 1)", "f'{a}'", "a if a else a", "abs(x=1)", "abs(*u)", "1 << 10**9",
    "9**9**9", "a + 9**9**9**9", "[0] * 10**10", "'a' * 10**10", "10**10 * [a]",
    "'%9999999999d' % 1",
    "(" * 2000 + "a" + ")" * 2000, "-" * 4000 + "a", "not " * 1000 + "a", "u" + "[:]" * 1500,
    "a" + "**a" * 1500, "[" * 100 + "]" * 100, "a + " * 10**6 + "a", "1" * 4999, "a\\0",
    "[u, u] + [[u], [u]]", "u[None]", "word * 10**10",
]:
    try:
        evaluate(parse(text), {"a": 2.0, "u": np.ones(1000), "word": "abc"})
    except ExpressionError as error:
        assert len(str(error)) < 1000, text[:50]
    else:
        raise SystemExit(f"accepted: {text[:50]}")
"""


def test_what_is_not_arithmetic_is_refused_within_a_cap_on_memory_and_time(tmp_path):
    run = subprocess.run([sys.executable, "-c", HOSTILE], cwd=tmp_path, capture_output=True)
    assert run.returncode == 0, run.stderr.decode()
    assert not list(tmp_path.iterdir())
