//! An HTTPS server on loopback, with certificates that `openssl` makes.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::path::Path;
use std::process::Command;
use std::sync::Arc;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ServerConfig, ServerConnection, StreamOwned};

const MAKE_CERTIFICATES: &str = "
printf '[ca]\ndefault_ca=own\n[own]\ndatabase=index\nserial=serial\nnew_certs_dir=.\n' > ca.conf
printf 'default_md=sha256\ncopy_extensions=copy\npolicy=any\n[any]\ncommonName=supplied\n' >> ca.conf
: > index
echo 01 > serial
new='req -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes'
openssl $new -x509 -subj /CN=authority -keyout ca.key -out ca.pem
issue() {
    openssl $new -subj /CN=$1 -addext subjectAltName=$2 -keyout $1.key -out $1.csr
    openssl ca -batch -notext -config ca.conf -cert ca.pem -keyfile ca.key -in $1.csr -out $1.pem \
        -startdate 20200101000000Z -enddate $3
}
issue good IP:127.0.0.1 20990101000000Z
issue misnamed DNS:other.test 20990101000000Z
issue expired IP:127.0.0.1 20200102000000Z
";

/// Writes `ca.pem`, and the certificates `good`, `misnamed` and `expired` that it has issued.
pub(crate) fn make_certificates(folder: &Path) {
    let made = Command::new("sh").args(["-ec", MAKE_CERTIFICATES]).current_dir(folder).output();
    let made = made.unwrap();
    assert!(made.status.success(), "{}", String::from_utf8_lossy(&made.stderr));
}

/// Answers the head of each request with `status` and `body`, and hangs up. Returns `host:port`.
pub(crate) fn serve_tls(folder: &Path, name: &str, status: u16, body: &'static str) -> String {
    let certificate = CertificateDer::from_pem_file(folder.join(format!("{name}.pem"))).unwrap();
    let key = PrivateKeyDer::from_pem_file(folder.join(format!("{name}.key"))).unwrap();
    #[allow(deprecated, reason = "the other provider is not built")]
    let builder =
        ServerConfig::builder_with_provider(rustls::crypto::ring::default_provider().into());
    let builder = builder.with_safe_default_protocol_versions().unwrap().with_no_client_auth();
    let config = Arc::new(builder.with_single_cert(vec![certificate], key).unwrap());
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    std::thread::spawn(move || {
        for socket in listener.incoming().flatten() {
            socket.set_nodelay(true).unwrap();
            let mut stream =
                StreamOwned::new(ServerConnection::new(config.clone()).unwrap(), socket);
            let mut head = BufReader::new(&mut stream).lines().map_while(Result::ok);
            if head.any(|line| line.is_empty()) {
                let length = body.len();
                let answer =
                    format!("HTTP/1.1 {status} X\r\ncontent-length: {length}\r\n\r\n{body}");
                stream.write_all(answer.as_bytes()).and_then(|()| stream.flush()).ok();
            }
        }
    });
    address
}
