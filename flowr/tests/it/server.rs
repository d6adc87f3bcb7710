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
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let (address, answer) = (listener.local_addr().unwrap().to_string(), Arc::new(answer));
    std::thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            let answer = Arc::clone(&answer);
            // The client may hang up first.
            std::thread::spawn(move || {
                stream.write_all(answer(read_request(&stream)).as_bytes()).ok()
            });
        }
    });
    address
}

fn read_request(stream: &TcpStream) -> Request {
    let mut reader = BufReader::new(stream);
    let mut head = (&mut reader).lines().map(Result::unwrap).take_while(|line| !line.is_empty());
    let line = head.next().unwrap().replace(" HTTP/1.1", "");
    let headers = Vec::from_iter(head).join("\n").to_lowercase();
    let length =
        headers.lines().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
    Request {
        line,
        headers,
        body: std::io::read_to_string(reader.take(length.unwrap_or(0))).unwrap(),
    }
}
