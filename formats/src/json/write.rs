//! Writes values that come from other formats as JSON.

use apache_avro::BigDecimal;
use serde::Serialize;

pub fn put(out: &mut Vec<u8>, value: &(impl Serialize + ?Sized)) {
    let _ = serde_json::to_writer(out, value);
}

/// JSON has no number for NaN and infinity, but a column reads them from text.
pub fn put_float<T: Into<f64> + Copy + Serialize>(out: &mut Vec<u8>, number: T) {
    match number.into() {
        f64::INFINITY => put(out, "Infinity"),
        f64::NEG_INFINITY => put(out, "-Infinity"),
        float if float.is_nan() => put(out, "NaN"),
        _ => put(out, &number),
    }
}

/// Writes a list, or with names an object.
pub fn put_all<T>(
    out: &mut Vec<u8>,
    [open, close]: [u8; 2],
    items: impl Iterator<Item = (Option<impl AsRef<str>>, T)>,
    mut item: impl FnMut(&mut Vec<u8>, T),
) {
    out.push(open);
    for (index, (name, value)) in items.enumerate() {
        out.extend((index > 0).then_some(b','));
        if let Some(name) = name {
            put(out, name.as_ref());
            out.push(b':');
        }
        item(out, value);
    }
    out.push(close);
}

/// A power of ten that is far out would be written with all its zeros.
pub fn put_decimal(out: &mut Vec<u8>, number: &BigDecimal) {
    let text = if number.fractional_digit_count().abs() < 100 {
        number.to_plain_string()
    } else {
        number.to_scientific_notation()
    };
    out.extend(text.as_bytes());
}
