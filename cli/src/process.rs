//! What long-running commands share: logging, a runtime, ports and signals.

use std::io::IsTerminal;
use std::net::{SocketAddr, TcpListener};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use anyhow::{Context as _, Result};
use tailrace_runtime::{Context, Stop};
use tokio::runtime::Runtime;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tracing_subscriber::EnvFilter;

/// Within Kubernetes's 30 seconds. What is not committed by then is done again by the next process.
const LONGEST_SHUTDOWN: Duration = Duration::from_secs(20);

static LOGS_JSON: AtomicBool = AtomicBool::new(false);

pub fn log(level: &str) {
    start_log(level, false);
}

/// There, a program reads the log.
pub fn log_in_pod() {
    start_log("info", !std::io::stderr().is_terminal());
}

/// `RUST_LOG` replaces the level, and `TAILRACE_LOG` the form.
fn start_log(level: &str, json: bool) {
    // The Kubernetes client logs each failed request, which its caller reports anyway.
    let usual = format!("warn,kube_client::client::builder=off,tailrace={level}");
    let filter = EnvFilter::try_from_default_env().unwrap_or_else(|_| EnvFilter::new(usual));
    let log = tracing_subscriber::fmt().with_env_filter(filter).with_writer(std::io::stderr).with_target(false);
    if std::env::var("TAILRACE_LOG").map_or(json, |form| form == "json") {
        LOGS_JSON.store(true, Relaxed);
        log.json().flatten_event(true).with_span_list(false).init();
    } else {
        log.with_ansi(std::io::stderr().is_terminal()).init();
    }
}

pub fn report(error: &anyhow::Error) {
    match LOGS_JSON.load(Relaxed) {
        true => tracing::error!("{error:#}"),
        false => format!("{error:#}").lines().for_each(|line| eprintln!("error: {line}")),
    }
}

pub fn runtime() -> Result<Runtime> {
    Ok(tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build()?)
}

pub fn listen(address: SocketAddr) -> Result<TcpListener> {
    let listener = TcpListener::bind(address).with_context(|| format!("cannot listen on {address}"))?;
    listener.set_nonblocking(true)?;
    Ok(listener)
}

/// Listens on every address of a pod, whichever family its network has.
pub fn listen_in_pod(port: u16) -> Result<TcpListener> {
    listen((std::net::Ipv6Addr::UNSPECIFIED, port).into()).or_else(|_| listen(([0, 0, 0, 0], port).into()))
}

pub fn serve_probes(cx: &Context, listener: TcpListener) -> Result<()> {
    let _inside = cx.runtime.enter();
    cx.health.starting(tailrace_runtime::STARTING);
    let listener = tokio::net::TcpListener::from_std(listener)?;
    cx.runtime.spawn(tailrace_runtime::serve_probes(listener, cx.health.clone(), cx.metrics.clone()));
    Ok(())
}

/// SIGTERM and SIGINT.
pub struct Signals(Signal, Signal);

impl Signals {
    pub fn new() -> Result<Self> {
        Ok(Self(signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?))
    }

    pub async fn next(&mut self) {
        tokio::select! { _ = self.0.recv() => (), _ = self.1.recv() => () }
    }
}

/// The first SIGTERM or SIGINT lets the stages commit and end. A second one does not wait for that.
pub fn stop_on_signal(runtime: &Runtime, stop: Stop) -> Result<()> {
    let _inside = runtime.enter();
    let mut signals = Signals::new()?;
    runtime.spawn(async move {
        signals.next().await;
        stop.set();
        let _ = tokio::time::timeout(LONGEST_SHUTDOWN, signals.next()).await;
        report(&anyhow::anyhow!("ended before the last commit"));
        std::process::exit(1);
    });
    Ok(())
}
