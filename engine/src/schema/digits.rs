//! The exact value of a number that is written as programs do, such as `-12.50` or `1e-3`.

/// Its value is `digits` times ten to the power of minus `scale`.
#[derive(Debug, PartialEq)]
pub struct Digits {
    /// Without a sign, and without zeros at either end.
    digits: String,
    scale: i64,
}

impl Digits {
    pub fn of(text: &str) -> Option<Self> {
        let (number, power) = text.trim_start_matches(['-', '+']).split_once(['e', 'E']).unwrap_or((text, "0"));
        let number = number.trim_start_matches(['-', '+']);
        let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
        let all = format!("{whole}{fraction}");
        (!all.is_empty() && all.bytes().all(|byte| byte.is_ascii_digit())).then_some(())?;
        let (end, power) = (all.trim_end_matches('0'), i64::from(power.parse::<i32>().ok()?));
        let scale = if end.is_empty() { 0 } else { end.len() as i64 - whole.len() as i64 - power };
        Some(Self { digits: end.trim_start_matches('0').into(), scale })
    }

    /// How many digits it has before the point, and how many behind it.
    pub fn size(&self) -> (i64, i64) {
        ((self.digits.len() as i64 - self.scale).max(0), self.scale.max(0))
    }

    /// Its magnitude as a DECIMAL, if one holds it: the value, the precision and the scale.
    pub fn decimal(&self) -> Option<(i128, u8, i8)> {
        let (whole, fraction) = Some(self.size()).filter(|(whole, fraction)| whole + fraction <= 38)?;
        let value = self.digits.parse().unwrap_or(0) * 10_i128.pow((fraction - self.scale) as u32);
        Some((value, (whole + fraction).max(1) as u8, fraction as i8))
    }

    /// Whether a DOUBLE is written with the same digits again.
    pub fn fit_a_double(&self) -> bool {
        let float = format!("0{}e{}", self.digits, -self.scale).parse::<f64>();
        float.ok().and_then(|float| Self::of(&format!("{float:e}"))).as_ref() == Some(self)
    }
}
