//! What the values of a file's columns say about its decimal mark and the order of its dates.

use tailrace_engine::time::likely_units;

use crate::value::date::{LIKELY_DAYS, Numbered, compact};
use crate::value::number;

/// One value in so many may be a slip, and does not make the file undecided.
pub const SLIPS: usize = 20;

/// On one question with three possible answers.
#[derive(Clone, Default)]
pub struct Votes {
    /// The values that fit some answer.
    fitting: usize,
    /// For each answer, how many of those rule it out.
    against: [usize; 3],
    /// The first value that depends on the answer, and its line.
    pub open: Option<(i64, String)>,
}

#[derive(Clone, Default)]
pub struct Evidence {
    filled: usize,
    pub decimal: Votes,
    pub order: Votes,
    /// The first value that is like a spreadsheet's day, and whether any number is not.
    pub day: (Option<(i64, String)>, bool),
    /// Of numbers as times: for each unit the first that can only count that, and last the first that may count several.
    pub units: [Option<(i64, String)>; 5],
}

pub enum Verdict {
    Answer(usize),
    Silent,
    Split,
}

impl Votes {
    fn add(&mut self, fits: [bool; 3], is_open: bool, line: i64, text: &str) {
        self.fitting += 1;
        self.against.iter_mut().zip(fits).for_each(|(against, fits)| *against += usize::from(!fits));
        if is_open && self.open.is_none() {
            self.open = Some((line, text.into()));
        }
    }
}

impl Evidence {
    /// `times` says that the column may hold them.
    pub fn see(&mut self, line: i64, cell: &[u8], times: bool) {
        let cell = cell.trim_ascii();
        self.filled += usize::from(!cell.is_empty());
        let is_whole = cell.iter().all(u8::is_ascii_digit);
        if cell.is_empty() || cell.len() > 64 || cell[0].is_ascii_alphabetic() || (is_whole && !times) {
            self.decimal.fitting += usize::from(is_whole && !cell.is_empty());
            return;
        }
        let Ok(text) = str::from_utf8(cell) else { return };
        if let Some(date) = Numbered::new(text).filter(|date| date.readings.iter().any(Option::is_some)) {
            let fits = if date.year_first { [true; 3] } else { date.readings.map(|day| day.is_some()) };
            return self.order.add(fits, date.depends_on_order(), line, text);
        }
        let [point, comma] = if is_whole { [true; 2] } else { number::readings(text) };
        if point || comma {
            self.decimal.add([point, comma, false], point && comma && text.contains(['.', ',']), line, text);
            let days = text.split(['.', ',']).next().and_then(|whole| whole.parse().ok());
            match days.is_some_and(|days| LIKELY_DAYS.contains(&days)) {
                true => drop(self.day.0.get_or_insert_with(|| (line, text.into()))),
                false => self.day.1 = true,
            }
        }
    }

    /// Takes a value of a column of timestamps.
    pub fn see_time(&mut self, line: i64, cell: &[u8]) {
        let Some(text) = str::from_utf8(cell).ok().map(str::trim).filter(|text| compact(text).is_none()) else {
            return;
        };
        let whole =
            text.split_once(['.', ',']).filter(|(_, fraction)| fraction.bytes().all(|byte| byte.is_ascii_digit()));
        let Some(whole) = whole.map_or(text, |(whole, _)| whole).parse().ok().filter(|whole| *whole != 0) else {
            return;
        };
        let mut units = likely_units(whole);
        if let Some(place) = units.next().map(|unit| units.next().map_or(unit as usize, |_| 4)) {
            self.units[place].get_or_insert_with(|| (line, text.into()));
        }
    }

    /// A column of unknown type has a say only if nearly all its values are of the kind.
    pub fn is_mostly(&self, votes: &Votes) -> bool {
        votes.fitting * 10 >= self.filled * 9
    }
}

/// The columns that depend on the answer are heard first, and then all. `answers` is how many there are.
pub fn decide(columns: &[&Votes], answers: usize) -> Verdict {
    let verdict = |all: bool| {
        let heard = || columns.iter().filter(move |votes| all || votes.open.is_some());
        let against: Vec<usize> = (0..answers).map(|answer| heard().map(|votes| votes.against[answer]).sum()).collect();
        let least = against.iter().copied().min().unwrap_or(0);
        match (0..answers).filter(|&answer| against[answer] <= least * SLIPS).collect::<Vec<_>>()[..] {
            [only] => Verdict::Answer(only),
            _ if least == 0 => Verdict::Silent,
            _ => Verdict::Split,
        }
    };
    match verdict(false) {
        Verdict::Silent => verdict(true),
        verdict => verdict,
    }
}
