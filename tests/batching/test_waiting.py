"""A long wait for the compiler is explained."""

import numpy as np
import pytest

import tsjax as tj
from tsjax.batching import progress


@pytest.mark.parametrize("show", [True, False])
def test_a_long_wait_says_that_it_is_compiling_unless_told_not_to(show, monkeypatch, capsys):
    class Unseen(tj.Naive):
        pass

    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    fit = tj.fit(Unseen(), np.arange(9.0) ** 2, progress=show)
    assert ("compiling" in capsys.readouterr().err) == show
    fit.forecast(2)
    assert ("compiling" in capsys.readouterr().err) == show
