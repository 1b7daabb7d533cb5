//! The quick way through a JSON object. Most have the fields of the one before, in the same order, so what stands between
//! two values is compared and not parsed. Plain text and short numbers are read here, and other values by the careful
//! reader. At any fault or doubt it gives up, and that reader takes the whole record.

use arrow::datatypes::DataType;
use jiter::{Jiter, Peek};

use crate::builder::{Builder, Label, Record, Values};
use crate::names::Match;
use crate::value::Spelling;

/// A one in each of eight bytes.
const ONES: u64 = u64::MAX / 255;
const MOST_LABELS: usize = 1000;
const LONGEST_LABEL: usize = 256;
/// A float holds a number of so many digits exactly, as it does ten to that power. So their quotient is rounded right.
const MOST_DIGITS: usize = 15;
const POWERS: [f64; MOST_DIGITS] = [1.0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14];

/// Tells whether it has filled the row. If not, it may have filled a part.
pub fn row(record: &mut Record, row: usize, bytes: &[u8], how: &Spelling) -> bool {
    object(record, row, bytes, how).is_some_and(|rest| unspaced(rest).is_empty())
}

fn unspaced(mut bytes: &[u8]) -> &[u8] {
    while let [b' ' | b'\t' | b'\n' | b'\r', rest @ ..] = bytes {
        bytes = rest;
    }
    bytes
}

/// For so few bytes, a call of `memcmp` costs more than the comparison.
#[inline]
fn starts_with(bytes: &[u8], label: &[u8]) -> bool {
    let Some(start) = bytes.get(..label.len()) else { return false };
    let words = start.as_chunks::<8>().0.iter().zip(label.as_chunks::<8>().0);
    match start.last_chunk::<8>().zip(label.last_chunk::<8>()) {
        Some(ends) => ends.0 == ends.1 && words.into_iter().all(|(one, other)| one == other),
        None => start.iter().zip(label).all(|(one, other)| one == other),
    }
}

/// This and the following give what is left behind the part that they have read.
fn object<'a>(record: &mut Record, row: usize, bytes: &'a [u8], how: &Spelling) -> Option<&'a [u8]> {
    // A bit for each column that has had a field of nearly its name, or null under its own.
    let (mut rest, mut place, mut met) = (bytes.strip_prefix(b"{")?, 0, 0_u64);
    loop {
        let column;
        (column, rest) = match (record.labels.get(place), unspaced(rest)) {
            (Some(label), _) if starts_with(rest, &label.text) => (label.column, &rest[label.text.len()..]),
            (_, [b'}', behind @ ..]) => return Some(behind),
            _ => label(record, place, rest)?,
        };
        record.has_stray |= column.is_none();
        record.has_match |= column.is_some();
        if let Some((column, _)) = column.filter(|(_, rank)| *rank == 1 || rest.starts_with(b"n")) {
            met = Some(met ^ 1_u64.rotate_left(column as u32)).filter(|more| *more > met)?;
        }
        rest = match column.map(|(column, _)| &mut record.columns[column]) {
            Some(builder) if builder.len() > row => return None,
            Some(builder) => value(builder, rest, how)?,
            None => skip(rest)?,
        };
        place += 1;
    }
}

#[cold]
fn label<'a>(record: &mut Record, place: usize, bytes: &'a [u8]) -> Option<(Option<Match>, &'a [u8])> {
    let name = if place == 0 { bytes } else { unspaced(bytes).strip_prefix(b",")? };
    let mut json = Jiter::new(name);
    let column = record.names.find(json.next_str().ok()?);
    let rest = unspaced(unspaced(&name[json.current_index()..]).strip_prefix(b":")?);
    let (text, count) = (&bytes[..bytes.len() - rest.len()], record.labels.len());
    match record.labels.get_mut(place) {
        _ if text.len() > LONGEST_LABEL => {}
        Some(label) => {
            text.clone_into(&mut label.text);
            label.column = column;
        }
        None => {
            record.labels.extend((place == count && place < MOST_LABELS).then(|| Label { text: text.into(), column }))
        }
    }
    Some((column, rest))
}

