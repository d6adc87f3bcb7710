//! `net/http` on networks that are not perfect: certificates, proxies, stale connections and
//! bodies that must be decoded. Every server is on loopback.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Barrier, Mutex, mpsc};

use flate2::Compression;
use flate2::read::{DeflateEncoder, GzEncoder, ZlibEncoder};

use crate::http::{OPEN, fetching};
use crate::server::{read_head, read_request, response, serve, serve_connections};
use crate::support::{Flow, Outcome, PATIENCE, finish, lines};
use crate::tls::{make_certificates, serve_tls};

const RETRY: &str = "retry = { max = 2, initial_delay = '1ms' }";
const KEPT_ALIVE: &[u8] = b"HTTP/1.1 200 OK\r\ncontent-length: 2\r\n\r\nok";

fn run_with(flow: &Flow, options: &str, variables: &[(&str, &str)], url: &str) -> Outcome {
    let mut command = flow.command(options);
    finish(command.envs(variables.iter().copied()).spawn().unwrap(), url.as_bytes())
}

/// Checks that the flow's `http` failed with these words, and was not tried again.
#[track_caller]
fn fails_at_once(outcome: Outcome, words: &str) {
    outcome.failed("", &["`http` failed: ", words]);
}

fn bytes_of(mut reader: impl Read) -> Vec<u8> {
    let mut bytes = Vec::new();
    reader.read_to_end(&mut bytes).unwrap();
    bytes
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    bytes_of(GzEncoder::new(bytes, Compression::fast()))
}

/// Serves one page, and returns its URL.
fn page(status: u16, header: &'static str, body: &[u8]) -> String {
    let head = format!("HTTP/1.1 {status} X\r\n{header}\r\ncontent-length: {}\r\n\r\n", body.len());
    let whole = [head.as_bytes(), body].concat();
    let address = serve_connections(move |mut stream| {
        read_request(&stream);
        stream.write_all(&whole).ok();
    });
    format!("http://{address}/")
}

#[test]
fn a_private_authority_can_be_trusted_and_bad_certificates_are_refused() {
    let flow = fetching(RETRY, "text");
    make_certificates(&flow.path(""));
    let url = |name| format!("https://{}/", serve_tls(&flow.path(""), name, 200, "private"));
    let (good, trusting) = (url("good"), format!("{OPEN} --ca ca.pem"));
    flow.run(&trusting, lines([&good; 20])).succeeded(&"private\n".repeat(20));
    run_with(&flow, OPEN, &[("SSL_CERT_FILE", "ca.pem")], &good).succeeded("private\n");
    run_with(&flow, &trusting, &[("SSL_CERT_FILE", "absent")], &good).succeeded("private\n");
    fails_at_once(flow.run(OPEN, &good), "unknown authority; `--ca FILE`");
    fails_at_once(flow.run(&trusting, url("misnamed")), "not valid for name");
    fails_at_once(flow.run(&trusting, url("expired")), "certificate expired");
    for (file, words) in [("ca.key", "no certificate in PEM form"), ("absent", "No such file")] {
        let outcome = flow.run(&format!("--ca {file}"), "");
        assert_eq!(outcome.status, Some(2));
        outcome.said(&[words]);
    }
}

#[test]
fn only_an_idempotent_request_is_sent_again_when_a_pooled_connection_closes() {
    // Each connection is closed as its second request arrives, which no check beforehand can see.
    let address = serve_connections(|mut stream| {
        read_request(&stream);
        stream.write_all(KEPT_ALIVE).unwrap();
        read_request(&stream);
    });
    let run = |input: &str| {
        let urls = lines(vec![format!("http://{address}/"); 6]);
        fetching(&format!("max_parallel = 1; {input}"), "text").run(OPEN, urls)
    };
    let post = "input.method.always = 'POST'";
    for input in [
        "",
        "input.method.always = 'PUT'; input.body.always = 'text'",
        &format!("{post}; input.headers.always = {{ Idempotency-Key = 'k' }}"),
    ] {
        run(input).succeeded(&"ok\n".repeat(6));
    }
    run(post).failed("ok\n", &["the connection closed before the answer"]);
}

