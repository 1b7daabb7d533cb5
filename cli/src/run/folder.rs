//! The folder in which `run --kafka` keeps what a cluster keeps in Kubernetes.

use std::fs::{self, File};
use std::io::Write;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use tailrace_engine::names::digest;
use tailrace_engine::plan::StagePlan;
use tailrace_runtime::connector::Port;

use crate::keys::{provide, random};
use crate::process;

pub struct Folder {
    folder: PathBuf,
    /// This process's name in consumer groups. The next process in the folder gets it again, and so takes over at
    /// once; one that runs at the same time gets another.
    pub member: String,
    /// Only the first process in a folder runs the stages that have a driver. The others are further workers.
    pub drives: bool,
    _lock: File,
}

impl Folder {
    pub fn open(folder: &Path) -> Result<Self> {
        let open = || -> Result<Self> {
            let folder = folder.to_owned();
            fs::create_dir_all(&folder)?;
            for number in 0.. {
                let path = folder.join(format!("member-{number}"));
                let mut lock = File::options().create(true).append(true).open(&path)?;
                match lock.try_lock() {
                    Err(fs::TryLockError::WouldBlock) => continue,
                    result => result?,
                }
                if lock.metadata()?.len() == 0 {
                    write!(lock, "run-{}", digest(random()?))?;
                }
                return Ok(Self { member: fs::read_to_string(path)?, drives: number == 0, folder, _lock: lock });
            }
            anyhow::bail!("all names are taken")
        };
        open().with_context(|| format!("cannot use the folder {}", folder.display()))
    }

    /// The plans with which a pipeline last ran. `id` tells it from those on other brokers and in other namespaces.
    pub fn plans(&self, id: &str) -> Result<Vec<StagePlan>> {
        match fs::read_to_string(self.plans_file(id)) {
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => Ok(Vec::new()),
            text => Ok(text?.lines().map(StagePlan::from_json).collect::<Result<_, _>>()?),
        }
    }

    pub fn keep_plans(&self, id: &str, plans: &[StagePlan]) -> Result<()> {
        let mut file = tempfile::NamedTempFile::new_in(&self.folder)?;
        plans.iter().try_for_each(|plan| writeln!(file, "{}", plan.to_json()))?;
        file.persist(self.plans_file(id))?;
        Ok(())
    }

    fn plans_file(&self, id: &str) -> PathBuf {
        self.folder.join(format!("plans-{}.jsonl", digest(id)))
    }

    /// Listens at `address`, and moves that on to the next port.
    pub fn uploads(&self, stage: &StagePlan, address: &mut SocketAddr) -> Result<Port> {
        let token = self.folder.join("token");
        let listener = provide(&token).and_then(|()| process::listen(*address))?;
        if address.port() != 0 {
            address.set_port(address.port().wrapping_add(1));
        }
        let (name, place) = (&stage.stage, listener.local_addr()?);
        match stage.takes_uploads() {
            true => {
                eprintln!("stage {name:?} takes uploads at http://{place}/NAME with the token in {}", token.display())
            }
            false => eprintln!("stage {name:?} takes lines at tcp://{place}"),
        }
        Ok(Port { listener, token, spool: self.folder.clone() })
    }
}
