//! Lines from sockets or from a program. A full queue stops the reading, which holds the sender back.

use std::io::{self, BufReader, Read};
use std::net::{Shutdown, TcpListener, TcpStream, ToSocketAddrs};
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use encoding_rs_io::DecodeReaderBytesBuilder;
use rustix::net::sockopt;
use tailrace_api::{ExecSource, Format};
use tailrace_engine::plan::Decoding;

use super::{Arrival, Connection, Next};
use crate::format::{Lines, header_style};
use crate::log::File;
use crate::program::Program;
use crate::{Error, Result};

const QUEUE: usize = 128;
/// Further ones wait. Each may hold a record's worth of memory.
const MOST_CLIENTS: usize = 128;

#[derive(Clone, Copy)]
pub struct Framing {
    format: Format,
    header: bool,
    encoding: Option<&'static encoding_rs::Encoding>,
}

impl Framing {
    pub fn new(plan: &Decoding) -> Self {
        Self { format: plan.format, header: plan.header && plan.format == Format::Csv, encoding: plan.encoding() }
    }

    /// Ends also when nobody takes the lines any more. Gives the last line if that has no line end.
    fn read(self, name: &str, bytes: impl Read, queue: &SyncSender<Arrival>) -> io::Result<Option<Arrival>> {
        let mut decoder = DecodeReaderBytesBuilder::new();
        // Its look for a byte-order mark would hold up a first line that is shorter than one.
        let text: Box<dyn Read> = match self.encoding {
            Some(_) => Box::new(decoder.encoding(self.encoding).build(bytes)),
            None => Box::new(bytes),
        };
        let (mut lines, mut file) = (Lines::new(BufReader::new(text)), None);
        while let Some(line) = lines.read()? {
            if line.is_blank() && self.format != Format::Text {
                continue;
            }
            let header = (self.header && file.is_none())
                .then(|| line.text().strip_prefix(b"\xef\xbb\xbf").unwrap_or(line.text()));
            let new =
                || File { name: name.into(), header: header.map(Vec::from), style: header.and_then(header_style) };
            let file = Some(Arc::clone(file.get_or_insert_with(|| Arc::new(new()))));
            let arrival = header.is_none().then(|| Arrival { key: None, payload: line.text().into(), file });
            if line.length == line.bytes.len() {
                return Ok(arrival);
            }
            if arrival.is_some_and(|arrival| queue.send(arrival).is_err()) {
                break;
            }
        }
        Ok(None)
    }
}

/// It is closed when it is dropped, which ends the thread that reads it.
struct Socket(TcpStream, JoinHandle<()>);

impl Socket {
    fn new(stream: TcpStream, name: String, framing: Framing, queue: SyncSender<Arrival>) -> io::Result<Self> {
        // A peer that has vanished would keep its place for ever.
        sockopt::set_socket_keepalive(&stream, true)?;
        sockopt::set_tcp_keepidle(&stream, Duration::from_secs(30))?;
        sockopt::set_tcp_keepintvl(&stream, Duration::from_secs(5))?;
        let own = stream.try_clone()?;
        let read = move || {
            if let Ok(Some(last)) = framing.read(&name, &stream, &queue) {
                let _ = queue.send(last);
            }
            let _ = stream.shutdown(Shutdown::Both);
        };
        Ok(Self(own, std::thread::Builder::new().spawn(read)?))
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        let _ = self.0.shutdown(Shutdown::Both);
    }
}

pub struct Server {
    listener: TcpListener,
    framing: Framing,
    clients: Vec<Socket>,
    queue: (SyncSender<Arrival>, Receiver<Arrival>),
    accepted: Instant,
}

pub fn listen(listener: &TcpListener, framing: Framing) -> Result<Server> {
    let listener = listener.set_nonblocking(true).and_then(|()| listener.try_clone());
    let listener = listener.map_err(|error| Error::Fatal(format!("cannot listen: {error}")))?;
    Ok(Server { listener, framing, clients: Vec::new(), queue: mpsc::sync_channel(QUEUE), accepted: Instant::now() })
}

impl Connection for Server {
    fn next(&mut self, wait: Duration) -> Result<Next> {
        const ACCEPT_EVERY: Duration = Duration::from_millis(20);
        if self.accepted.elapsed() > ACCEPT_EVERY {
            self.clients.retain(|client| !client.1.is_finished());
            while self.clients.len() < MOST_CLIENTS
                && let Ok((stream, peer)) = self.listener.accept()
            {
                self.clients.extend(Socket::new(stream, peer.ip().to_string(), self.framing, self.queue.0.clone()));
            }
            self.accepted = Instant::now();
        }
        Ok(self.queue.1.recv_timeout(wait).map_or(Next::Nothing, Next::Record))
    }
}

pub struct Client {
    _socket: Socket,
    queue: Receiver<Arrival>,
}

pub fn connect(address: &str, framing: Framing) -> Result<Client> {
    let attempt = || {
        let next =
            |found: io::Result<_>, to| found.or_else(|_| TcpStream::connect_timeout(&to, Duration::from_secs(5)));
        let stream = address.to_socket_addrs()?.fold(Err(io::ErrorKind::NotFound.into()), next)?;
        let (sender, queue) = mpsc::sync_channel(QUEUE);
        io::Result::Ok(Client { _socket: Socket::new(stream, address.into(), framing, sender)?, queue })
    };
    attempt().map_err(|error| Error::Fault(format!("cannot connect to {address}: {error}")))
}

impl Connection for Client {
    fn next(&mut self, wait: Duration) -> Result<Next> {
        Ok(match self.queue.recv_timeout(wait) {
            Ok(arrival) => Next::Record(arrival),
            Err(RecvTimeoutError::Timeout) => Next::Nothing,
            Err(RecvTimeoutError::Disconnected) => Next::End,
        })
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
