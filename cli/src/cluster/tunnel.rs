//! A local port that leads to a pod's, through the API server.

use anyhow::{Context, Result, bail};
use k8s_openapi::api::core::v1::Pod;
use kube::Api;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::AbortHandle;

/// It takes no more connections once it is dropped.
pub struct Tunnel {
    pub url: String,
    listening: AbortHandle,
}

impl Tunnel {
    pub async fn open(pods: Api<Pod>, pod: String, port: u16) -> Result<Self> {
        // A right that is missing will not come with waiting.
        match pods.portforward(&pod, &[port]).await {
            Err(kube::Error::UpgradeConnection(error)) if error.to_string().contains("403") => {
                bail!("you may not forward a port to the pod {pod}")
            }
            tried => tried.iter().for_each(|forwarder| forwarder.abort()),
        }
        let listener = TcpListener::bind("127.0.0.1:0").await?;
        let url = format!("http://{}", listener.local_addr()?);
        let listening = tokio::spawn(async move {
            while let Ok((connection, _)) = listener.accept().await {
                tokio::spawn(forward(pods.clone(), pod.clone(), port, connection));
            }
        });
        Ok(Self { url, listening: listening.abort_handle() })
    }
}

impl Drop for Tunnel {
    fn drop(&mut self) {
        self.listening.abort();
    }
}

async fn forward(pods: Api<Pod>, pod: String, port: u16, mut connection: TcpStream) -> Result<()> {
    let mut forwarder = pods.portforward(&pod, &[port]).await?;
    let mut stream = forwarder.take_stream(port).context("the port was not forwarded")?;
    connection.set_nodelay(true)?;
    tokio::io::copy_bidirectional(&mut connection, &mut stream).await?;
    Ok(())
}
