//! Why a connection was not made, in words for the destination's owner.

use std::{
    io::{self, ErrorKind},
    sync::Arc,
};

use rustls::{AlertDescription, CertificateError};

use super::Refusal;

#[derive(Debug, thiserror::Error)]
pub enum ConnectError {
    #[error(transparent)]
    Refused(#[from] Refusal),
    #[error("the URL must use https, because this server runs with --https-only")]
    Unencrypted,
    #[error("the host name did not resolve: {0}")]
    Lookup(Arc<str>),
    #[error("{}", describe_io(.0))]
    Io(io::Error),
    #[error("the outbound proxy is unreachable: {0}")]
    ProxyUnreachable(Box<ConnectError>),
    #[error("the outbound proxy did not open a tunnel: {0}")]
    Tunnel(String),
}

impl ConnectError {
    /// Whether another address's failure would explain more. A host without IPv6 fails every IPv6
    /// address, whatever is wrong with the destination.
    pub(super) fn says_little(&self) -> bool {
        match self {
            Self::Io(error) => {
                matches!(error.kind(), ErrorKind::NetworkUnreachable | ErrorKind::AddrNotAvailable)
            }
            other => matches!(other, Self::Lookup(_)),
        }
    }
}

pub fn describe_io(error: &io::Error) -> String {
    if let Some(tls) = error.get_ref().and_then(|inner| inner.downcast_ref()) {
        return format!("TLS failed: {}", describe_tls(tls));
    }
    match error.kind() {
        ErrorKind::UnexpectedEof | ErrorKind::BrokenPipe => "connection closed early".to_owned(),
        kind @ (ErrorKind::ConnectionRefused
        | ErrorKind::ConnectionReset
        | ErrorKind::HostUnreachable
        | ErrorKind::NetworkUnreachable
        | ErrorKind::TimedOut) => kind.to_string(),
        _ => error.to_string(),
    }
}

fn describe_tls(error: &rustls::Error) -> String {
    match error {
        rustls::Error::InvalidCertificate(CertificateError::UnknownIssuer) => {
            "the certificate's issuer is not trusted; give a private one as ca_pem".to_owned()
        }
        rustls::Error::InvalidCertificate(CertificateError::Other(cause)) => {
            format!("the certificate is not valid ({cause}); give a self-signed one as ca_pem")
        }
        rustls::Error::AlertReceived(AlertDescription::CertificateRequired) => {
            "the server requires a client certificate".to_owned()
        }
        rustls::Error::InvalidMessage(_) => "the server did not answer in TLS".to_owned(),
        other => other.to_string(),
    }
}
