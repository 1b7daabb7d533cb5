//! Deletes what must not be read any more: an expired table, and the versions from before a column was protected. Either
//! can be cut off at any point, and is then finished by the next attempt.

use deltalake::kernel::Action;
use foldhash::HashSet;
use object_store::path::Path;

use crate::merge::tombstones;
use crate::table::{Commit, LOG};
use crate::{Result, Store, Table, TableState};

fn version_of(path: &Path) -> Option<i64> {
    path.filename().filter(|_| path.as_ref().starts_with(LOG))?.get(..20)?.parse().ok()
}

impl Table {
    /// The log loses its oldest files first, so that none of them becomes the latest.
    async fn cut_log(&self, first: i64) -> Result<()> {
        let log = self.store.list(LOG).await?.into_iter().map(|file| file.location);
        let mut old: Vec<Path> = log.filter(|path| version_of(path).is_some_and(|version| version < first)).collect();
        old.sort();
        self.store.delete(old).await
    }

    /// What is left of a dropped table's log would be taken for a part of the next one's.
    pub(crate) async fn clear_log(&self) -> Result<()> {
        let log = self.store.list(LOG).await?.into_iter().map(|file| file.location);
        let is_left = |path: &Path| path.filename().is_some_and(|name| name.contains("checkpoint"));
        self.store.delete(log.filter(is_left).collect()).await
    }

    async fn mark_of(&self, version: i64) -> Result<Option<TableState>> {
        Ok(Commit::read(&self.store, version).await?.and_then(|commit| commit.state))
    }

    /// The first version after the last that shows a column which is protected now.
    async fn first_safe(&self, state: &TableState) -> Result<Option<i64>> {
        let shows = |old: &TableState| {
            let is_clear = |name: &String| old.columns.find(name).is_ok() && !old.content.protected.contains(name);
            old.content.schema.is_none() || state.content.protected.iter().any(is_clear)
        };
        let ([commits, _], mut generation) = (self.versions().await?, state.content.generation);
        let mut high = commits.len();
        // Protection changes only with the generation, so only the last commit of each is looked at.
        loop {
            let mut low = 0;
            while low < high {
                let middle = low.midpoint(high);
                let is_earlier =
                    self.mark_of(commits[middle]).await?.is_some_and(|old| old.content.generation < generation);
                (low, high) = if is_earlier { (middle + 1, high) } else { (low, middle) };
            }
            let Some(last) = high.checked_sub(1) else { return Ok(None) };
            match self.mark_of(commits[last]).await? {
                Some(old) if shows(&old) => return Ok(commits.get(high).copied()),
                Some(old) => generation = old.content.generation,
                None => return Ok(None),
            }
        }
    }

    pub(crate) async fn purge_unprotected(&self) -> Result<()> {
        let Some(state) = self.state.as_ref().filter(|state| !state.content.protected.is_empty()) else {
            return Ok(());
        };
        let Some(first) = self.first_safe(state).await? else { return Ok(()) };
        let ([commits, checkpoints], mut named) = (self.versions().await?, [HashSet::default(), HashSet::default()]);
        if !checkpoints.contains(&first) {
            self.write_checkpoint(first).await?;
        }
        for version in commits {
            for action in Commit::read(&self.store, version).await?.into_iter().flat_map(|commit| commit.actions) {
                match action {
                    Action::Add(add) => named[usize::from(version >= first)].insert(add.path),
                    Action::Cdc(changes) => named[usize::from(version >= first)].insert(changes.path),
                    Action::Remove(remove) => named[0].insert(remove.path),
                    _ => false,
                };
            }
        }
        let ([old, new], files, generation) = (named, self.store.list("").await?, state.content.generation);
        let commit = files
            .iter()
            .find(|file| version_of(&file.location) == Some(first) && file.location.extension() == Some("json"));
        let current = [LOG.into(), tombstones(generation) + "/", format!("_rejected/{generation}-")];
        // A file that no commit names may be about to be committed, unless it is older than the generation.
        let doomed = files.iter().filter(|file| {
            let path = file.location.as_ref();
            let is_old = old.contains(path) || commit.is_some_and(|commit| file.last_modified < commit.last_modified);
            is_old && !new.contains(path) && !current.iter().any(|start| path.starts_with(start))
        });
        self.store.delete(doomed.map(|file| file.location.clone()).collect()).await?;
        self.cut_log(first).await
    }
}

/// Deletes a query's result if it has expired. Tells whether it has.
pub async fn drop_expired(zone: &Store, name: &str) -> Result<bool> {
    let table = Table::open(zone, name).await?;
    let Some(last) = table.version.filter(|_| table.live().is_none()) else { return Ok(false) };
    if last > 0 && !table.versions().await?[1].contains(&last) {
        table.write_checkpoint(last).await?;
    }
    table.cut_log(last).await?;
    // The commit which says that it has expired stays until all rows are gone.
    let files = table.store.list("").await?.into_iter().map(|file| file.location);
    let (log, data): (Vec<_>, _) = files.partition(|path| path.as_ref().starts_with(LOG));
    table.store.delete(data).await?;
    table.store.delete(log.into_iter().filter(|path| path.extension() == Some("json")).collect()).await?;
    table.clear_log().await.map(|()| true)
}
