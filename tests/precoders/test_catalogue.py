"""The precoders that can be named, against the public functions and the tests' own lists."""

import re

import pytest
from matplotlib.colors import to_hex
from support import ALL, COSTLY, FURTHER, simulate

import slejax

REFERENCES = ["sinr_beamformer", "capacity"]


def test_each_name_is_tested_and_is_a_public_function():
    with pytest.raises(ValueError, match="Choose from") as refusal:
        simulate(precoders=[])
    names = re.findall(r"\w+", str(refusal.value).partition("Choose from")[2])
    assert sorted(names) == sorted([*ALL, *FURTHER, *COSTLY, *REFERENCES])
    assert {*ALL, *FURTHER, *COSTLY, "sinr_beamformer", "sum_capacity"} <= set(slejax.__all__)


def test_each_has_its_own_look():
    labels = dict.fromkeys([*ALL, *FURTHER, *COSTLY, *REFERENCES], "zf")
    handles = simulate(precoders=labels).plot().get_legend().legend_handles
    assert len({line.get_label() for line in handles}) == len(labels)
    assert len({to_hex(line.get_color()) for line in handles}) == len(labels)
    assert len({line.get_marker() for line in handles}) == len(labels)
