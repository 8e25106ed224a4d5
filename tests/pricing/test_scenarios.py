import hashlib

import numpy as np
import pytest

from marginwire_models.pricing import PRICE_STEPS, PRICES, ROW, TERMS, UNCHANGED, Cache, point_values, scenario_values
from tests.pricing import samples
from tests.pricing.reference import Option

DIVIDENDS = np.array([[0.3, 1.5], [0.8, 2.0]])


def mixed_book(count):
    random = np.random.default_rng(3)
    kinds = [samples.european, samples.american, samples.two_boundaries, samples.normal]
    return np.concatenate([kinds[index % 4](random).terms for index in range(count)])


def priced(terms, cache=None, volatility_range=0.1, dividends=DIVIDENDS):
    out = np.zeros((len(terms), ROW))
    cache = Cache() if cache is None else cache
    scenario_values(terms, np.arange(len(terms)), volatility_range, dividends, cache, out)
    return out


@pytest.mark.parametrize("american", [False, True])
@pytest.mark.parametrize(("volatility", "down"), [(0.25, 0.15), (0.05, 0.01), (0.004, 0.004)])
def test_a_row_holds_each_price_under_each_volatility(american, volatility, down):
    option = Option(volatility=volatility, american=american)
    expected = [
        [option._replace(spot=100 + step, volatility=level).value() for step in range(-15, 16)]
        for level in (down, volatility, volatility + 0.1)
    ]
    row = option.row(0.1)
    np.testing.assert_allclose(row[:, :PRICES], expected, rtol=0, atol=1e-5)
    assert np.array_equal(row[:, PRICES], row[:, PRICES - 1])
    assert row.flat[UNCHANGED] == option.value()
    assert PRICE_STEPS[[0, 15, 30, 31]].tolist() == [-1, 0, 1, 1]


def test_order_and_batching_change_no_bit():
    terms = mixed_book(40)
    out, cache = np.zeros((40, ROW)), Cache()
    for batch in np.array_split(np.random.default_rng(4).permutation(40), 9):
        scenario_values(terms, batch, 0.1, DIVIDENDS, cache, out)
    assert np.array_equal(out, priced(terms))


@pytest.mark.parametrize("field", TERMS.names)
def test_a_warm_cache_changes_no_bit_after_a_change_of(field):
    terms, cache = mixed_book(24), Cache()
    before = priced(terms, cache)
    terms[field] = ~terms[field] if terms[field].dtype == bool else terms[field] * 1.01
    after = priced(terms, cache)
    assert np.array_equal(after, priced(terms))
    assert not np.array_equal(after, before)


@pytest.mark.parametrize(
    "change",
    [{"volatility_range": 0.2}, {"dividends": DIVIDENDS * [1.1, 1]}, {"dividends": DIVIDENDS[:0]}],
)
def test_a_warm_cache_notices_new_underlying_data(change):
    # Without carry, moving an ex-date leaves the escrowed amount as it was.
    terms = np.concatenate([mixed_book(12), Option(dividend_yield=0.05, american=True).terms])
    cache = Cache()
    priced(terms, cache)
    assert np.array_equal(priced(terms, cache, **change), priced(terms, **change))


def test_cache_rows_can_be_copied_and_reused_for_other_series():
    terms, cache = mixed_book(24), Cache()
    priced(terms, cache)
    others = mixed_book(30)[::-1].copy()
    assert np.array_equal(priced(others, cache.copy()), priced(others))
    assert cache.rows[0].nbytes <= 4096


@pytest.mark.parametrize("needy", [{"volatility": 0.01}, {"normal": True, "volatility": 20.0}])
def test_curves_are_short_until_a_series_needs_a_long_one(needy):
    options = [Option(american=True, is_call=False, strike=strike) for strike in (90.0, 100.0, 110.0)]
    steps, none = np.array([np.linspace(-2, 2, 16), np.zeros(16)]), DIVIDENDS[:0]

    def values(chosen, grid_cache, point_cache):
        terms, points = np.concatenate([each.terms for each in chosen]), np.zeros((len(chosen), 16))
        point_values(terms, np.arange(len(chosen)), steps, none, point_cache, points)
        return np.hstack([priced(terms, grid_cache, dividends=none), points])

    caches = Cache(), Cache(1)
    short = values(options, *caches)
    assert [each.rows[0].nbytes for each in caches] == [984, 376]
    options[1] = options[1]._replace(**needy)
    long = values(options, *caches)
    assert [each.rows[0].nbytes for each in caches] == [3864, 1336]
    assert np.array_equal(long[::2], short[::2])
    assert np.array_equal(long[1], values(options[1:2], Cache(), Cache(1))[0])


def test_a_move_of_the_spot_leaves_the_cache_alone():
    terms, cache = mixed_book(24), Cache()
    priced(terms, cache)
    before = cache.rows.tobytes()
    terms["spot"] *= 1.3
    priced(terms, cache)
    assert cache.rows.tobytes() == before


@pytest.mark.parametrize("which", [[], [2]])
def test_only_the_chosen_rows_are_written(which):
    out = np.full((4, ROW), -1.0)
    scenario_values(mixed_book(4), np.array(which, np.int64), 0.1, DIVIDENDS, Cache(), out)
    assert np.flatnonzero((out != -1).any(axis=1)).tolist() == which


@pytest.mark.parametrize("index", [-1, 3])
def test_a_series_without_a_row_is_refused(index):
    with pytest.raises(IndexError):
        scenario_values(mixed_book(4), np.array([index]), 0.1, DIVIDENDS, Cache(), np.zeros((3, ROW)))


def test_the_bits_are_the_same_on_every_processor():
    """A deliberate change to a kernel changes this digest, and what a replayed journal gives."""
    options = [
        Option(90.0, years, rate, 0.02, volatility, 100.0, 15.0, is_call, american, normal)
        for years in (0.25, 3.0)
        for rate in (0.05, -0.01)
        for volatility, normal in ((0.05, False), (0.4, False), (30.0, True))
        for is_call in (False, True)
        for american in (False, True)
    ]
    terms = np.concatenate([option.terms for option in options])
    rows = np.concatenate([priced(terms), priced(terms, dividends=DIVIDENDS[:0])])
    assert hashlib.sha256(rows.tobytes()).hexdigest()[:16] == "e96c95426707d558"
