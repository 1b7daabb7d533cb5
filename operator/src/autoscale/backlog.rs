//! For how long a stage's input has waited, and what holds it up. No record is read for that: a record's age is the time
//! since the first sample whose end lay beyond it.

use super::sample::{Input, Sample, rounded};

/// So many samples are kept for each input, spread over the time that it is behind.
const MOST: usize = 64;

/// For each input: when its partitions ended where, for as long as not all of that is committed.
#[derive(Default)]
pub struct Backlog(Vec<Vec<(f64, Vec<i64>)>>);

impl Backlog {
    /// Gives the input whose oldest record has waited longest, and the seconds for which that has.
    pub fn add(&mut self, sample: &Sample) -> (usize, f64) {
        self.0.resize(sample.inputs.len(), Vec::new());
        let age = |(marks, input): (&mut Vec<(f64, Vec<i64>)>, &Input)| {
            let ends: Vec<i64> = input.partitions.iter().map(|partition| partition.end).collect();
            if marks.last().is_none_or(|(_, last)| *last != ends) {
                marks.push((sample.time, ends));
            }
            // A topic that was made anew may end earlier than it did.
            marks.retain(|(_, ends)| {
                ends.iter().zip(&input.partitions).any(|(end, now)| now.committed.unwrap_or(0) < now.end.min(*end))
            });
            if marks.len() > MOST {
                let gap = |at: &usize| marks[at + 1].0 - marks[at - 1].0;
                let closest = (1..marks.len() - 1).min_by(|a, b| gap(a).total_cmp(&gap(b)));
                marks.remove(closest.unwrap_or(1));
            }
            marks.first().map_or(0.0, |(time, _)| sample.time - time)
        };
        let ages = self.0.iter_mut().zip(&sample.inputs).map(age).enumerate();
        ages.max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or_default()
    }
}

/// Says where the time of an input's readers goes. `part` is their name, with the labels of their steps.
pub fn holdup(input: &Input, (name, steps): &(String, Vec<String>)) -> String {
    let seconds = input.cost.zip(input.records).map(|(cost, records)| cost / records).filter(|each| each.is_finite());
    let each = seconds.map_or(String::new(), |seconds| match rounded(seconds) {
        seconds @ 1.0.. => format!(", at {seconds} s a record"),
        0.001.. => format!(", at {} ms a record", rounded(seconds * 1e3)),
        _ => format!(", at {} µs a record", rounded(seconds * 1e6)),
    });
    match input.slowest.and_then(|step| steps.get(usize::from(step))) {
        Some(step) => format!("most time goes into {step}{each}"),
        None if steps.is_empty() => format!("its {name} is slow{each}"),
        None => format!("they wait for its {name}{each}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::autoscale::Partition;

    fn sample(time: i64, end: i64, committed: i64) -> Sample {
        let partitions = vec![Partition::default(), Partition { end, committed: Some(committed) }];
        Sample { time: time as f64, inputs: vec![Input { partitions, ..Input::default() }], ..Sample::default() }
    }

    #[test]
    fn the_age_is_that_of_the_oldest_record_which_waits() {
        // One record comes each second, and one goes every other second.
        let mut backlog = Backlog::default();
        for time in 1..20_000 {
            let (age, truth) = (backlog.add(&sample(time, time, time / 2)).1, (time - time / 2 - 1) as f64);
            assert!(age <= truth && age >= 0.9 * truth, "{age} s at {time} s");
        }
        assert_eq!(backlog.add(&sample(20_000, 20_000, 20_000)).1, 0.0);
        assert_eq!(backlog.add(&sample(30_000, 20_001, 20_000)).1, 0.0, "a record after a long silence is new");
        assert_eq!(backlog.add(&sample(30_005, 20_001, 20_000)).1, 5.0);
    }
}