#[test]
fn connections_are_kept_for_every_request_that_overlaps() {
    let (together, opened) = (Barrier::new(64), Arc::new(AtomicUsize::new(0)));
    let count = Arc::clone(&opened);
    let address = serve_connections(move |mut stream| {
        count.fetch_add(1, SeqCst);
        while let Some(request) = read_request(&stream) {
            if request.line == "GET /moved" {
                let moved = b"HTTP/1.1 302 X\r\nlocation: /\r\ncontent-length: 5\r\n\r\nmoved";
                stream.write_all(moved).unwrap();
            } else {
                together.wait();
                stream.write_all(KEPT_ALIVE).unwrap();
            }
        }
    });
    let urls = lines(vec![format!("http://{address}/moved"); 384]);
    fetching("max_parallel = 64", "text").run(OPEN, urls).succeeded(&"ok\n".repeat(384));
    assert_eq!(opened.load(SeqCst), 64);
}

#[test]
fn compression_and_charsets_are_decoded() {
    let (text, fast) = ("café".as_bytes(), Compression::fast());
    let latin = "content-type: text/plain; Charset=\"ISO-8859-1\"";
    let urls = [
        page(200, "content-encoding: gzip", &gzip(text)),
        page(200, "content-encoding: GZIP, x-gzip", &gzip(&gzip(text))),
        page(200, "content-encoding: deflate", &bytes_of(ZlibEncoder::new(text, fast))),
        page(200, "content-encoding: deflate", &bytes_of(DeflateEncoder::new(text, fast))),
        page(200, "content-encoding: identity", text),
        page(200, latin, b"caf\xE9"),
        page(200, latin, text),
        page(200, "content-type: text/plain;charset=utf-16le", b"c\0a\0f\0\xE9\0"),
        page(200, "content-type: text/plain; charset=made-up", text),
    ];
    let flow = fetching("", "text");
    flow.run(OPEN, lines(&urls)).succeeded(&"café\n".repeat(urls.len()));
    flow.run(OPEN, page(200, "content-type: a/b; charset=shift_jis", b"\x93\xFA"))
        .succeeded("日\n");
    flow.run(OPEN, page(200, "content-encoding: gzip", b"")).succeeded("\n");
}

#[test]
fn a_body_that_cannot_be_decoded_fails_at_once_and_hides_no_status() {
    let flow = fetching(&format!("{RETRY}\nhttp/status -> stdout"), "text");
    flow.run(OPEN, page(404, "a: b", b"caf\xE9")).succeeded("404\ncaf\u{FFFD}\n");
    let bomb = gzip(&vec![b' '; 1 << 20]).repeat(65);
    for (header, body, words) in [
        ("a: b", &b"caf\xE9"[..], "is not UTF-8 text"),
        ("content-type: a/b; charset=made-up", b"\xE9", "is in the unknown charset \"made-up\""),
        ("content-type: a/b; charset=utf-8", b"\xE9", "is not the utf-8 text"),
        ("content-encoding: gzip", &gzip(b"text")[..15], "is not valid gzip data"),
        ("content-encoding: br", b"text", "is compressed as br"),
        ("content-encoding: gzip", &bomb, "is over the limit of 64MiB"),
    ] {
        let words = format!("answered 200 OK, but its body {words}");
        fails_at_once(flow.run(OPEN, page(200, header, body)), &words);
    }
}

#[test]
fn a_body_is_framed_by_its_true_length_and_credentials_are_decoded() {
    let address = serve(|request| match &*request.line {
        "POST /see" => response(303, "location: /\r\n", ""),
        line => {
            let shown = ["content-l", "transfer-", "authorization"];
            let headers =
                request.headers.lines().filter(|it| shown.iter().any(|s| it.starts_with(s)));
            response(200, "", &format!("{line} {}", Vec::from_iter(headers).join(",")))
        }
    });
    let post = |more: &str| fetching(&format!("input.method.always = 'POST'; {more}"), "text");
    post("").run(OPEN, format!("http://{address}/")).succeeded("POST / content-length: 0\n");
    let sized = post("input.body.always = 'é'; input.headers.always = { Content-Length = 1 }");
    sized.run(OPEN, format!("http://{address}/")).succeeded("POST / content-length: 2\n");
    sized.run(OPEN, format!("http://{address}/see")).succeeded("GET / \n");
    // This is `me:p@ss` in Base64, which the server puts in lower case.
    let basic = format!("GET / authorization: basic {}\n", "bWU6cEBzcw==".to_lowercase());
    sized.run(OPEN, format!("http://me:p%40ss@{address}/see")).succeeded(&basic);
}

