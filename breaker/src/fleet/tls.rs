//! TLS to Redis. The redis crate's own would install a provider of cryptography for the whole process.

use std::io;
use std::sync::Arc;

use rustls::crypto::CryptoProvider;
use rustls::pki_types::ServerName;
use rustls::{ClientConfig, RootCertStore};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;

use crate::base::runtime;

/// The program's own, if it has installed one.
fn provider() -> io::Result<Arc<CryptoProvider>> {
    let installed = CryptoProvider::get_default().cloned();
    #[cfg(feature = "redis")]
    let installed =
        installed.or_else(|| Some(Arc::new(rustls::crypto::aws_lc_rs::default_provider())));
    installed.ok_or_else(|| {
        io::Error::other("`rediss://` needs a rustls provider; call `install_default` on one, or use breaker's feature `redis`")
    })
}

fn config() -> io::Result<ClientConfig> {
    let (provider, mut roots) = (provider()?, RootCertStore::empty());
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    if roots.is_empty() {
        return Err(io::Error::other(
            "the system has no CA certificates; install them, or set `SSL_CERT_FILE`",
        ));
    }
    let builder =
        ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
    Ok(builder.map_err(io::Error::other)?.with_root_certificates(roots).with_no_client_auth())
}

pub(super) async fn connect(host: &str, port: u16) -> io::Result<TlsStream<TcpStream>> {
    let name = ServerName::try_from(host.to_owned()).map_err(io::Error::other)?;
    let addresses: Vec<_> = runtime::lookup(host.to_owned(), port).await?.collect();
    let socket = TcpStream::connect(&addresses[..]).await?;
    let config = runtime::unblock(config).await??;
    TlsConnector::from(Arc::new(config)).connect(name, socket).await
}
