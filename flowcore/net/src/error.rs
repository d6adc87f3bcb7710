//! Why an exchange failed, and whether another could pass.

use std::io::ErrorKind;

use rustls::CertificateError;

/// The failure of an exchange. No message holds a URL's path or password.
#[derive(Debug, PartialEq, Eq)]
pub enum Error {
    /// The deadline passed.
    Timeout,
    /// The same request may pass later.
    Transient(String),
    /// The same request would fail in the same way.
    Permanent(String),
}

impl From<ureq::Error> for Error {
    fn from(error: ureq::Error) -> Error {
        use ureq::Error::*;
        match error {
            Timeout(_) => Error::Timeout,
            Io(error) => match error.get_ref().and_then(|inner| inner.downcast_ref()) {
                Some(error) => of_tls(error),
                None if is_disconnection(error.kind()) => {
                    Error::Transient("the connection closed before the answer was complete".into())
                }
                None => Error::Transient(error.to_string()),
            },
            Rustls(error) => of_tls(&error),
            ConnectProxyFailed(cause) if cause.contains("403") || cause.contains("407") => {
                Error::Permanent(cause)
            }
            ConnectProxyFailed(cause) => Error::Transient(cause),
            BadUri(_) | Http(_) => Error::Permanent("HTTP cannot carry that URL".into()),
            Other(cause) => Error::Permanent(cause.to_string()),
            Tls(_) | LargeResponseHeader(..) => Error::Permanent(error.to_string()),
            _ => Error::Transient(error.to_string()),
        }
    }
}

pub(crate) fn is_disconnection(kind: ErrorKind) -> bool {
    use ErrorKind::*;
    matches!(kind, UnexpectedEof | BrokenPipe | ConnectionReset | ConnectionAborted)
}

fn of_tls(error: &rustls::Error) -> Error {
    use rustls::Error::*;
    match error {
        InvalidCertificate(CertificateError::UnknownIssuer) => Error::Permanent(
            "its certificate is from an unknown authority; `--ca FILE` trusts one".into(),
        ),
        InvalidCertificate(cause) => {
            Error::Permanent(format!("its certificate is refused: {cause}"))
        }
        InvalidMessage(_) | PeerIncompatible(_) => {
            Error::Permanent(format!("it does not speak TLS 1.2 or 1.3: {error}"))
        }
        _ => Error::Transient(error.to_string()),
    }
}
