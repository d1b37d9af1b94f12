//! The grammar and the canonical spelling of numbers.
//!
//! An integer stays as it is written. Any other number that is the shortest decimal of some `f64`
//! gets one spelling, so that `1.50` from a file and `1.5` from a program make the same commit.
//! A number that no `f64` holds stays as it is written.

use std::borrow::Cow;

use super::raw::text;

/// The length of the JSON number that `bytes` starts with.
#[inline]
pub(super) fn length(bytes: &[u8]) -> Option<usize> {
    let digits = |from: usize| {
        let count = bytes.get(from..)?.iter().take_while(|byte| byte.is_ascii_digit()).count();
        (count > 0).then_some(from + count)
    };
    let start = usize::from(bytes.first() == Some(&b'-'));
    let mut end = digits(start).filter(|end| bytes[start] != b'0' || *end == start + 1)?;
    if bytes.get(end) == Some(&b'.') {
        end = digits(end + 1)?;
    }
    if let Some(b'e' | b'E') = bytes.get(end) {
        end = digits(end + 1 + usize::from(matches!(bytes.get(end + 1), Some(b'+' | b'-'))))?;
    }
    Some(end)
}

#[inline]
pub(super) fn is_integer(number: &[u8]) -> bool {
    !number.iter().any(|byte| matches!(byte, b'.' | b'e' | b'E'))
}

/// Whether this is a short decimal in canonical spelling. Every `f64` keeps fifteen digits.
fn is_short_decimal(number: &[u8]) -> bool {
    number.len() <= 15
        && !number.iter().any(|byte| matches!(byte, b'e' | b'E'))
        && (!number.ends_with(b"0") || number.ends_with(b".0"))
        && !number.strip_prefix(b"-").unwrap_or(number).starts_with(b"0.00000")
}

pub(super) fn canonical(number: &str) -> Cow<'_, str> {
    if is_integer(number.as_bytes()) || is_short_decimal(number.as_bytes()) {
        return number.into();
    }
    nearest_float(number).filter(|nearest| same_value(nearest, number)).map_or(number.into(), Cow::Owned)
}

fn nearest_float(number: &str) -> Option<String> {
    number.parse::<f64>().ok().filter(|float| float.is_finite()).map(spell_float)
}

/// Whether the number comes back unchanged from a `serde_json::Value`.
#[inline]
pub(super) fn fits_value(number: &[u8]) -> bool {
    if is_integer(number) {
        number != b"-0"
            && (number.len() <= 18 || text(number).parse::<u64>().is_ok() || text(number).parse::<i64>().is_ok())
    } else {
        is_short_decimal(number) || nearest_float(text(number)).is_some_and(|nearest| nearest.as_bytes() == number)
    }
}

/// The canonical spelling of a finite float: its shortest digits, plain from 1e-5 to below 1e16.
pub(super) fn spell_float(float: impl std::fmt::LowerExp) -> String {
    let scientific = format!("{float:e}");
    let Decimal { negative, digits, point } = Decimal::new(&scientific);
    let sign = if negative { "-" } else { "" };
    match usize::try_from(point) {
        _ if digits.is_empty() => format!("{sign}0.0"),
        _ if !(-4..=16).contains(&point) => scientific,
        Ok(0) | Err(_) => format!("{sign}0.{}{digits}", "0".repeat(point.unsigned_abs() as usize)),
        Ok(point) if point >= digits.len() => format!("{sign}{digits:0<point$}.0"),
        Ok(point) => format!("{sign}{}.{}", &digits[..point], &digits[point..]),
    }
}

/// Whether two numbers are mathematically equal.
pub(super) fn same_value(a: &str, b: &str) -> bool {
    let (a, b) = (Decimal::new(a), Decimal::new(b));
    a.digits == b.digits && (a.digits.is_empty() || (a.negative, a.point) == (b.negative, b.point))
}

/// The number 0.`digits` × 10^`point`, without leading or trailing zeros.
struct Decimal {
    negative: bool,
    digits: String,
    point: i128,
}

impl Decimal {
    fn new(number: &str) -> Self {
        let unsigned = number.trim_start_matches('-');
        let (mantissa, exponent) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, "0"));
        let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
        let all = [whole, fraction].concat();
        let significant = all.trim_start_matches('0');
        let exponent = exponent.parse().unwrap_or(if exponent.starts_with('-') { i128::MIN } else { i128::MAX });
        let point = exponent.saturating_add(significant.len() as i128 - fraction.len() as i128);
        Self { negative: unsigned.len() < number.len(), digits: significant.trim_end_matches('0').to_owned(), point }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn equal_floats_get_one_spelling() {
        let cases = [
            ("1.50", "1.5"),
            ("1E2", "100.0"),
            ("-0e5", "-0.0"),
            ("0.00001", "0.00001"),
            ("0.000001", "1e-6"),
            ("12.5e-3", "0.0125"),
            ("1e15", "1000000000000000.0"),
            ("10000000000000000.0", "1e16"),
            ("0.30000000000000004", "0.30000000000000004"),
        ];
        for (written, spelled) in cases {
            assert_eq!(canonical(written), spelled);
            assert_eq!(spell_float(written.parse::<f64>().unwrap()), spelled);
            assert!(fits_value(spelled.as_bytes()));
        }
    }

    #[test]
    fn numbers_beyond_a_float_stay_as_written() {
        for number in ["18446744073709551617", "0.1000000000000000055", "1E400", "1e-400", "-0"] {
            assert_eq!(canonical(number), number);
            assert!(!fits_value(number.as_bytes()));
        }
    }
}
