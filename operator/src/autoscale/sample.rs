//! How a stage's input stands at one moment, and what follows from two such moments.

use std::collections::BTreeMap;

use tailrace_kafka::{Commits, Report};

/// Times are seconds on any steady clock.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Sample {
    pub time: f64,
    /// One for each of the stage's consumer groups.
    pub inputs: Vec<Input>,
    /// The largest share of its memory limit that a pod uses.
    pub memory: f64,
    /// When the stage next has something to do without input.
    pub deadline: Option<f64>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Input {
    pub partitions: Vec<Partition>,
    /// The seconds of work for one offset.
    pub cost: Option<f64>,
    /// The records in one offset.
    pub records: Option<f64>,
    /// As [`Report::slowest`], of the partition that lags most.
    pub slowest: Option<u16>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Partition {
    pub end: i64,
    /// There is none before a worker's first commit, or when the group's offsets have expired.
    pub committed: Option<i64>,
}

impl Partition {
    pub fn lag(self) -> i64 {
        (self.end - self.committed.unwrap_or(0)).max(0)
    }
}

impl Input {
    pub fn lag(&self) -> i64 {
        self.partitions.iter().map(|partition| partition.lag()).sum()
    }
}

impl Sample {
    /// Gives none unless every topic and group has answered: a missing number is never taken for 0. `epoch` is `time`
    /// in microseconds since the epoch.
    pub(super) fn new(
        (time, epoch): (f64, i64),
        readings: &[(String, String)],
        ends: &BTreeMap<String, Vec<i64>>,
        commits: &BTreeMap<String, Commits>,
    ) -> Option<Self> {
        let mut sample = Self { time, ..Self::default() };
        for (group, topic) in readings {
            let (ends, commits) = (ends.get(topic)?, commits.get(group)?);
            let commits: Vec<_> =
                (0..ends.len() as i32).map(|partition| commits.get(&(topic.clone(), partition))).collect();
            let reports: Vec<Report> = commits.iter().flatten().filter_map(|commit| commit.report).collect();
            let mean = |of: fn(&Report) -> Option<f32>| {
                let values: Vec<f64> = reports.iter().filter_map(of).map(f64::from).collect();
                (!values.is_empty()).then(|| values.iter().sum::<f64>() / values.len() as f64)
            };
            let partitions = ends
                .iter()
                .zip(&commits)
                .map(|(&end, commit)| Partition { end, committed: commit.map(|at| at.offset) });
            let partitions: Vec<_> = partitions.collect();
            let worst = partitions.iter().zip(&commits).max_by_key(|(partition, _)| partition.lag());
            sample.inputs.push(Input {
                slowest: worst.and_then(|(_, commit)| commit.as_ref()?.report?.slowest),
                partitions,
                cost: mean(|r| r.cost),
                records: mean(|r| r.records),
            });
            for report in &reports {
                sample.memory = sample.memory.max(report.memory.into());
                let deadline = report.deadline.map(|deadline| time + deadline.saturating_sub(epoch) as f64 / 1e6);
                sample.deadline = sample.deadline.into_iter().chain(deadline).reduce(f64::min);
            }
        }
        Some(sample)
    }

    /// A watermark that a group has not taken is work that is due, although no record waits.
    pub(super) fn hearing(
        mut self,
        watermarks: &[(String, String)],
        ends: &BTreeMap<String, Vec<i64>>,
        commits: &BTreeMap<String, Commits>,
    ) -> Self {
        for (group, topic) in watermarks {
            let mut taken =
                commits.get(group).into_iter().flat_map(Commits::values).filter_map(|commit| commit.report?.watermarks);
            if taken.any(|offset| ends.get(topic).and_then(|ends| ends.first()) > Some(&offset)) {
                self.deadline = Some(self.time);
            }
        }
        self
    }

    /// The records that wait. An empty `sum` would be a negative zero.
    pub fn lag(&self) -> f64 {
        self.inputs
            .iter()
            .map(|input| input.lag() as f64 * input.records.unwrap_or(1.0))
            .fold(0.0, |sum, lag| sum + lag)
    }

    pub fn is_pending(&self) -> bool {
        self.inputs.iter().any(|input| input.lag() > 0)
    }

    pub fn ends(&self) -> impl Iterator<Item = i64> {
        self.inputs.iter().flat_map(|input| &input.partitions).map(|partition| partition.end)
    }

    /// Whether it is about the same numbers of inputs and partitions.
    pub fn continues(&self, earlier: &Self) -> bool {
        self.inputs
            .iter()
            .map(|input| input.partitions.len())
            .eq(earlier.inputs.iter().map(|input| input.partitions.len()))
    }

    /// The offsets a second that each partition of an input has gained since an earlier sample.
    pub fn arrivals(&self, earlier: &Self, input: usize) -> Vec<f64> {
        let pairs = self.inputs[input].partitions.iter().zip(&earlier.inputs[input].partitions);
        pairs.map(|(now, then)| (now.end - then.end).max(0) as f64 / (self.time - earlier.time).max(0.001)).collect()
    }

    /// The records a second that have arrived from the stage's source since an earlier sample.
    pub fn rate(&self, earlier: &Self) -> f64 {
        self.inputs
            .first()
            .map_or(0.0, |input| self.arrivals(earlier, 0).iter().sum::<f64>() * input.records.unwrap_or(1.0))
    }
}

/// To two digits, so that a steady load seldom changes the status.
pub(super) fn rounded(number: f64) -> f64 {
    format!("{number:.1e}").parse().unwrap_or(number)
}

#[cfg(test)]
mod tests {
    use tailrace_kafka::Commit;

    use super::*;

    #[test]
    fn an_answer_that_is_missing_gives_no_sample_rather_than_no_lag() {
        let readings = [("group".to_owned(), "topic".to_owned())];
        let ends = BTreeMap::from([("topic".to_owned(), vec![7, 9])]);
        let report = Some(Report { deadline: Some(3_000_000), ..Report::default() });
        let commits =
            BTreeMap::from([("group".to_owned(), [(("topic".to_owned(), 0), Commit { offset: 5, report })].into())]);
        let sample = Sample::new((10.0, 1_000_000), &readings, &ends, &commits).unwrap();
        assert_eq!((sample.lag(), sample.deadline), (11.0, Some(12.0)));
        assert_eq!(Sample::new((10.0, 0), &readings, &BTreeMap::new(), &commits), None);
        assert_eq!(Sample::new((10.0, 0), &readings, &ends, &BTreeMap::new()), None);
    }
}
