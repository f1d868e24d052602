//! Instants and lengths of time, as the API spells them.

use std::{
    fmt,
    ops::{Add, Sub},
    str::FromStr,
    time::{Duration, SystemTime, UNIX_EPOCH},
};

use chrono::{DateTime, SecondsFormat};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

/// Milliseconds since the Unix epoch. RFC 3339 in JSON. Arithmetic saturates.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp(i64);

impl Timestamp {
    pub const MAX: Self = Self(i64::MAX);

    pub fn now() -> Self {
        Self::default() + SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default()
    }

    pub const fn from_millis(millis: i64) -> Self {
        Self(millis)
    }

    /// The first millisecond, in UTC, of a day written as `2026-01-31`.
    pub fn start_of_day(date: &str) -> Option<Self> {
        format!("{date}T00:00:00Z").parse().ok()
    }

    /// The last millisecond of such a day.
    pub fn end_of_day(date: &str) -> Option<Self> {
        format!("{date}T23:59:59.999Z").parse().ok()
    }

    pub const fn millis(self) -> i64 {
        self.0
    }

    pub const fn seconds(self) -> i64 {
        self.0.div_euclid(1000)
    }

    /// The start of the minute, hour or other `unit` that holds this instant, in UTC.
    #[must_use]
    pub fn floor(self, unit: Duration) -> Self {
        Self(self.0.saturating_sub(self.0.rem_euclid(whole_millis(unit).max(1))))
    }

    /// The time from `earlier` to this instant, or zero if `earlier` is not.
    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_millis(self.0.saturating_sub(earlier.0).max(0).unsigned_abs())
    }
}

fn whole_millis(duration: Duration) -> i64 {
    duration.as_millis().try_into().unwrap_or(i64::MAX)
}

impl Add<Duration> for Timestamp {
    type Output = Self;

    fn add(self, duration: Duration) -> Self {
        Self(self.0.saturating_add(whole_millis(duration)))
    }
}

impl Sub<Duration> for Timestamp {
    type Output = Self;

    fn sub(self, duration: Duration) -> Self {
        Self(self.0.saturating_sub(whole_millis(duration)))
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        const END_OF_9999: i64 = 253_402_300_799_999;
        let time = DateTime::from_timestamp_millis(self.0.min(END_OF_9999)).unwrap_or_default();
        formatter.write_str(&time.to_rfc3339_opts(SecondsFormat::Millis, true))
    }
}

impl FromStr for Timestamp {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        DateTime::parse_from_rfc3339(text)
            .map(|time| Self(time.timestamp_millis()))
            .map_err(|_| format!("`{text}` is not a time such as 2026-01-31T09:30:00Z"))
    }
}

/// A length of time written as `500ms`, `30s`, `5m`, `1h` or `7d`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Period(pub Duration);

const UNITS: [(&str, u64); 5] =
    [("d", 86_400_000), ("h", 3_600_000), ("m", 60_000), ("s", 1000), ("ms", 1)];

impl fmt::Display for Period {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let millis = whole_millis(self.0).unsigned_abs();
        match UNITS.iter().find(|(_, size)| millis > 0 && millis.is_multiple_of(*size)) {
            Some((unit, size)) => write!(formatter, "{}{unit}", millis / size),
            None => formatter.write_str("0s"),
        }
    }
}

impl FromStr for Period {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (number, unit) = text.split_at(text.bytes().take_while(u8::is_ascii_digit).count());
        let size = UNITS.iter().find(|(name, _)| *name == unit).map(|(_, size)| *size);
        size.and_then(|size| number.parse::<u64>().ok()?.checked_mul(size))
            .map(|millis| Self(Duration::from_millis(millis)))
            .ok_or_else(|| format!("`{text}` is not a duration such as 500ms, 30s, 5m, 1h or 7d"))
    }
}

macro_rules! serde_as_text {
    ($($name:ident),+) => {$(
        impl Serialize for $name {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                String::deserialize(deserializer)?.parse().map_err(de::Error::custom)
            }
        }
    )+};
}

serde_as_text!(Timestamp, Period);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn periods_round_trip() {
        for text in ["0s", "500ms", "30s", "90s", "5m", "1h", "7d"] {
            assert_eq!(text.parse::<Period>().unwrap().to_string(), text);
        }
        assert_eq!("1h".parse::<Period>().unwrap().0, Duration::from_secs(3600));
    }

    #[test]
    fn malformed_periods_are_refused() {
        for text in ["", "5", "h", "-1s", "1.5h", "1 h", "1w", "99999999999999999999d"] {
            assert!(text.parse::<Period>().is_err(), "{text}");
        }
    }

    #[test]
    fn a_day_has_a_first_and_a_last_millisecond() {
        assert_eq!(Timestamp::start_of_day("1970-01-02"), Some(Timestamp(86_400_000)));
        assert_eq!(Timestamp::end_of_day("1970-01-01"), Some(Timestamp(86_399_999)));
        for text in ["", "2026-02-30", "2026-01-31T09:30:00Z"] {
            assert_eq!(Timestamp::start_of_day(text).or(Timestamp::end_of_day(text)), None);
        }
    }

    #[test]
    fn times_are_read_with_their_offset_and_shown_in_utc() {
        let time: Timestamp = "2024-03-10T02:30:00.123+02:00".parse().unwrap();
        assert_eq!(time.to_string(), "2024-03-10T00:30:00.123Z");
        assert_eq!(time + Duration::MAX, Timestamp::MAX);
    }
}
