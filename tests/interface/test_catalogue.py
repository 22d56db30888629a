"""The catalogue against the public functions."""

import pytest

import slejax
from slejax.interface.catalogue import CATALOGUE


@pytest.mark.parametrize("name", CATALOGUE)
def test_each_entry_is_public_and_has_its_own_look(name):
    entry = CATALOGUE[name]
    public = "sum_capacity" if name == "capacity" else name
    assert public in slejax.__all__ and getattr(slejax, public) is entry.precoder.function
    for other in CATALOGUE.values():
        assert other is entry or not {*entry.line[:2], entry.label} & {*other.line[:2], other.label}
