from decimal import Decimal

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from marginwire_models.numerics.money import apportion, decimals_of, fine_per_minor, money_text, money_texts

AMOUNTS = st.integers(-(2**62), 2**62) | st.integers(-1100, 1100)


@given(st.lists(st.tuples(st.sampled_from(["JPY", "EUR", "KWD"]), AMOUNTS, AMOUNTS), min_size=1))
def test_money_is_spelt_exactly_in_its_minor_unit(rows):
    expected = [f"{Decimal(each).scaleb(-decimals_of(currency)):f}" for currency, *amounts in rows for each in amounts]
    per_minor = np.array([fine_per_minor(row[0]) for row in rows], np.int32)
    assert money_texts(np.array([row[1:] for row in rows]), per_minor) == expected
    assert [money_text(each, decimals_of(currency)) for currency, *amounts in rows for each in amounts] == expected


@given(st.lists(st.floats(-1e9, 1e9), min_size=1))
def test_apportioned_parts_add_up_and_stay_within_one_unit(parts):
    whole = apportion(round(sum(parts)), parts)
    assert sum(whole) == round(sum(parts))
    assert all(abs(each - part) <= 1 for each, part in zip(whole, parts, strict=True))
