//! The `exec` source in runs.

use std::io::Read;
use std::time::Duration;

use tailrace_api::ExecSource;

use super::{Spool, unspooled};
use crate::program::Program;
use crate::{Error, Result};

const USUAL_TIMEOUT: Duration = Duration::from_secs(15 * 60);

pub async fn read(spec: &ExecSource, mut spool: Spool, sealed: bool) -> Result<(std::fs::File, String)> {
    let (mut program, _, mut output) = Program::start(&spec.command, sealed)?;
    let copy = tokio::task::spawn_blocking(move || {
        let mut buffer = vec![0; 1 << 16];
        while let count @ 1.. = output.read(&mut buffer).map_err(unspooled)? {
            spool.bytes(&buffer[..count])?;
        }
        spool.finish()
    });
    let work = async {
        let spooled = copy.await.map_err(|error| Error::Fault(error.to_string()))??;
        while program.status().is_none() {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
        if program.status().is_some_and(|status| status.success()) {
            Ok(spooled)
        } else {
            Err(Error::Fault(program.end()))
        }
    };
    let timeout = spec.timeout.map_or(USUAL_TIMEOUT, |span| span.0);
    let late =
        || Error::Fault(format!("the program was killed after {timeout:?}; raise exec.timeout if it needs longer"));
    tokio::time::timeout(timeout, work).await.unwrap_or_else(|_| Err(late()))
}
