//! Finds the files that a path names.

use std::path::{Path, PathBuf};

use crate::{Context, Error, Result};

pub struct Listing {
    /// In the order of the paths, and of their names within each.
    pub files: Vec<PathBuf>,
    /// Whether each path is a single file, so that no more can come.
    pub is_final: bool,
    /// The first path that gave no file.
    empty: Option<String>,
    /// Whether a missing file may yet turn up.
    patient: bool,
}

/// Hidden files, and those that are still being copied under a temporary name, are no input.
fn is_input(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    path.is_file() && !name.starts_with(['.', '_']) && !name.ends_with(".tmp") && !name.ends_with(".part")
}

impl Listing {
    pub fn new(cx: &Context, paths: &[String]) -> Result<Self> {
        let mut listing = Self { files: Vec::new(), is_final: true, empty: None, patient: cx.log.is_durable() };
        for text in paths {
            let path = Path::new(text);
            if path.exists() && !path.is_dir() {
                listing.files.push(path.into());
                continue;
            }
            let mut found: Vec<PathBuf> = if path.is_dir() {
                let entries =
                    std::fs::read_dir(path).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
                entries.map_err(|error| listing.failure(format!("cannot list {text}: {error}")))?
            } else if text.contains(['*', '?', '[']) {
                let matches = glob::glob(text).map_err(|error| Error::Fatal(format!("{text}: {error}")))?;
                matches.collect::<Result<_, _>>().map_err(|error| listing.failure(error.to_string()))?
            } else {
                let absolute = std::path::absolute(path).unwrap_or_else(|_| path.into());
                return Err(listing.failure(format!("there is no file or folder {}", absolute.display())));
            };
            found.retain(|path| is_input(path));
            found.sort();
            listing.empty = listing.empty.or(found.is_empty().then(|| text.clone()));
            listing.is_final = false;
            listing.files.extend(found);
        }
        Ok(listing)
    }

    fn failure(&self, message: String) -> Error {
        if self.patient { Error::Fault(message) } else { Error::Fatal(message) }
    }

    /// The files, for a reader that looks only once.
    pub fn expect_some(self) -> Result<Vec<PathBuf>> {
        match &self.empty {
            Some(path) => Err(self.failure(format!("{path} holds no file"))),
            None => Ok(self.files),
        }
    }
}
