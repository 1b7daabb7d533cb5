//! Numbers with a decimal point or comma, thousands separators, and the minus where accountants put it.

use std::borrow::Cow;

use arrow::compute::kernels::cast_utils::parse_decimal;
use arrow::datatypes::Decimal256Type;
use serde::{Deserialize, Serialize};

use super::misfit::Misfit;

const DOUBT: &str = "may have a decimal mark or a thousands separator; set decimal to point or comma";
const GAPS: [char; 6] = [' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’'];

/// What is known of the decimal mark.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Marks {
    /// Nothing speaks against reading `1.234` as programs do.
    #[default]
    Usual,
    Point,
    Comma,
    Unsure,
}

struct Parts<'a> {
    negative: bool,
    /// With its separators.
    whole: &'a str,
    fraction: &'a str,
    exponent: &'a str,
}

fn is_digits(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_digit())
}

/// Threes, or as in India, twos before the last three.
fn is_grouped(whole: &str, mark: char) -> bool {
    let Some(gap) = whole.chars().find(|c| !c.is_ascii_digit()) else { return true };
    let Some(((first, rest), (_, last))) = whole.split_once(gap).zip(whole.rsplit_once(gap)) else { return false };
    let all = |size: usize| rest.rsplit(gap).skip(1).all(|group| group.len() == size);
    (GAPS.contains(&gap) || (gap != mark && matches!(gap, '.' | ',')))
        && (1..=3).contains(&first.len())
        && !first.starts_with('0')
        && last.len() == 3
        && rest.split(gap).all(is_digits)
        && (all(3) || (gap == ',' && first.len() < 3 && all(2)))
}

fn parts(text: &str, mark: char) -> Option<Parts<'_>> {
    let bracketed = || text.strip_prefix('(')?.strip_suffix(')');
    let negated = text.strip_prefix(['-', '−']).or_else(|| text.strip_suffix('-')).or_else(bracketed);
    let body = negated.or(text.strip_prefix('+')).unwrap_or(text);
    let (body, exponent) = body.split_once(['e', 'E']).unwrap_or((body, "0"));
    let (whole, fraction) = body.split_once(mark).unwrap_or((body, ""));
    let fits = whole.len() + fraction.len() > 0 && is_digits(fraction) && is_grouped(whole, mark);
    (fits && exponent.parse::<i32>().is_ok()).then_some(Parts {
        negative: negated.is_some(),
        whole,
        fraction,
        exponent,
    })
}

/// Whether the text is a number with a decimal point, and with a decimal comma.
pub fn readings(text: &str) -> [bool; 2] {
    ['.', ','].map(|mark| parts(text, mark).is_some())
}

/// The number as programs write it.
pub fn plain(text: &str, marks: Marks) -> Result<Cow<'_, str>, Misfit> {
    if is_digits(text) {
        return Ok(text.into());
    }
    let found = match (marks, parts(text, '.'), parts(text, ',')) {
        (Marks::Point, found, _) | (Marks::Comma, _, found) => found,
        (Marks::Usual, Some(found), _) if !text.contains(',') => Some(found),
        (_, Some(_), Some(_)) if text.contains(['.', ',']) => return Err(Misfit::Doubt(DOUBT)),
        (_, point, comma) => point.or(comma),
    };
    let Parts { negative, whole, fraction, exponent } = found.ok_or(Misfit::Type)?;
    let mut plain = String::from(if negative { "-0" } else { "0" });
    plain.extend(whole.chars().filter(char::is_ascii_digit));
    plain.extend([".", fraction].into_iter().filter(|_| !fraction.is_empty()));
    plain.extend(["e", exponent].into_iter().filter(|_| exponent != "0"));
    Ok(plain.into())
}

/// `12.0` and `1e3` are whole numbers too. But `1.000` is as likely a thousand.
pub fn integer(text: &str, marks: Marks) -> Result<i64, Misfit> {
    text.parse().or_else(|_| {
        let plain = plain(text, if marks == Marks::Usual { Marks::Unsure } else { marks })?;
        let whole = match plain.split_once('.').unwrap_or((&plain, "")) {
            _ if plain.contains('e') => {
                plain.parse().ok().filter(|n: &f64| n.fract() == 0.0 && n.abs() < 9e15).map(|number| number as i64)
            }
            (whole, fraction) => whole.parse().ok().filter(|_| fraction.bytes().all(|digit| digit == b'0')),
        };
        whole.ok_or(Misfit::Type)
    })
}

/// A number too large for a float is refused, and not taken for infinity.
pub fn float(text: &str, marks: Marks) -> Result<f64, Misfit> {
    let has_digits = || text.contains(|c: char| c.is_ascii_digit());
    let direct = text.parse().ok().filter(|_| matches!(marks, Marks::Usual | Marks::Point) || !has_digits());
    let number: f64 = direct.map_or_else(|| plain(text, marks)?.parse().or(Err(Misfit::Type)), Ok)?;
    if number.is_finite() || !has_digits() {
        Ok(if number.is_nan() { f64::NAN } else { number })
    } else {
        Err(Misfit::Type)
    }
}

/// Further digits are rounded half away from zero, as a cast does it. Arrow alone would cut them off.
pub fn decimal(text: &str, marks: Marks, digits: u8, scale: i8) -> Result<i128, Misfit> {
    let plain = plain(text, marks)?;
    // Arrow's arithmetic on the exponent is unchecked.
    let is_sane = plain.len() < 200 && plain.split_once('e').is_none_or(|(_, power)| power.parse::<i8>().is_ok());
    let finer = is_sane.then(|| parse_decimal::<Decimal256Type>(&plain, digits + 1, scale + 1).ok()).flatten();
    let rounded =
        finer.and_then(|n| n.wrapping_add(n.signum().wrapping_mul(5.into())).wrapping_div(10.into()).to_i128());
    rounded.filter(|rounded| rounded.unsigned_abs() < 10_u128.pow(digits.into())).ok_or(Misfit::Type)
}
