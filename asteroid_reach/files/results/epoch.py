"""The date of time zero in an ephemeris."""

import dataclasses
import datetime
import re

import dateutil.parser
import numpy as np

from asteroid_reach.errors import InputError

# By how many seconds each time system lags behind TDB, to within 2 ms. That of UTC holds from 2017 on.
_LAGS = {"TDB": 0.0, "TT": 0.0, "TAI": 32.184, "GPS": 51.184, "UTC": 69.184}
_J2000 = datetime.datetime(2000, 1, 1, 12)
# The last leap second came just before this date. Later UTC dates can be computed by simply adding seconds.
_EVEN_UTC_SINCE = datetime.datetime(2017, 1, 1)
# Python would read 12.30 as a fraction of a second, and an offset after a bare date as a time, so only this is allowed.
_FORM = re.compile(rf"([\dW-]+)(?:[T ]([\d:]+|[\d:]{{6,8}}[.,]\d+)([-+][\d:]+)?)? *(Z|{'|'.join(_LAGS)})?")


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
            day, time, offset, system = parts.groups()
            if offset and system not in (None, "UTC"):
                raise ValueError("an offset is allowed only with UTC")
            date = dateutil.parser.isoparse(f"{day}T{time or '00'}{offset or 'Z'}").astimezone(datetime.UTC)
        except (ValueError, OverflowError) as error:
            raise InputError(
                f"--epoch: {text!r} is not a date and time: {error}. Write it in the form 2031-05-17T12:00:00 or "
                "2031-137T12:00:00. The time system is TDB, unless you append one of TT, TAI, GPS and UTC."
            ) from None
        epoch = cls(date.replace(tzinfo=None), "UTC" if offset or system == "Z" else system or "TDB")
        if epoch.system == "UTC" and epoch.date < _EVEN_UTC_SINCE:
            raise InputError(
                "--epoch: UTC dates before 2017 are not supported, because leap seconds are not counted. Give the "
                "date in TDB or TAI."
            )
        return epoch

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
