//! Stands between Tailrace and a server on the loopback address, to make that slow or take it away.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::time::Duration;

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Line {
    #[default]
    Open,
    Slow,
    Down,
}

#[derive(Default)]
struct State {
    line: Line,
    sockets: Vec<TcpStream>,
    turned_away: usize,
}

pub struct Proxy {
    pub port: u16,
    state: Arc<Mutex<State>>,
}

fn pump(mut from: TcpStream, mut to: TcpStream, state: &Mutex<State>) {
    let mut buffer = [0; 16 << 10];
    while let Ok(count @ 1..) = from.read(&mut buffer) {
        if state.lock().unwrap().line == Line::Slow {
            std::thread::sleep(Duration::from_millis(40));
        }
        if to.write_all(&buffer[..count]).is_err() {
            break;
        }
    }
    let _ = to.shutdown(Shutdown::Write);
}

impl Proxy {
    pub fn new(server: u16) -> Self {
        let (listener, state) = (TcpListener::bind("127.0.0.1:0").unwrap(), Arc::<Mutex<State>>::default());
        let proxy = Self { port: listener.local_addr().unwrap().port(), state: state.clone() };
        std::thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let mut now = state.lock().unwrap();
                now.turned_away += usize::from(now.line == Line::Down);
                let Some(Ok(server)) = (now.line != Line::Down).then(|| TcpStream::connect(("127.0.0.1", server)))
                else {
                    continue;
                };
                for (from, to) in [(&client, &server), (&server, &client)] {
                    from.set_nodelay(true).unwrap();
                    now.sockets.push(from.try_clone().unwrap());
                    let (from, to, state) = (from.try_clone().unwrap(), to.try_clone().unwrap(), state.clone());
                    std::thread::spawn(move || pump(from, to, &state));
                }
            }
        });
        proxy
    }

    pub fn set(&self, line: Line) {
        let mut state = self.state.lock().unwrap();
        state.line = line;
        if line == Line::Down {
            state.sockets.drain(..).for_each(|socket| drop(socket.shutdown(Shutdown::Both)));
        }
    }

    /// Waits until a client has come in vain.
    #[track_caller]
    pub fn await_refusal(&self) {
        let before = self.state.lock().unwrap().turned_away;
        let has_come = || self.state.lock().unwrap().turned_away > before;
        tailrace_e2e::eventually("an attempt to connect", || tailrace_e2e::equal(has_come(), true));
    }
}