fn value<'a>(builder: &mut Builder, bytes: &'a [u8], how: &Spelling) -> Option<&'a [u8]> {
    let row = builder.len();
    let rest = match (&mut builder.values, &builder.kind) {
        (Values::Bytes { ends, bytes: all }, DataType::Utf8) if let Some((text, rest)) = plain_text(bytes) => {
            all.extend_from_slice(text);
            ends.push(all.len() as i32);
            rest
        }
        (Values::Floats(numbers), _) if let Some((negative, digits, scale, rest)) = short_number(bytes) => {
            let size = digits as f64 / POWERS[scale];
            numbers.push(if negative { -size } else { size });
            rest
        }
        (Values::Integers(numbers), DataType::Int64) if let Some((negative, digits, 0, rest)) = short_number(bytes) => {
            numbers.push(if negative { -digits } else { digits });
            rest
        }
        (Values::Struct(record), _) if bytes.starts_with(b"{") => {
            let rest = object(record, row, bytes, how)?;
            record.columns.iter_mut().filter(|column| column.len() == row).for_each(Builder::null);
            rest
        }
        _ => return carefully(Some(builder), bytes, how),
    };
    builder.valid.push(true);
    Some(rest)
}

fn skip(bytes: &[u8]) -> Option<&[u8]> {
    let quick = plain_text(bytes).map(|(_, rest)| rest).or_else(|| short_number(bytes).map(|(.., rest)| rest));
    quick.or_else(|| carefully(None, bytes, &Spelling::default()))
}

/// A null leaves its column short, for another field to fill.
fn carefully<'a>(builder: Option<&mut Builder>, bytes: &'a [u8], how: &Spelling) -> Option<&'a [u8]> {
    let mut json = Jiter::new(bytes);
    let peek = json.peek().ok()?;
    match builder.filter(|_| peek != Peek::Null) {
        Some(builder) => super::careful::value(builder, &mut json, peek, how).ok()?,
        None => json.known_skip(peek).ok()?,
    }
    Some(&bytes[json.current_index()..])
}

/// Printable ASCII without escapes. It is searched eight bytes at a time.
#[inline(always)]
fn plain_text(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let (bytes, mut end) = (bytes.strip_prefix(b"\"")?, 0);
    while let Some(word) = bytes[end..].first_chunk().copied().map(u64::from_le_bytes) {
        // A byte's top bit ends up set if it is that byte, below a space or not ASCII. Only the first of them counts.
        let is = |byte: u8| (word ^ (ONES * u64::from(byte))).wrapping_sub(ONES);
        let special = (is(b'"') | is(b'\\') | word.wrapping_sub(ONES * 0x20) | word) & (ONES * 0x80);
        end += special.trailing_zeros() as usize / 8;
        if special != 0 {
            break;
        }
    }
    end += bytes[end..].iter().position(|byte| matches!(byte, b'"' | b'\\' | ..0x20 | 0x80..))?;
    (bytes[end] == b'"').then(|| (&bytes[..end], &bytes[end + 1..]))
}

/// Appends the digits at the start to `number`, eight at a time, and counts them.
#[inline(always)]
fn read_digits(bytes: &[u8], number: &mut i64) -> usize {
    const SHIFTS: [i64; 9] = [1, 10, 100, 1000, 10_000, 100_000, 1_000_000, 10_000_000, 100_000_000];
    let mut count = 0;
    while let Some(word) = bytes[count..].first_chunk().map(|word| u64::from_le_bytes(*word) ^ (ONES * 0x30)) {
        let length = ((word.wrapping_add(ONES * 0x76) | word) & (ONES * 0x80)).trailing_zeros() / 8;
        // Neighbours are joined to twos, fours and all eight. The shift drops what follows, and leads with zeros.
        let twos = (word.unbounded_shl(64 - 8 * length).wrapping_mul(10 << 8 | 1) >> 8) & 0x00ff_00ff_00ff_00ff;
        let fours = (twos.wrapping_mul(100 << 16 | 1) >> 16) & 0x0000_ffff_0000_ffff;
        let all = fours.wrapping_mul(10_000 << 32 | 1) >> 32;
        *number = number.wrapping_mul(SHIFTS[length as usize]).wrapping_add(all as i64);
        count += length as usize;
        if length < 8 {
            return count;
        }
    }
    let rest = bytes[count..].iter().take_while(|byte| byte.is_ascii_digit());
    count + rest.map(|byte| *number = number.wrapping_mul(10).wrapping_add(i64::from(byte - b'0'))).count()
}

