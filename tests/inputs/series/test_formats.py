"""Packed files, Parquet, EPW and typical years."""

import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest

from feederflex import InputError
from feederflex_inputs.series import unpacking
from tests.inputs.series.samples import epw, start_of, table, totals

PLAIN = table("time,load_kw,buy_price", "{t},1.5,0.25").encode()
TOTALS = {"load_kw": ("power", 6), "buy_price": ("price", 0.25)}
FRAME = pd.read_csv(io.BytesIO(PLAIN), parse_dates=["time"])
YEAR = pd.date_range("2023-01-01", periods=8760, freq="h")


def zipped(**files):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return out.getvalue()


def workbook():
    out = io.BytesIO()
    with pd.ExcelWriter(out) as book:
        for sheet in "ab":
            FRAME.to_excel(book, sheet_name=sheet, index=False)
    return out.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(PLAIN),
        gzip.compress(PLAIN.decode().encode("utf-16")),
        bz2.compress(PLAIN),
        lzma.compress(PLAIN),
        zipped(**{"a/b.csv": PLAIN, "README.txt": "x", "__MACOSX/a/._b.csv": "x"}),
        FRAME.to_parquet(),
        FRAME.set_index("time").rename_axis(None).to_parquet(),
        FRAME.astype({"time": str, "load_kw": "float32"}).assign(tags=[[1]] * 4).to_parquet(),
        FRAME.assign(time=FRAME.time.dt.date, at=FRAME.time.dt.time).to_parquet(),
        zipped(**{"b.parquet": FRAME.to_parquet()}),
    ],
    ids=range(10),
)
def test_every_container_gives_the_same_series(read, content):
    found = read(content)
    assert (totals(found), start_of(found[0])) == (TOTALS, "2024-06-13T00:00")


def test_parquet_keeps_its_zone_and_its_keys(read):
    times = pd.date_range("2024-10-27", periods=5, freq="h", tz="Europe/Berlin")
    frame = pd.DataFrame({"home": pd.Categorical(["a", "b"] * 5), "time": times.repeat(2)})
    a, b = read(frame.assign(load_kw=[1, 2] * 5).to_parquet(row_group_size=3))
    assert totals([a, b]) == {"a load_kw": ("power", 5), "b load_kw": ("power", 10)}
    assert (start_of(a), a.gaps) == ("2024-10-27T00:00+02:00", 0)


def test_an_archive_of_several_tables_needs_a_choice(read):
    content = zipped(**{"one.csv": PLAIN.replace(b"1.5", b"x"), "two.xlsx": workbook()})
    for sheet, cause in [
        (None, "--sheet: one.csv, two.xlsx"),
        ("one.csv", "one.csv, line 2, load_kw"),
        ("two.xlsx", "--sheet: two.xlsx/a, two.xlsx/b"),
    ]:
        with pytest.raises(InputError, match=cause):
            read(content, sheet=sheet)
    assert totals(read(content, sheet="two.xlsx/b")) == TOTALS


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (gzip.compress(PLAIN)[:-20], "cut short"),
        (gzip.compress(gzip.compress(PLAIN)), "compressed file within another"),
        (zipped(**{"a.zip": zipped(a=PLAIN)}), "archive within another"),
        (zipped(mimetype="x"), "OpenDocument"),
        (FRAME.to_parquet()[:-30], "not readable as Parquet"),
        (FRAME[:0].to_parquet(), "no rows"),
        (b'{"time": []}', "JSON"),
        (b"%PDF-1.7", "a PDF document"),
    ],
    ids=range(8),
)
def test_what_is_not_read_is_called_by_its_name(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


@pytest.mark.parametrize("limit", ["MAX_UNPACKED_MB", "ANY_RATIO_MB"])
def test_the_unpacked_size_has_a_limit(read, monkeypatch, limit):
    monkeypatch.setattr(unpacking, limit, 1)
    large = PLAIN + b"\n" * 2_000_000
    zeros = pd.DataFrame({"kW": np.zeros(200_000)}).to_parquet()
    for content in (gzip.compress(large), zipped(**{"a.csv": large}), zeros):
        with pytest.raises(InputError, match="unpacks to more than the limit of 1 MB"):
            read(content)


def test_epw_hours_mark_ends_in_the_sites_standard_time(read):
    content = epw(YEAR[:24], [0] * 10 + [500, 9999, 500] + [0] * 11)
    (sky,) = read(content, timezone="Europe/Berlin")
    assert (sky.name, start_of(sky), sky.gaps) == ("GHI", "2023-01-01T00:00+01:00", 1)
    assert list(np.flatnonzero(sky.values)) == [10, 11, 12]
    assert totals(read(content, columns=["dni"])) == {"DNI": ("irradiance", 0.168)}
    with pytest.raises(InputError, match="line 19, GHI: 'x'"):
        read(content.replace("500", "x"))


@pytest.mark.parametrize(("noon_h", "offset"), [(12, "+02:00"), (10, "+00:00")])
def test_the_sun_shows_an_epw_whose_times_are_utc(read, noon_h, offset):
    """At 30° east the sun is highest at 10:00 UTC."""
    ghi = 500 * np.isin(YEAR.hour, (noon_h - 1, noon_h))
    (sky,) = read(epw(YEAR, ghi, "50,30,2", [2004, 1996] * 6).replace("invented", "ECMWF/ERA"))
    assert (start_of(sky), sky.energy_kwh, sky.gaps) == (f"2005-01-01T00:00{offset}", 365, 0)


@pytest.mark.parametrize("ends", [False, True])
@pytest.mark.parametrize("years", [(1997, 2003, 1990), (2004, 1996, 1996), (2007, 2008, 2009)])
def test_months_of_different_years_follow_each_other(read, years, ends):
    hours = pd.date_range("2023-01-31", "2023-03-01 23:00", freq="h")
    rows = (f"{t:%m/%d}/{years[t.month - 1]},{t.hour + ends}:00,{k}" for k, t in enumerate(hours))
    (series,) = read("\n".join(["Date,Time,GHI (W/m2)", *rows]))
    assert (start_of(series)[4:], series.typical) == ("-01-31T00:00", True)
    assert list(series.values) == list(range(len(hours)))


def test_two_real_years_are_no_typical_one(read):
    content = table("time,kW", "{t},1") + table("", "{t},1", start="2026-01-05")
    assert not read(content)[0].typical
