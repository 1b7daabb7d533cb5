//! A web server on the loopback address that keeps the requests it gets.

use std::collections::HashMap;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

#[derive(Clone, Debug)]
pub struct Request {
    pub path: String,
    /// By their names in lower case.
    pub headers: HashMap<String, String>,
    pub body: String,
}

pub struct Server {
    pub url: String,
    pub port: u16,
    requests: Arc<Mutex<Vec<Request>>>,
}

fn read(stream: &TcpStream) -> Option<Request> {
    let mut reader = BufReader::new(stream);
    let head: Vec<String> = reader.by_ref().lines().map_while(Result::ok).take_while(|line| !line.is_empty()).collect();
    let headers: HashMap<_, _> = head
        .iter()
        .filter_map(|line| line.split_once(": "))
        .map(|(name, value)| (name.to_lowercase(), value.to_owned()))
        .collect();
    let mut body = vec![0; headers.get("content-length").map_or(0, |length| length.parse().unwrap())];
    reader.read_exact(&mut body).ok()?;
    Some(Request { path: head.first()?.split(' ').nth(1)?.into(), headers, body: String::from_utf8(body).ok()? })
}

/// Each of the `headers` has its line end.
pub fn response(status: u16, headers: &str, body: &str) -> String {
    format!("HTTP/1.1 {status} Answer\r\nConnection: close\r\n{headers}Content-Length: {}\r\n\r\n{body}", body.len())
}

impl Server {
    /// `answer` is given each request and how many came before it.
    pub fn new(answer: impl Fn(&Request, usize) -> (u16, String) + Send + 'static) -> Self {
        Self::raw(move |request, number| {
            let (status, body) = answer(request, number);
            response(status, "", &body)
        })
    }

    /// `answer` gives all that is sent.
    pub fn raw(answer: impl Fn(&Request, usize) -> String + Send + 'static) -> Self {
        let (listener, requests) = (TcpListener::bind("127.0.0.1:0").unwrap(), Arc::new(Mutex::new(Vec::new())));
        let port = listener.local_addr().unwrap().port();
        let server = Self { url: format!("http://127.0.0.1:{port}"), port, requests: requests.clone() };
        std::thread::spawn(move || {
            for mut stream in listener.incoming().flatten() {
                let Some(request) = read(&stream) else { continue };
                let number = requests.lock().unwrap().len();
                let response = answer(&request, number);
                requests.lock().unwrap().push(request);
                let _ = stream.write_all(response.as_bytes());
            }
        });
        server
    }

    pub fn requests(&self) -> Vec<Request> {
        self.requests.lock().unwrap().clone()
    }
}
