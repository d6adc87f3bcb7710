//! A small HTTP server on loopback.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;

pub(crate) struct Request {
    /// Such as `GET /path`.
    pub line: String,
    /// In lower case.
    pub headers: String,
    pub body: String,
}

/// A whole response. `headers` has a CRLF after each.
pub(crate) fn response(status: u16, headers: &str, body: &str) -> String {
    format!(
        "HTTP/1.1 {status} X\r\n{headers}content-length: {}\r\nconnection: close\r\n\r\n{body}",
        body.len()
    )
}

/// Answers each request on a thread of its own, until the tests end. Returns `host:port`.
pub(crate) fn serve(answer: impl Fn(Request) -> String + Send + Sync + 'static) -> String {
    serve_connections(move |mut stream| {
        if let Some(request) = read_request(&stream) {
            // The client may hang up first.
            stream.write_all(answer(request).as_bytes()).ok();
        }
    })
}

/// Gives each connection to a thread of its own, until the tests end. Returns `host:port`.
pub(crate) fn serve_connections(attend: impl Fn(TcpStream) + Send + Sync + 'static) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let (address, attend) = (listener.local_addr().unwrap().to_string(), Arc::new(attend));
    std::thread::spawn(move || {
        for stream in listener.incoming().flatten() {
            let attend = Arc::clone(&attend);
            std::thread::spawn(move || attend(stream));
        }
    });
    address
}

/// Reads a request without its body. Gives `None` if the client hangs up instead.
pub(crate) fn read_head(reader: &mut impl BufRead) -> Option<Request> {
    let mut head = reader.lines().map_while(Result::ok).take_while(|line| !line.is_empty());
    let line = head.next()?.replace(" HTTP/1.1", "");
    Some(Request { line, headers: Vec::from_iter(head).join("\n").to_lowercase(), body: "".into() })
}

pub(crate) fn read_request(stream: &TcpStream) -> Option<Request> {
    let mut reader = BufReader::new(stream);
    let head = read_head(&mut reader)?;
    let length =
        head.headers.lines().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
    Some(Request {
        body: std::io::read_to_string(reader.take(length.unwrap_or(0))).unwrap(),
        ..head
    })
}
