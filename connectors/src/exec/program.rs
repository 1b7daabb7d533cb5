//! A user's program. Its standard error goes to the log, and it ends with all that it has started.

use std::io::{BufReader, Read};
use std::os::unix::process::CommandExt;
use std::process::{Child, ChildStdin, ChildStdout, Command, ExitStatus, Stdio};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rustix::process::{Pid, Signal, kill_process_group};
use tailrace_formats::Lines;
use tailrace_runtime::{Error, Result};

const LONGEST_LINE: usize = 2000;
/// How long it has to end, once it has closed its output.
const GRACE: Duration = Duration::from_secs(1);

pub struct Program {
    name: String,
    child: Child,
    last_words: Arc<Mutex<String>>,
    /// Closes with its standard error.
    silent: mpsc::Receiver<()>,
}

fn log(name: &str, errors: impl Read, sealed: bool, last_words: &Mutex<String>) {
    let mut lines = Lines::new(BufReader::new(errors));
    while let Ok(Some(line)) = lines.read() {
        if !line.is_blank() && !sealed {
            let text = String::from_utf8_lossy(&line.text()[..line.length.min(LONGEST_LINE)]);
            tracing::warn!("{name}: {text}");
            *last_words.lock() = text.trim().into();
        }
    }
}

impl Program {
    /// Where the stage is `sealed`, standard error is dropped, as a trace would show protected values.
    pub fn start(command: &[String], sealed: bool) -> Result<(Self, ChildStdin, ChildStdout)> {
        let name = command.first().cloned().unwrap_or_default();
        let mut starter = Command::new(&name);
        starter.args(command.iter().skip(1)).process_group(0);
        // Python would keep its answers back.
        starter.env("PYTHONUNBUFFERED", "1").stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = starter.spawn().map_err(|error| {
            Error::Fatal(format!("cannot start {name:?}: {error}; in a cluster, pod.image must have it"))
        })?;
        let (Some(input), Some(output), Some(errors)) = (child.stdin.take(), child.stdout.take(), child.stderr.take())
        else {
            return Err(Error::Fatal(format!("{name:?} has no pipes")));
        };
        let ((speaking, silent), last_words) = (mpsc::channel(), Arc::<Mutex<String>>::default());
        let (span, speaker, words) = (tracing::Span::current(), name.clone(), last_words.clone());
        std::thread::spawn(move || {
            span.in_scope(|| log(&speaker, errors, sealed, &words));
            drop(speaking);
        });
        Ok((Self { name, child, last_words, silent }, input, output))
    }

    pub fn status(&mut self) -> Option<ExitStatus> {
        self.child.try_wait().ok().flatten()
    }

    /// Says how it has ended.
    pub fn end(&mut self) -> String {
        let began = Instant::now();
        let _ = self.silent.recv_timeout(GRACE);
        while self.status().is_none() && began.elapsed() < GRACE {
            std::thread::sleep(Duration::from_millis(5));
        }
        let how = self.status().map_or_else(|| "closed its output".into(), |status| format!("ended with {status}"));
        let words = self.last_words.lock();
        format!("{} {how}{}{words}", self.name, if words.is_empty() { "" } else { "; it said: " })
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        let _ = kill_process_group(Pid::from_child(&self.child), Signal::KILL);
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}
