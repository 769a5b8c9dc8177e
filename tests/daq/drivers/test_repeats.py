"""Fingerprints tell sweeps apart, and depend on nothing but their samples."""

import numpy as np
import pytest

from daq.drivers.repeats import fingerprints


@pytest.mark.parametrize("dtype", ["u1", ">i2", "f4"])
@pytest.mark.parametrize("points", [3, 64, 67])
def test_any_one_sample_changes_the_fingerprint(dtype, points):
    codes = np.vstack([np.zeros(points), 128 * np.eye(points)]).astype(dtype)
    marks = fingerprints(codes)
    assert len(set(marks)) == points + 1
    assert fingerprints(np.asfortranarray(codes[::-2])) == marks[::-2]
