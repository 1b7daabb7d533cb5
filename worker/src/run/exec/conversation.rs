//! One life of a step's program: rows go in, and an answer comes back for each.

use std::io::{BufReader, Write};
use std::process::{ChildStdin, ChildStdout};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender, SyncSender};
use std::time::{Duration, Instant};

use arrow::array::RecordBatch;
use arrow::ipc::reader::StreamReader;
use arrow::ipc::writer::StreamWriter;
use tailrace_api::{Exec, ExecFormat, Format};
use tailrace_engine::plan::LARGEST_RECORD;

use crate::format::{Encoder, Lines, excerpt};
use crate::program::Program;
use crate::{Error, Result, Stop};

/// The longest wait for more answers than were asked for. After the first batch, the program's pace shortens it.
const SURPLUS_WAIT: Duration = Duration::from_millis(50);
const RULE: &str = "it must answer each row with one line, and flush that";

/// An answer as JSON, or what is wrong with the program's output.
type Heard = Result<Vec<u8>, String>;

pub struct Conversation {
    program: Program,
    batches: Sender<RecordBatch>,
    answers: Receiver<Heard>,
    timeout: Duration,
    sealed: bool,
    is_new: bool,
}

/// A program that does not read holds up only this thread.
fn speak(mut input: ChildStdin, format: ExecFormat, batches: &Receiver<RecordBatch>) -> Option<()> {
    let mut batches = batches.iter().peekable();
    if format == ExecFormat::Arrow {
        let mut writer = StreamWriter::try_new(input, batches.peek()?.schema_ref()).ok()?;
        return batches.try_for_each(|batch| writer.write(&batch).ok());
    }
    batches.try_for_each(|batch| {
        let (mut encoder, mut row, mut text) = (Encoder::new(&batch, Format::Json).ok()?, Vec::new(), Vec::new());
        for index in 0..batch.num_rows() {
            encoder.encode(index, &mut row);
            text.extend(&row);
            text.push(b'\n');
        }
        input.write_all(&text).ok()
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
        let (mut encoder, mut json) = (Encoder::lossless(&batch)?, Vec::new());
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
        std::thread::spawn(move || speak(input, format, &asked));
        std::thread::spawn(move || {
            listen(output, format, &teller).map_err(|error| teller.send(Err(error.to_string())))
        });
        Ok(Self { program, batches, answers, timeout: spec.timeout.0, sealed, is_new: true })
    }

    /// Adds the answers that come. Gives why the others do not, if the program dies or hangs. One that breaks the rules
    /// is a fault, because no row is to blame for that.
    pub fn ask(&mut self, rows: RecordBatch, answers: &mut Vec<Vec<u8>>, stop: &Stop) -> Result<Result<(), String>> {
        self.expect_silence(Duration::ZERO)?;
        let (wanted, mut heard) = (answers.len() + rows.num_rows(), Instant::now());
        let (mut slowest, first) = (Duration::ZERO, answers.len());
        let _ = self.batches.send(rows);
        while answers.len() < wanted {
            match self.answers.recv_timeout(Duration::from_millis(100).min(self.timeout)) {
                Ok(Ok(answer)) if is_answer(&answer) => {
                    slowest = if answers.len() > first { slowest.max(heard.elapsed()) } else { slowest };
                    answers.push(answer);
                    heard = Instant::now();
                }
                Ok(Ok(line)) => {
                    let line =
                        if self.sealed { "a line".into() } else { excerpt(String::from_utf8_lossy(&line).trim()) };
                    return Err(Error::Fault(format!(
                        "the program wrote {line}, which is no JSON object, list or null; let it write that to standard error"
                    )));
                }
                Ok(Err(why)) => return Ok(Err(format!("{}; its output: {why}", self.program.end()))),
                Err(RecvTimeoutError::Disconnected) => return Ok(Err(self.program.end())),
                Err(_) if heard.elapsed() > self.timeout => {
                    return Ok(Err(format!("the program gave no answer within {:?}; {RULE}", self.timeout)));
                }
                Err(_) => stop.sleep(Duration::ZERO)?,
            }
        }
        let wait = if std::mem::take(&mut self.is_new) { SURPLUS_WAIT } else { SURPLUS_WAIT.min(2 * slowest) };
        self.expect_silence(wait).map(Ok)
    }

    fn expect_silence(&self, wait: Duration) -> Result<()> {
        match self.answers.recv_timeout(wait) {
            Ok(Ok(_)) => Err(Error::Fault(format!("the program gave more answers than it got rows; {RULE}"))),
            _ => Ok(()),
        }
    }
}
