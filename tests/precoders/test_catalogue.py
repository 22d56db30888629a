"""The catalogue against the public functions."""

import pytest

import slejax
from slejax.plots.style import LOOKS
from slejax.precoders.catalogue import CATALOGUE


@pytest.mark.parametrize("name", CATALOGUE)
def test_each_entry_is_public_and_has_its_own_look(name):
    public = "sum_capacity" if name == "capacity" else name
    assert public in slejax.__all__ and getattr(slejax, public) is CATALOGUE[name].function
    for other in LOOKS.keys() - {name}:
        assert not set(LOOKS[name][:3]) & set(LOOKS[other][:3])