#[test]
fn an_answer_that_comes_before_the_body_is_sent_is_read() {
    let flow = Flow::new(
        "http = net/http; input.method.always = 'POST'
         stdin = stdio/stdin
         get/string/1 -> http/url
         stdin/string -> http/body
         http/status -> stdout",
    );
    make_certificates(&flow.path(""));
    let hasty = |status| {
        serve_connections(move |mut stream| {
            read_head(&mut BufReader::new(&stream));
            stream.write_all(response(status, "", "no").as_bytes()).unwrap();
        })
    };
    let post = |url: String| {
        let child = flow.command(&format!("{OPEN} --ca ca.pem")).arg(url).spawn().unwrap();
        finish(child, &vec![b'x'; 24 << 20])
    };
    post(format!("http://{}/", hasty(413))).succeeded("413\n");
    post(format!("https://{}/", serve_tls(&flow.path(""), "good", 413, ""))).succeeded("413\n");
    post(format!("http://{}/", hasty(200))).failed("", &["200 OK without taking the body"]);
}

#[test]
fn cookies_are_told_apart_and_follow_a_redirect_to_their_own_origin() {
    const DATED: &str = "a=1; Expires=Thu, 01 Jan 2099 00:00:00 GMT";
    let echo = |headers: &str| {
        let cookie = headers.lines().find_map(|line| line.strip_prefix("cookie: "));
        response(200, "set-cookie: y=1\r\nset-cookie: z=2\r\n", cookie.unwrap_or("none"))
    };
    let other = serve(move |request| echo(&request.headers));
    let address = serve(move |request| {
        let set = [DATED, "old=; Max-Age=0", "far=1; Path=/far"].join("\r\nset-cookie: ");
        let to =
            |place: &str| response(302, &format!("set-cookie: {set}\r\nlocation: {place}\r\n"), "");
        match &*request.line {
            "GET /login" => to("/farm"),
            "GET /away" => to(&format!("http://{other}/")),
            _ => echo(&request.headers),
        }
    });
    let flow = Flow::new(
        "http = net/http; input.headers.always = { Cookie = 'own=1;old=1;a=0' }
         readline/string -> http/url
         http/text -> stdout
         http/headers/set-cookie -> stdout
         http/set_cookie -> stdout",
    );
    let all = format!(r#"["{DATED}","old=; Max-Age=0","far=1; Path=/far","y=1","z=2"]"#);
    flow.run(OPEN, format!("http://{address}/login"))
        .succeeded(&format!("own=1; a=1\ny=1, z=2\n{all}\n"));
    flow.run(OPEN, format!("http://{address}/away"))
        .succeeded("none\ny=1, z=2\n[\"y=1\",\"z=2\"]\n");
}

/// A proxy that answers plain requests itself, and tunnels to `tunnel_to`. Returns its address and
/// the requests that it has seen, each with its credentials.
fn proxy(tunnel_to: String) -> (String, Arc<Mutex<Vec<String>>>) {
    let seen = Arc::new(Mutex::new(Vec::new()));
    let record = Arc::clone(&seen);
    let address = serve_connections(move |mut stream| {
        while let Some(request) = read_request(&stream) {
            let key =
                request.headers.lines().find_map(|it| it.strip_prefix("proxy-authorization: "));
            record.lock().unwrap().push(format!("{} {}", request.line, key.unwrap_or("-")));
            if request.line.ends_with("/locked") {
                return stream.write_all(response(407, "", "").as_bytes()).unwrap();
            } else if !request.line.starts_with("CONNECT") {
                stream.write_all(KEPT_ALIVE).unwrap();
                continue;
            }
            let server = TcpStream::connect(&tunnel_to).unwrap();
            stream.write_all(b"HTTP/1.1 200 OK\r\n\r\n").unwrap();
            return std::thread::scope(|scope| {
                scope.spawn(|| std::io::copy(&mut &stream, &mut &server).ok());
                std::io::copy(&mut &server, &mut &stream).ok();
                stream.shutdown(Shutdown::Both).ok();
            });
        }
    });
    (address, seen)
}

#[test]
fn a_proxy_carries_requests_to_the_hosts_that_are_open() {
    let flow = fetching(RETRY, "text");
    make_certificates(&flow.path(""));
    let secure = serve_tls(&flow.path(""), "good", 200, "private");
    let plain = serve(|_| response(200, "", "direct"));
    let (proxy, seen) = proxy(secure.clone());
    let seen = || std::mem::take(&mut *seen.lock().unwrap());
    let (url, proxy_url) = (format!("http://{plain}/a?b"), format!("http://me:p%40ss@{proxy}"));
    let options =
        format!("--allow-net {plain} --allow-net {secure} --ca ca.pem --proxy {proxy_url}");
    let key = "Basic bWU6cEBzcw==".to_lowercase();

    flow.run(&options, lines([&url; 20])).succeeded(&"ok\n".repeat(20));
    assert_eq!(seen(), vec![format!("GET {url} {key}"); 20]);
    flow.run(&options, format!("https://{secure}/")).succeeded("private\n");
    assert_eq!(seen(), [format!("CONNECT {secure} {key}")]);
    fails_at_once(flow.run(&options, format!("http://{proxy}/")), "closed to");
    run_with(&flow, &options, &[("NO_PROXY", "127.0.0.0/8")], &url).succeeded("direct\n");
    assert!(seen().is_empty());
    let locked = flow.run(&options, format!("http://{plain}/locked"));
    assert!(!locked.stderr.contains("p%40ss"));
    fails_at_once(
        locked,
        &format!("407 Proxy Authentication Required (through the proxy {proxy})"),
    );

    for (flag, expected) in
        [("", "direct\n"), ("--proxy env", "ok\n"), ("--proxy none", "direct\n")]
    {
        run_with(&flow, &format!("{OPEN} {flag}"), &[("HTTP_PROXY", &proxy)], &url)
            .succeeded(expected);
    }
    assert_eq!(flow.run("--proxy socks5://127.0.0.1:1", "").status, Some(2));
}

#[test]
fn a_failure_that_cannot_pass_is_not_retried() {
    let address = serve(|request| match &*request.line {
        "GET /loop" => response(307, "location: /loop\r\n", ""),
        _ => String::new(),
    });
    let flow = fetching(RETRY, "text");
    flow.run(OPEN, format!("http://{address}/")).failed("", &["failed 3 times"]);
    fails_at_once(flow.run("", format!("http://{address}/")), "closed to");
    fails_at_once(flow.run(OPEN, "nonsense"), "is not a URL");
    fails_at_once(flow.run(OPEN, format!("http://{address}/loop")), "more than 10 times");
    for (function, input, output, stdin, words) in [
        ("net/http", "url", "text", "1", "string"),
        ("process/run", "program", "text", "\"true\"", "--allow-run"),
        ("file/file_read", "path", "string", "1", "string"),
    ] {
        let sketch =
            format!("it = {function}; {RETRY}\nreadline/json -> it/{input}\nit/{output} -> stdout");
        Flow::new(&sketch).run("", stdin).failed("", &["`it` failed: ", words]);
    }
}

#[test]
fn a_long_wait_is_mentioned_once_while_it_lasts() {
    let (release, released) = mpsc::channel::<()>();
    let released = Mutex::new(released);
    let address = serve(move |_| {
        released.lock().unwrap().recv_timeout(PATIENCE).ok();
        response(200, "", "late")
    });
    let flow = fetching("", "text");
    let mut child = flow.command(OPEN).spawn().unwrap();
    let urls = lines(vec![format!("http://{address}/secret"); 3]);
    child.stdin.take().unwrap().write_all(urls.as_bytes()).unwrap();
    let mut said = BufReader::new(child.stderr.take().unwrap()).lines().map(Result::unwrap);
    let note = format!("note: `http` has waited 10s for {address}; its timeout is 1min");
    assert_eq!(said.next(), Some(note));
    drop(release);
    finish(child, b"").succeeded("late\nlate\nlate\n");
    assert_eq!(said.next(), None);
}
