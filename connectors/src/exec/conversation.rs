//! One life of a step's program: rows go in, and an answer comes back for each.
//!
//! Only their order ties answers to rows, so one line too many would shift them all. Before the first row and after each
//! batch, the program is therefore given the first byte of the next row. Once it has read that, it has said all that it
//! had to say.

use std::io::{BufReader, Write};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::process::{ChildStdin, ChildStdout};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender, SyncSender};
use std::time::{Duration, Instant};

use arrow::array::RecordBatch;
use arrow::ipc::reader::StreamReader;
use arrow::ipc::writer::StreamWriter;
use rustix::io::ioctl_fionread;
use tailrace_api::{ExecFormat, Format};
use tailrace_engine::LARGEST_RECORD;
use tailrace_engine::settings::Exec;
use tailrace_formats::{Encoder, Lines, excerpt};
use tailrace_runtime::{Error, Result, Stop};

use super::program::Program;

/// The longest wait for more answers than were asked for. After the first batch, the program's pace shortens it.
const SURPLUS_WAIT: Duration = Duration::from_millis(50);
const RULE: &str = "it must answer each row with one line, and flush that";

/// An answer as JSON, or what is wrong with the program's output.
type Heard = Result<Vec<u8>, String>;

pub struct Conversation {
    program: Program,
    /// Its input and its output, to see how many bytes wait there.
    pipes: [OwnedFd; 2],
    /// None stands for the first byte of the next, and is confirmed once that is written.
    batches: Sender<Option<RecordBatch>>,
    knocked: Receiver<()>,
    answers: Receiver<Heard>,
    timeout: Duration,
    sealed: bool,
    is_new: bool,
}

/// A program that does not read holds up only this thread.
fn speak(
    mut input: ChildStdin,
    format: ExecFormat,
    batches: &Receiver<Option<RecordBatch>>,
    knocked: &Sender<()>,
) -> Option<()> {
    let mut arrow: Option<StreamWriter<Vec<u8>>> = None;
    batches.iter().try_for_each(|batch| {
        let Some(batch) = batch else {
            input.write_all(if format == ExecFormat::Arrow { b"\xff" } else { b"{" }).ok()?;
            return knocked.send(()).ok();
        };
        let mut bytes = Vec::new();
        if format == ExecFormat::Arrow {
            let writer = arrow.take().or_else(|| StreamWriter::try_new(Vec::new(), batch.schema_ref()).ok())?;
            let writer = arrow.insert(writer);
            writer.write(&batch).ok()?;
            bytes = std::mem::take(writer.get_mut());
        } else {
            let (mut encoder, mut row) = (Encoder::new(&batch, Format::Json).ok()?, Vec::new());
            for index in 0..batch.num_rows() {
                encoder.encode(index, &mut row);
                bytes.extend(&row);
                bytes.push(b'\n');
            }
        }
        input.write_all(bytes.get(1..)?).ok()
    })
}

fn listen(output: ChildStdout, format: ExecFormat, answers: &SyncSender<Heard>) -> Result<()> {
    let (output, tell) = (BufReader::new(output), |answer| answers.send(Ok(answer)).or(Err(Error::Stopped)));
    if format == ExecFormat::Json {
        let mut lines = Lines::new(output);
        while let Ok(Some(line)) = lines.read() {
            // Only a program that has died leaves a line unfinished.
            if !line.is_blank() && line.length < line.bytes.len() {
                tell(line.bytes)?;
            }
        }
        return Ok(());
    }
    for batch in StreamReader::try_new(output, None)? {
        let batch = batch?;
        let (mut encoder, mut json) = (Encoder::new(&batch, Format::Json)?, Vec::new());
        for row in 0..batch.num_rows() {
            encoder.encode(row, &mut json);
            tell(json.clone())?;
        }
    }
    Ok(())
}

/// One that is too long is cut off, and becomes a dead letter.
fn is_answer(line: &[u8]) -> bool {
    line.len() > LARGEST_RECORD || matches!(line.trim_ascii(), [b'{', ..] | [b'[', .., b']'] | b"null")
}

