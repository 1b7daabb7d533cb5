//! The `exec` source: in runs, or as a stream of lines.

use std::io::{self, Read};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::thread::JoinHandle;
use std::time::Duration;

use arrow::array::RecordBatch;
use tailrace_engine::settings::ExecSource;
use tailrace_runtime::{Error, Result};

use super::program::Program;
use crate::shared::feed::{Arrival, Connection, Next};
use crate::shared::lines::{Framing, QUEUE};
use crate::shared::polled::Fetch;
use crate::shared::spool::{Spool, unspooled};

const USUAL_TIMEOUT: Duration = Duration::from_secs(15 * 60);

pub struct Command<'a> {
    pub spec: &'a ExecSource,
    pub sealed: bool,
}

impl Fetch for Command<'_> {
    async fn fetch(&self, mut spool: Spool, _: Option<&RecordBatch>) -> Result<Spool> {
        let Self { spec, sealed } = *self;
        let (mut program, _, mut output) = Program::start(&spec.command, sealed)?;
        let copy = tokio::task::spawn_blocking(move || {
            let mut buffer = vec![0; 1 << 16];
            while let count @ 1.. = output.read(&mut buffer).map_err(unspooled)? {
                spool.bytes(&buffer[..count])?;
            }
            Result::<_>::Ok(spool)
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
}

pub struct Output {
    program: Program,
    queue: Receiver<Arrival>,
    /// Gives an unfinished last line, which counts only if the program ends well.
    reader: Option<JoinHandle<io::Result<Option<Arrival>>>>,
    timeout: Option<Duration>,
    /// For how long it has been waited for in vain.
    silence: Duration,
}

pub fn start(spec: &ExecSource, framing: Framing, sealed: bool) -> Result<Output> {
    let ((program, _, output), (sender, queue)) = (Program::start(&spec.command, sealed)?, mpsc::sync_channel(QUEUE));
    let name = spec.command.first().cloned().unwrap_or_default();
    let reader = Some(std::thread::spawn(move || framing.read(&name, output, &sender)));
    Ok(Output { program, queue, reader, timeout: spec.timeout.map(|span| span.0), silence: Duration::ZERO })
}

impl Connection for Output {
    fn next(&mut self, wait: Duration) -> Result<Next> {
        let next = self.queue.recv_timeout(wait);
        self.silence = if next.is_ok() { Duration::ZERO } else { self.silence + wait };
        match (next, self.timeout) {
            (Ok(arrival), _) => Ok(Next::Record(arrival)),
            (Err(RecvTimeoutError::Disconnected), _) => {
                let how = self.program.end();
                self.program.status().filter(|status| status.success()).ok_or(Error::Fault(how))?;
                Ok(self.reader.take().and_then(|reader| reader.join().ok()?.ok()?).map_or(Next::End, Next::Record))
            }
            (_, Some(limit)) if self.silence > limit => {
                Err(Error::Fault(format!("the program was silent for {limit:?}")))
            }
            _ => Ok(Next::Nothing),
        }
    }
}
