"""The files that are kept between runs."""

import os

import pytest

from slejax._util import cache


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("SLEJAX_CACHE", str(tmp_path))


def test_it_is_bounded_and_drops_what_was_used_longest_ago(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_MOST_BYTES", 350)
    (tmp_path / "weights").mkdir()
    (foreign := tmp_path / "weights" / "my-weights").write_bytes(bytes(1000))
    keys = [cache.key_for(n) for n in range(4)]
    for age, key in enumerate(keys[:3]):
        cache.write("weights", key, bytes(100))
        os.utime(next(tmp_path.glob(f"weights/{key}-*")), (age, age))
    assert cache.read("weights", keys[0])
    cache.write("programs", keys[3], bytes(100))
    assert [bool(cache.read("weights", key)) for key in keys[:3]] == [True, False, True]
    assert cache.read("programs", keys[3]) and foreign.exists()


def test_it_can_be_turned_off(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("SLEJAX_CACHE", "0")
    cache.write("weights", key := cache.key_for(1), b"a")
    assert cache.read("weights", key) is None and not list(tmp_path.iterdir())


def test_nothing_is_kept_after_an_edit_under_a_running_process(monkeypatch):
    assert cache.key_for(1) == cache.key_for(1) != cache.key_for(2)
    monkeypatch.setattr(cache, "_SAVED_AT", [0, *cache._SAVED_AT[1:]])
    assert cache.key_for(1) is None