/// Whether it is negative, its digits, and how many of them are behind the point.
#[inline(always)]
fn short_number(bytes: &[u8]) -> Option<(bool, i64, usize, &[u8])> {
    let (negative, mut digits) = (bytes.starts_with(b"-"), 0);
    let mut read = |bytes: &[u8]| Some(read_digits(bytes, &mut digits)).filter(|count| *count > 0);
    let bytes = &bytes[usize::from(negative)..];
    let whole = read(bytes).filter(|count| *count == 1 || bytes[0] != b'0')?;
    let (scale, rest) = match &bytes[whole..] {
        [b'.', fraction @ ..] => read(fraction).map(|count| (count, &fraction[count..]))?,
        rest => (0, rest),
    };
    (whole + scale <= MOST_DIGITS && !matches!(rest, [b'e' | b'E', ..])).then_some((negative, digits, scale, rest))
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use arrow::datatypes::{Field, Fields};

    use super::*;

    const NAMES: [&str; 8] = ["text", "TEXT", "float", "int", "inner", "other", "\\u0069nt", "é"];
    const VALUES: [&str; 16] = [
        "null",
        "true",
        "\"\"",
        "\"12\"",
        "\"a\\nb\"",
        "\"a long one, with é in it\"",
        "\"of many plain words!#[]\"",
        "[1, {}]",
        "-0",
        "0.1",
        "1e3",
        "12.0",
        "999999999999999",
        "9007199254740993",
        "-0.00000000000001",
        "01",
    ];

    fn any_object(random: &mut fastrand::Rng, depth: u8) -> String {
        let fields = (0..random.usize(..4)).map(|_| {
            let (name, gap) = (NAMES[random.usize(..NAMES.len())], ["", "", " ", "\n "][random.usize(..4)]);
            let value = match random.u8(..4) {
                _ if name == "inner" && depth == 0 => any_object(random, 1),
                0 => format!("{:.*}", random.usize(..12), (random.f64() - 0.5) * 1e6),
                _ => VALUES[random.usize(..VALUES.len())].into(),
            };
            format!("{gap}\"{name}\":{gap}{value}")
        });
        format!("{{{}}}", fields.collect::<Vec<_>>().join(","))
    }

    #[test]
    fn what_it_takes_the_careful_reader_takes_alike() {
        let kinds = [("text", DataType::Utf8), ("float", DataType::Float64), ("int", DataType::Int64)];
        let inner: Fields = kinds.into_iter().map(|(name, kind)| Field::new(name, kind, true)).collect();
        let fields: Fields =
            inner.iter().cloned().chain([Field::new_struct("inner", inner.clone(), true).into()]).collect();
        let [mut quick, mut careful] = [(); 2].map(|()| Record::new(&fields, |_| true, &BTreeMap::new()));
        let (mut random, how, mut rows) = (fastrand::Rng::with_seed(1), Spelling::default(), 0);
        for _ in 0..50_000 {
            let mut bytes = any_object(&mut random, 0).into_bytes();
            if random.bool() {
                let at = random.usize(..bytes.len());
                bytes[at] = if random.bool() { random.u8(..) } else { bytes[random.usize(..bytes.len())] };
            }
            (quick.has_stray, careful.has_stray) = (false, false);
            if row(&mut quick, rows, &bytes, &how) {
                let result = super::super::careful::careful_row(&mut careful, rows, &bytes, &how);
                assert_eq!((result, careful.has_stray), (Ok(()), quick.has_stray), "{}", bytes.escape_ascii());
                rows += 1;
            }
            [&mut quick, &mut careful].into_iter().for_each(|record| record.resize(rows));
        }
        assert!(rows > 15_000 && quick.finish().ok() == careful.finish().ok(), "of {rows} rows");
    }
}
