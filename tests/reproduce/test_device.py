"""The check of a device: it passes here, and fails for a device that computes wrongly."""

import pytest

from slejax.reproduce import device


@pytest.mark.thorough
def test_this_device_passes(monkeypatch):
    monkeypatch.setattr(device, "_DEEP", {"K": 2, "precoders": "zf"})
    table, passed = device.report(0, lambda *_: None)
    assert passed and table.count(" ok ") == 7 and "blocks a second" in table


def test_wrong_numbers_and_errors_fail_and_the_other_parts_go_on(monkeypatch):
    def coarse(H, s, mod, exact=device.ci_opt):
        return exact(H.real.astype("f2") + 1j * H.imag.astype(H.real.dtype), s, mod)

    def broken(seed):
        raise RuntimeError("out of memory")

    monkeypatch.setattr(device, "ci_opt", coarse)
    monkeypatch.setattr(device, "PARTS", (broken, device._optimum))
    table, passed = device.report(0, lambda *_: None)
    failed = [line for line in table.splitlines() if "FAILED" in line]
    assert not passed and "out of memory" in failed[0] and "float64: off SciPy" in failed[1]
