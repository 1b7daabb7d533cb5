//! Secrets in files: the zones' keys, each as `ZONE.key`, and tokens.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::Path;

use anyhow::{Context, Result};
use tailrace_engine::plan::PipelinePlan;
use tailrace_engine::protect::{Key, Keys};
use tailrace_project::keys::needed;
use tailrace_project::load::files_in;

use crate::error::misuse;

pub fn random() -> Result<String> {
    let mut bytes = [0; 32];
    getrandom::fill(&mut bytes).map_err(anyhow::Error::msg)?;
    Ok(hex::encode(bytes))
}

/// The contents of a folder's files with an ending, by the rest of their names.
pub fn named(folder: &Path, ending: &str) -> io::Result<BTreeMap<String, Vec<u8>>> {
    let files = match files_in(folder, &[&format!(".{ending}")]) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Vec::new(),
        files => files?,
    };
    let stem = |file: &Path| file.file_stem().unwrap_or_default().to_string_lossy().into_owned();
    files.iter().map(|file| Ok((stem(file), std::fs::read(file)?))).collect()
}

pub fn read(folder: &Path) -> Result<Keys> {
    let secrets = named(folder, "key").with_context(|| format!("cannot read the keys in {}", folder.display()))?;
    if let Some((zone, _)) = secrets.iter().find(|(_, secret)| secret.trim_ascii().is_empty()) {
        return misuse(format!("{zone}.key in {} is empty; put the zone's key there", folder.display()));
    }
    Ok(Keys(secrets.into_iter().map(|(zone, secret)| (zone, Key::new(&secret))).collect()))
}

/// Writes a random secret that only this user can read, unless the file exists.
pub fn provide(file: &Path) -> Result<()> {
    let write = || -> Result<()> {
        let folder = file.parent().unwrap_or(file);
        std::fs::create_dir_all(folder)?;
        let mut draft = tempfile::NamedTempFile::new_in(folder)?;
        draft.write_all(random()?.as_bytes()).and_then(|()| draft.as_file().sync_all())?;
        match draft.persist_noclobber(file) {
            Err(error) if error.error.kind() != io::ErrorKind::AlreadyExists => Err(error.into()),
            _ => Ok(()),
        }
    };
    if file.exists() { Ok(()) } else { write().with_context(|| format!("cannot write {}", file.display())) }
}

/// Those in a folder, which first gets the ones that the plans need and it lacks.
pub fn kept(folder: &Path, plans: &[PipelinePlan]) -> Result<Keys> {
    needed(plans).try_for_each(|zone| provide(&folder.join(format!("{zone}.key"))))?;
    read(folder)
}
