//! TLS that trusts the built-in authorities, the system's and the user's, all at once.

use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName};
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};
use ureq::Error;
use ureq::unversioned::transport::{
    Buffers, ConnectionDetails, Connector, LazyBuffers, NextTimeout, Transport, TransportAdapter,
};

/// Checks the value of a `--ca` flag.
pub fn check_ca_file(path: &str) -> Result<PathBuf, String> {
    add_authorities(&mut RootCertStore::empty(), path.as_ref()).map(|()| path.into())
}

fn add_authorities(roots: &mut RootCertStore, path: &Path) -> Result<(), String> {
    let fault =
        |cause: String| format!("cannot read certificates from {}: {cause}", path.display());
    // The file is read more than once, which a pipe would not survive.
    if !path.metadata().map_err(|cause| fault(cause.to_string()))?.is_file() {
        return Err(fault("it is not a regular file".into()));
    }
    let certificates = CertificateDer::pem_file_iter(path).and_then(Iterator::collect);
    let certificates: Vec<_> = certificates.map_err(|cause| fault(cause.to_string()))?;
    match roots.add_parsable_certificates(certificates) {
        (0, _) => Err(fault("it has no certificate in PEM form".into())),
        _ => Ok(()),
    }
}

/// Wraps the connections of `https` URLs. The authorities are read for the first of them.
#[derive(Clone, Debug)]
pub(crate) struct TlsConnector {
    ca_files: Vec<PathBuf>,
    config: Arc<OnceLock<Result<Arc<ClientConfig>, String>>>,
}

impl TlsConnector {
    pub(crate) fn new(ca_files: &[PathBuf]) -> TlsConnector {
        TlsConnector { ca_files: ca_files.into(), config: Arc::default() }
    }

    fn load_config(&self) -> Result<Arc<ClientConfig>, String> {
        let mut roots = RootCertStore { roots: webpki_roots::TLS_SERVER_ROOTS.to_vec() };
        // A system store that is missing or damaged must not stop what the other roots allow.
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        self.ca_files.iter().try_for_each(|path| add_authorities(&mut roots, path))?;
        // A host program may have chosen a provider.
        #[allow(deprecated, reason = "the other provider needs CMake and a long C build")]
        let provider = CryptoProvider::get_default()
            .map_or_else(|| rustls::crypto::ring::default_provider().into(), Arc::clone);
        let builder = ClientConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .map_err(|cause| cause.to_string())?;
        Ok(builder.with_root_certificates(roots).with_no_client_auth().into())
    }
}

impl<In: Transport> Connector<In> for TlsConnector {
    type Out = Box<dyn Transport>;

    fn connect(
        &self,
        details: &ConnectionDetails,
        chained: Option<In>,
    ) -> Result<Option<Self::Out>, Error> {
        let Some(plain) = chained.map(Transport::boxed) else { return Ok(None) };
        if !details.needs_tls() {
            return Ok(Some(plain));
        }
        let config = self.config.get_or_init(|| self.load_config()).clone();
        let config = config.map_err(|cause| Error::Other(cause.into()))?;
        let host = details.uri.host().unwrap_or_default().trim_matches(['[', ']']);
        let name = ServerName::try_from(host.to_owned())
            .map_err(|_| Error::Tls("no certificate can have that host name"))?;
        let mut connection = ClientConnection::new(config, name)?;
        let mut socket = TransportAdapter::new(plain, details.current_time.clone());
        socket.set_timeout(details.timeout);
        connection.complete_io(&mut socket)?;
        let (input, output) =
            (details.config.input_buffer_size(), details.config.output_buffer_size());
        let (buffers, stream) =
            (LazyBuffers::new(input, output), StreamOwned::new(connection, socket));
        Ok(Some(TlsTransport { buffers, stream }.boxed()))
    }
}

struct TlsTransport {
    buffers: LazyBuffers,
    stream: StreamOwned<ClientConnection, TransportAdapter>,
}

impl std::fmt::Debug for TlsTransport {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str("TlsTransport")
    }
}

impl Transport for TlsTransport {
    fn buffers(&mut self) -> &mut dyn Buffers {
        &mut self.buffers
    }

    fn transmit_output(&mut self, amount: usize, timeout: NextTimeout) -> Result<(), Error> {
        self.stream.sock.set_timeout(timeout);
        self.stream.write_all(&self.buffers.output()[..amount])?;
        Ok(self.stream.flush()?)
    }

    fn await_input(&mut self, timeout: NextTimeout) -> Result<bool, Error> {
        self.stream.sock.set_timeout(timeout);
        let count = self.stream.read(self.buffers.input_append_buf())?;
        self.buffers.input_appended(count);
        Ok(count > 0)
    }

    fn is_open(&mut self) -> bool {
        self.stream.sock.get_mut().is_open()
    }

    fn is_tls(&self) -> bool {
        true
    }
}
