"""The date of time zero in an ephemeris."""

import dataclasses
import datetime
import re

import numpy as np

from asteroid_reach.errors import InputError

# By how many seconds each time system lags behind TDB, to within 2 ms. That of UTC holds from 2017 on.
_LAGS = {"TDB": 0.0, "TT": 0.0, "TAI": 32.184, "GPS": 51.184, "UTC": 69.184}
_TIME_SYSTEMS = tuple(_LAGS)
_J2000 = datetime.datetime(2000, 1, 1, 12)
# The last leap second came just before this date. Later UTC dates can be computed by simply adding seconds.
_EVEN_UTC_SINCE = datetime.datetime(2017, 1, 1)
# Python's own parser takes any character between the date and the time, and any fraction for one of a second. An hour
# may not have a fraction here, because 12.30 is more often half past twelve than ISO's 12:18.
_FORM = re.compile(
    rf"""
    (?: (?P<year>\d{{4}}) -? (?P<day>\d{{3}}) | (?P<date>\d{{4}} -? (?:\d\d -? \d\d | W\d\d -? \d)) )
    (?:
        (?:T|_|\s+) (?P<hour>\d\d) (?: :? (?P<minute>\d\d) (?: :? (?P<second>\d\d))? (?: [.,] (?P<fraction>\d+))? )?
        \s* (?P<offset>[-+]\d\d (?: :? [0-5]\d)?)?
    )?
    \s* (?P<system>Z|Z\s*UTC|{"|".join(_TIME_SYSTEMS)})?
    """,
    re.VERBOSE | re.ASCII,
)


@dataclasses.dataclass(frozen=True)
class Epoch:
    """The date of time zero, in one of CCSDS's time systems."""

    date: datetime.datetime
    system: str

    @classmethod
    def parse(cls, text: str) -> "Epoch":
        """Parses an ISO 8601 date. It is in TDB, unless it ends in the name of a time system or an offset from UTC."""
        try:
            if not (parts := _FORM.fullmatch(text.strip().upper())):
                raise ValueError("it has none of the allowed forms")
            date, system = _midnight(parts) + _time_of_day(parts) - _offset(parts), _system(parts)
        except (ValueError, OverflowError) as error:
            raise InputError(
                f"--epoch: {text!r} is not a date and time: {error}. Write it in the form 2031-05-17T12:00:00 or "
                f"2031-137T12:00:00. The time system is TDB, unless you append one of {', '.join(_TIME_SYSTEMS[1:])}."
            ) from None
        if system == "UTC" and date < _EVEN_UTC_SINCE:
            raise InputError(
                "--epoch: UTC dates before 2017 are not supported, because leap seconds are not counted. Give the "
                "date in TDB or TAI."
            )
        return cls(date, system)

    @property
    def days(self) -> float:
        """The days of TDB since J2000."""
        return ((self.date - _J2000).total_seconds() + _LAGS[self.system]) / 86400

    def stamps(self, microseconds: np.ndarray) -> list[str]:
        """Returns the ISO 8601 dates that are the given numbers of `microseconds` after the epoch."""
        dates = np.datetime64(self.date, "us") + microseconds.astype("timedelta64[us]")
        if dates.max() > np.datetime64(datetime.datetime.max):
            raise InputError("--epoch: the flight would end after the year 9999. Give an earlier date.")
        return np.datetime_as_string(dates).tolist()


def _midnight(parts: re.Match[str]) -> datetime.datetime:
    if parts["date"]:
        return datetime.datetime.fromisoformat(parts["date"].replace("-", ""))
    year, day = int(parts["year"]), int(parts["day"])
    midnight = datetime.datetime(year, 1, 1) + datetime.timedelta(days=day - 1)
    if midnight.year != year:
        raise ValueError(f"{year} has no day {day}")
    return midnight


def _time_of_day(parts: re.Match[str]) -> datetime.timedelta:
    hour, minute, second = (int(parts[name] or 0) for name in ("hour", "minute", "second"))
    datetime.time(hour, minute, second)  # This checks their ranges.
    fraction = float(f"0.{parts['fraction'] or 0}") * (1 if parts["second"] else 60)
    return datetime.timedelta(hours=hour, minutes=minute, seconds=second + fraction)


def _offset(parts: re.Match[str]) -> datetime.timedelta:
    return datetime.time.fromisoformat(f"00:00{parts['offset'] or 'Z'}").utcoffset() or datetime.timedelta()


def _system(parts: re.Match[str]) -> str:
    if parts["offset"] and parts["system"] not in (None, "UTC"):
        raise ValueError("an offset is allowed only with UTC")
    named = parts["system"] or ("UTC" if parts["offset"] else "TDB")
    return "UTC" if named.startswith("Z") else named
