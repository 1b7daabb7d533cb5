//! TLS for the connectors.

use tailrace_runtime::Result;

/// Call it before any TLS. The crates bring two providers, and then rustls picks none by itself.
#[allow(deprecated, reason = "ring is the provider that the Kubernetes client is built for")]
pub fn choose_cryptography() {
    let _ = rustls::crypto::ring::default_provider().install_default();
}

/// Trusts the system's certificates, or those that `SSL_CERT_FILE` names.
#[allow(deprecated, reason = "the provider is chosen once for all clients")]
pub fn config() -> Result<rustls::ClientConfig> {
    let mut roots = rustls::RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    Ok(rustls::ClientConfig::builder().with_root_certificates(roots).with_no_client_auth())
}