impl Conversation {
    pub fn start(spec: &Exec, sealed: bool) -> Result<Self> {
        let ((program, input, output), format) = (Program::start(&spec.command, sealed)?, spec.format);
        let ((batches, asked), (teller, answers)) = (mpsc::channel(), mpsc::sync_channel(64));
        let copy = |pipe: BorrowedFd| pipe.try_clone_to_owned().map_err(|error| Error::Fault(error.to_string()));
        let (pipes, (knocker, knocked)) = ([copy(input.as_fd())?, copy(output.as_fd())?], mpsc::channel());
        std::thread::spawn(move || speak(input, format, &asked, &knocker));
        std::thread::spawn(move || {
            listen(output, format, &teller).map_err(|error| teller.send(Err(error.to_string())))
        });
        Ok(Self { program, pipes, batches, knocked, answers, timeout: spec.timeout.0, sealed, is_new: true })
    }

    /// Adds the answers that come. Gives why the others do not, if the program dies or hangs. One that breaks the rules
    /// is a fault, because no row is to blame for that.
    pub fn ask(&mut self, rows: RecordBatch, answers: &mut Vec<Vec<u8>>, stop: &Stop) -> Result<Result<(), String>> {
        if self.is_new && !self.knock(stop)? {
            return Ok(Err(format!("the program gave no answer within {:?}, and read nothing; {RULE}", self.timeout)));
        }
        self.expect_silence(Duration::ZERO)?;
        let (wanted, mut heard) = (answers.len() + rows.num_rows(), Instant::now());
        let (mut slowest, first) = (Duration::ZERO, answers.len());
        let _ = self.batches.send(Some(rows));
        while answers.len() < wanted {
            match self.answers.recv_timeout(Duration::from_millis(100).min(self.timeout)) {
                Ok(Ok(answer)) if is_answer(&answer) => {
                    slowest = if answers.len() > first { slowest.max(heard.elapsed()) } else { slowest };
                    answers.push(answer);
                    heard = Instant::now();
                }
                Ok(Ok(line)) => return Err(self.stray(&line, "which is no JSON object, list or null")),
                Ok(Err(why)) => return Ok(Err(format!("{}; its output: {why}", self.program.end()))),
                Err(RecvTimeoutError::Disconnected) => return Ok(Err(self.program.end())),
                Err(_) if heard.elapsed() > self.timeout => {
                    return Ok(Err(format!("the program gave no answer within {:?}; {RULE}", self.timeout)));
                }
                Err(_) => stop.sleep(Duration::ZERO)?,
            }
        }
        // A program may read ahead on another thread, so it also gets some time.
        self.knock(stop)?;
        let wait = if std::mem::take(&mut self.is_new) { SURPLUS_WAIT } else { SURPLUS_WAIT.min(2 * slowest) };
        self.expect_silence(wait).map(Ok)
    }

    /// Tells whether the program has come for more in time, or has ended.
    fn knock(&mut self, stop: &Stop) -> Result<bool> {
        let (began, mut is_written) = (Instant::now(), false);
        let _ = self.batches.send(None);
        while began.elapsed() < self.timeout {
            is_written |= self.knocked.try_recv().is_ok();
            let is_read = is_written && self.pipes.iter().all(|pipe| ioctl_fionread(pipe).unwrap_or(0) == 0);
            self.expect_silence((began.elapsed() / 8).clamp(Duration::from_micros(200), SURPLUS_WAIT))?;
            if is_read || self.program.status().is_some() {
                return Ok(true);
            }
            stop.sleep(Duration::from_micros(50))?;
        }
        Ok(false)
    }

    fn stray(&self, line: &[u8], why: &str) -> Error {
        let line = if self.sealed { "a line".into() } else { excerpt(String::from_utf8_lossy(line).trim()) };
        Error::Fault(format!("the program wrote {line}, {why}; let it write that to standard error"))
    }

    fn expect_silence(&self, wait: Duration) -> Result<()> {
        match self.answers.recv_timeout(wait) {
            Ok(Ok(line)) if !is_answer(&line) => Err(self.stray(&line, "which is no JSON object, list or null")),
            Ok(Ok(_)) => Err(Error::Fault(format!(
                "the program gave more answers than it got rows; {RULE}, and write all else to standard error"
            ))),
            _ => Ok(()),
        }
    }
}
