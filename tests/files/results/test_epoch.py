import datetime

import pytest

import asteroid_reach as ar
from asteroid_reach.files.results.ephemeris import Epoch


@pytest.mark.parametrize(
    ("text", "date", "system"),
    [
        ("2031-05-17", "2031-05-17T00:00", "TDB"),
        ("2031-05-17 12:30 tt", "2031-05-17T12:30", "TT"),
        ("2031-05-17T12:30:00,5TAI", "2031-05-17T12:30:00.5", "TAI"),
        ("2031-05-17T23:59:59.9999999", "2031-05-17T23:59:59.999999", "TDB"),
        ("2031-137T12:00:00", "2031-05-17T12:00", "TDB"),
        ("2032-366T12:00:00Z", "2032-12-31T12:00", "UTC"),
        ("2031137T1230", "2031-05-17T12:30", "TDB"),
        ("20310517T123015 GPS", "2031-05-17T12:30:15", "GPS"),
        ("2031-W20-6T12", "2031-05-17T12:00", "TDB"),
        ("2031-05-17Z", "2031-05-17T00:00", "UTC"),
        ("2031-05-17T01:00+02:00", "2031-05-16T23:00", "UTC"),
        ("2031-05-17T12:00-0330 UTC", "2031-05-17T15:30", "UTC"),
    ],
)
def test_an_epoch_is_read_as_iso_8601_means_it(text, date, system):
    assert Epoch.parse(text) == Epoch(datetime.datetime.fromisoformat(date), system)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("2031-05-17+02:00", "forms"),
        ("2031-05-17-12:00", "forms"),
        ("2031-05-17T12.30", "forms"),
        ("2031-05-17T12:00:00:30", "Unused"),
        ("2031-05-17T12:30.5", "forms"),
        ("2031-05-17T12:00 TCB", "forms"),
        ("2031-05-17T12:00+02:75", "minutes"),
        ("2031-05-17T12:00+25:00", "offset"),
        ("2031-05-17T12:00+02:00 TT", "only with UTC"),
        ("2031-366", "day 366"),
        ("2031-000", "day 0"),
        ("2031-02-29", "day"),
        ("2031-05-17T12:60", "minute"),
    ],
)
def test_an_epoch_that_is_ambiguous_or_impossible_is_refused(text, reason):
    with pytest.raises(ar.InputError, match=f"--epoch: .* is not a date and time: .*{reason}.*Write it"):
        Epoch.parse(text)
