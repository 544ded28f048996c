import pytest

from premwatch.processors.premia.words import baseline_words, price_words, rank_words, record_words


@pytest.mark.parametrize(
    ("figures", "words"),
    [
        ((0.5, 1200, 2.04), "±0.50%, 1,200 points, twice a normal day"),
        ((0.5, None, 0.96, 3), "like 3 normal days"),
        ((None, 40, 1.5), "1.5 times a normal day"),
        ((0.5, 40, None), "±0.50%, 40 points"),
    ],
)
def test_a_price_has_as_much_as_is_known(figures, words):
    assert price_words(*figures) == words


@pytest.mark.parametrize(
    ("percentile", "words"),
    [
        (0, "cheaper than all"),
        (0.1, "cheaper than nine in ten"),
        (40, "cheaper than three in five"),
        (40.1, "about the middle of"),
        (50.5, "about the middle of"),
        (59.9, "about the middle of"),
        (79.9, "dearer than seven in ten"),
        (80, "dearer than four in five"),
        (100, "dearer than all"),
    ],
)
def test_a_share_of_past_days_is_rounded_down(percentile, words):
    assert record_words(percentile, "nfp") == f"{words} jobs days since 2022"


@pytest.mark.parametrize(
    ("percentile", "baseline", "words"),
    [
        (94.97, "published", "94% of past days"),
        (100, "history", "99% of your stored days"),
        (80, "borrowed", "80% of past days, by a baseline borrowed from the S&P 500"),
    ],
)
def test_a_rank_says_what_it_is_among(percentile, baseline, words):
    assert rank_words(percentile, baseline) == f"Its extra cost is above that of {words}."


@pytest.mark.parametrize(
    ("baseline", "words"),
    [
        ((False, 0, 0, "svix", "published"), "{}"),
        ((False, 0, 0, "lvix", "robust"), "{}, scaled to LVIX"),
        (
            (False, 30, 0.25, "svix", "robust"),
            "{}, adjusted to the robust fit, 25% replaced by your 30 stored days",
        ),
        ((True, 60, 1, "svix", "robust"), "your 60 stored days, with {} where they are too few"),
    ],
)
def test_a_baseline_says_how_it_was_made(baseline, words):
    borrowed = "a baseline borrowed from the S&P 500 (times 1.5, for this normal)"
    assert baseline_words(*baseline) == words.format("the published baseline")
    assert baseline_words(*baseline, 1.5) == words.format(borrowed)
