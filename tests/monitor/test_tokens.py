"""Token files, with names and without."""

import pytest

from marginwire_streams.console.errors import CannotRun
from marginwire_streams.web.tokens import load_tokens

A, B, C = (letter * 16 for letter in "abc")


def holders(tmp_path, text):
    (path := tmp_path / "tokens.toml").write_text(text)
    return list(map(load_tokens(str(path)).holder, (A, B, C)))


def test_token_with_no_name_gets_one_that_does_not_depend_on_its_place(tmp_path):
    first = holders(tmp_path, f'operators = ["{A}", "{B}"]\n[members]\nM = ["{C}"]')
    assert first == holders(tmp_path, f'operators = ["{B}", "{A}", "{A}"]\n[members]\nM = "{C}"')
    assert ([each.member for each in first], len({each.name for each in first})) == ([None, None, "M"], 3)


def test_a_person_may_have_several_tokens_but_no_token_two_names(tmp_path):
    named = f'[operators]\nkari = ["{A}", "{B}"]\n[members.M]\nkari = "{C}"'
    assert holders(tmp_path, named) == [(None, "kari"), (None, "kari"), ("M", "kari (M)")]
    with pytest.raises(CannotRun, match="also another's"):
        holders(tmp_path, f'[operators]\nkari = "{A}"\nola = "{A}"')
