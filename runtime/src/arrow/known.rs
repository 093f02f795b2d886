//! The types that serde writes as text, and Arrow has better types for.
//!
//! serde's data model has no dates or decimals, so only a type's name says that it is one. Going
//! by name also means that users choose these crates and their versions, and this one does not.

use super::column_type::ColumnType;

/// A type's crate and name, its column's type, and a text that it accepts.
type KnownType = (&'static str, &'static str, ColumnType, &'static str);

const DATE: &str = "2000-01-01";
const INSTANT: &str = "2000-01-01T00:00:00Z";
const LOCAL_TIME: &str = "2000-01-01T00:00:00";

static KNOWN: [KnownType; 15] = [
    ("chrono", "NaiveDate", ColumnType::Date, DATE),
    ("chrono", "DateTime", ColumnType::Timestamp, INSTANT),
    ("chrono", "NaiveDateTime", ColumnType::LocalTimestamp, LOCAL_TIME),
    ("jiff", "Date", ColumnType::Date, DATE),
    ("jiff", "Timestamp", ColumnType::Timestamp, INSTANT),
    ("jiff", "DateTime", ColumnType::LocalTimestamp, LOCAL_TIME),
    ("rust_decimal", "Decimal", ColumnType::Decimal, "1"),
    ("bigdecimal", "BigDecimal", ColumnType::Decimal, "1"),
    // These stay text, but refuse any sample that does not look like them.
    ("chrono", "NaiveTime", ColumnType::Text, "00:00:00"),
    ("jiff", "Time", ColumnType::Text, "00:00:00"),
    ("core", "IpAddr", ColumnType::Text, "127.0.0.1"),
    ("core", "Ipv4Addr", ColumnType::Text, "127.0.0.1"),
    ("core", "Ipv6Addr", ColumnType::Text, "::1"),
    ("url", "Url", ColumnType::Text, "file:///"),
    ("uuid", "Uuid", ColumnType::Text, "00000000-0000-0000-0000-000000000000"),
];

/// The column's type and a sample for the Rust type of this name.
pub(super) fn find(type_name: &str) -> Option<(&'static ColumnType, &'static str)> {
    let path = type_name.split('<').next()?;
    let (krate, name) = (path.split("::").next()?, path.rsplit("::").next()?);
    let (.., column_type, sample) =
        KNOWN.iter().find(|known| (known.0, known.1) == (krate, name))?;
    Some((column_type, sample))
}

/// `rust_decimal` has 96 bits and 28 places, and rounds a longer number without a word.
pub(super) fn would_round(type_name: &str, decimal: &str) -> bool {
    if !type_name.starts_with("rust_decimal::") {
        return false;
    }
    let (whole, fraction) = decimal.split_once('.').unwrap_or((decimal, ""));
    let fraction = fraction.trim_end_matches('0');
    let digits = whole.bytes().chain(fraction.bytes()).filter(u8::is_ascii_digit);
    let number = digits.fold(0_u128, |number, digit| {
        number.saturating_mul(10).saturating_add(u128::from(digit - b'0'))
    });
    fraction.len() > 28 || number >> 96 != 0
}
