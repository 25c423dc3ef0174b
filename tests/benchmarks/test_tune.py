"""The list of the default strategy's tuned constants."""

from pathlib import Path

from benchmarks import tune


def test_the_docs_give_the_number_of_tuned_constants_which_is_at_most_80():
    names = tune.constants()
    assert {"firework.lcb_beta", "allocator.min_share", "gp.NOISE_VARIANCE"} <= set(names)
    assert len(set(names)) == len(names) <= 80
    text = (Path(__file__).parents[2] / "docs" / "surrogate.md").read_text()
    assert f" {len(names)} constants are tuned" in text
