//! The `tcp` source, as a server or as a client.

use std::io;
use std::net::{Shutdown, TcpListener, TcpStream, ToSocketAddrs};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use rustix::net::sockopt;
use tailrace_runtime::{Error, Result};

use crate::shared::feed::{Arrival, Connection, Next};
use crate::shared::lines::{Framing, QUEUE};

/// Further ones wait. Each may hold a record's worth of memory.
const MOST_CLIENTS: usize = 128;

/// It is closed when it is dropped, which ends the thread that reads it.
struct Socket(TcpStream, JoinHandle<()>);

impl Socket {
    pub fn new(stream: TcpStream, name: String, framing: Framing, queue: SyncSender<Arrival>) -> io::Result<Self> {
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
