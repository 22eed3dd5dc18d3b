"""Ids of any type and number of columns come back as they came, and join results."""

import numpy as np
import pytest

from tsjax.data.labels import Labels, match_ids

pytestmark = pytest.mark.xdist_group("frames")


def test_labelled_results_are_matched_by_id():
    known, wanted = (Labels(ids=np.array(list(ids), object)) for ids in ("abc", "ca"))
    assert match_ids(wanted, known, "one", "other").tolist() == [2, 0]
    assert match_ids(Labels(), known, "one", "other") is None
    with pytest.raises(ValueError, match="series 'b' in one, but not in other"):
        match_ids(known, wanted, "one", "other")
