//! What kind of run a process is part of. That is decided once, where its context is made.

#[derive(Clone, Copy, Debug)]
pub struct Mode {
    /// A fault is tried again for as long as it lasts. Otherwise someone waits for the run, and is told soon.
    pub retries: bool,
    /// Sources go on behind their present end: they watch for files, follow schedules and connect again.
    pub watches: bool,
    /// What is committed outlives the process, so a later one goes on from there and others may read it.
    pub keeps: bool,
    /// A broker is shared with others. It is spared needless commits, watched, and carries watermarks between pipelines.
    pub has_broker: bool,
    /// State is written to changelogs, because a partition may have to be restored.
    pub restores: bool,
}

impl Mode {
    /// On Kafka, until it is told to stop.
    pub(crate) const SERVICE: Self =
        Self { retries: true, watches: true, keeps: true, has_broker: true, restores: true };
    /// In memory, to the end of its input.
    pub(crate) const BATCH: Self =
        Self { retries: false, watches: false, keeps: false, has_broker: false, restores: false };
}
