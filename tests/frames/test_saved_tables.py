"""Calendars and composite ids in saved fits. `python -m tests.frames.test_saved_tables` adds a file
for each new case; one that exists is never written again.
"""

import numpy as np
import pandas as pd
import pytest

import tsjax as tj
from tests.frames.test_frames import DAYS, NAMES, TABLE
from tests.frames.test_working_calendars import OFFSETS, PATTERNS
from tests.outputs.saved_cases import FOLDER

pytestmark = pytest.mark.xdist_group("frames")

IDS = ["shop", "opened", "size"]
FEDERAL = OFFSETS["federal holidays"]
SAVED = {
    "holidays": (pd.date_range("2023-12-20", periods=43, freq=FEDERAL), {"freq": FEDERAL}),
    "hours": (pd.date_range("2024", periods=43, freq="bh"), {"freq": "bh"}),
    "listed": (pd.date_range("2024", periods=43, freq="WOM-3FRI"), {"freq": "WOM-3FRI"}),
    "yearweeks": (PATTERNS["52 weeks from January"][0][30:73], {}),
    "monthdays": (PATTERNS["15th and last"][0][:43], {}),
    "fiscal": (PATTERNS["quarters"][0][:43], {}),
    "codes": (
        pd.period_range("2020-01", periods=43, freq="M").strftime("%Y%m").astype(int),
        {"absent": "zero"},
    ),
    "rows": (np.arange(43) ** 2, {"freq": "rows"}),
    "local": (
        pd.date_range("2024-03-30", periods=43, freq="h", tz="CET").astype(str),
        {"clock": "local"},
    ),
}


def table_of(name):
    table = TABLE.assign(day=np.tile(SAVED[name][0], 3), opened=DAYS[0], size=np.uint8(3))
    return table.astype({"shop": "category"})


def fit_of(name):
    past = table_of(name)[TABLE.index % 43 < 40]
    return tj.fit(tj.Naive(), past, **NAMES | {"id_col": IDS}, **SAVED[name][1])


@pytest.mark.parametrize("name", SAVED)
def test_labels_survive_a_save(name, tmp_path):
    tj.save(fit := fit_of(name), tmp_path / "fit")
    assert tj.load(tmp_path / "fit")._labels == fit._labels


@pytest.mark.parametrize("name", SAVED)
def test_version_2_files_go_on_by_id_and_date(name):
    table, fit = table_of(name), tj.load(FOLDER / f"table_{name}.v2.tsjax")
    found = fit.update(table[::-1]).fitted_frame()
    assert (
        found[[*IDS, "day", "sales"]].astype(str).equals(table[[*IDS, "day", "sales"]].astype(str))
    )
    assert found.shop.dtype == table.shop.dtype


if __name__ == "__main__":
    for name in SAVED:
        if not (path := FOLDER / f"table_{name}.v2.tsjax").exists():
            tj.save(fit_of(name), path)
