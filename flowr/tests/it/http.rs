//! `net/http`, against servers that the tests start on loopback.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Barrier, Mutex};

use crate::server::{response, serve};
use crate::support::{Flow, finish, lines};

pub(crate) const OPEN: &str = "--allow-net 127.0.0.1";

pub(crate) fn fetching(settings: &str, output: &str) -> Flow {
    Flow::new(&format!(
        "http = net/http; {settings}\nreadline/string -> http/url\nhttp/{output} -> stdout"
    ))
}

#[test]
fn a_request_carries_its_method_headers_and_body() {
    let address = serve(|request| {
        let echoed =
            ["x-count: 3", "content-type: application/json"].map(|it| request.headers.contains(it));
        response(
            404,
            "X-Two: a\r\nX-Two: b\r\n",
            &format!("[{:?}, {echoed:?}, {}]", request.line, request.body),
        )
    });
    let flow = Flow::new(
        "http = net/http; input.method.always = 'put'; input.headers.always = { X-Count = 3 }; input.body.always = { a = [1] }
         readline/string -> http/url
         http/status -> stdout
         http/headers/x-two -> stdout
         http/json -> stdout",
    );
    flow.run(OPEN, format!("http://{address}/a b?c"))
        .succeeded("404\na, b\n[\"PUT /a%20b?c\",[true,true],{\"a\":[1]}]\n");
}

#[test]
fn the_network_is_closed_unless_opened_redirects_included() {
    let seen = Arc::new(Mutex::new(Vec::new()));
    let record = Arc::clone(&seen);
    let second = serve(move |request| {
        record.lock().unwrap().push(request.headers.contains("secret"));
        response(200, "", &request.line)
    });
    let location = format!("location: http://{second}/moved\r\n");
    let first = serve(move |_| response(302, &location, ""));
    let flow = fetching(
        "input.method.always = 'POST'; input.headers.always = { X-Key = 'secret' }",
        "text",
    );

    flow.run("", format!("http://{second}/")).failed("", &["`--allow-net 127.0.0.1` opens it"]);
    flow.run(&format!("--allow-net {first}"), format!("http://{first}/"))
        .failed("", &["closed to", &second]);
    flow.run(&format!("--allow-net {first}"), format!("http://{first}@{second}/"))
        .failed("", &["closed to"]);
    flow.run(OPEN, "file://127.0.0.1/a").failed("", &["must be http or https"]);
    assert!(seen.lock().unwrap().is_empty());
    flow.run(OPEN, format!("http://{first}/")).succeeded("GET /moved\n");
    assert_eq!(*seen.lock().unwrap(), [false]);
}

#[test]
fn a_header_cannot_smuggle_another() {
    let address = serve(|_| response(200, "", "reached"));
    let flow = fetching(r#"input.headers.always = { A = "b\r\nC: d" }"#, "text");
    flow.run(OPEN, format!("http://{address}/")).failed("", &["HTTP forbids"]);
}

#[test]
fn requests_overlap_up_to_max_parallel_on_one_thread_and_answer_in_order() {
    let (together, running, most) =
        (Barrier::new(3), AtomicUsize::new(0), Arc::new(AtomicUsize::new(0)));
    let seen = Arc::clone(&most);
    let address = serve(move |request| {
        seen.fetch_max(running.fetch_add(1, SeqCst) + 1, SeqCst);
        // Nobody is answered until three have asked.
        together.wait();
        running.fetch_sub(1, SeqCst);
        response(200, "", &request.line)
    });
    let urls = lines((0..30).map(|n| format!("http://{address}/{n}")));
    let outcome = fetching("max_parallel = 3", "text").run(&format!("{OPEN} --threads 1"), urls);
    outcome.succeeded(&lines((0..30).map(|n| format!("GET /{n}"))));
    assert_eq!(most.load(SeqCst), 3);
}

#[test]
fn a_server_that_misbehaves_fails_the_job() {
    let address = serve(|request| match &*request.line {
        "GET /loop" => response(307, "location: /loop\r\n", ""),
        "GET /huge" => response(200, "", &"x".repeat((64 << 20) + 1)),
        "GET /cut" => response(200, "", "whole").replace("whole", "wh"),
        "GET /silent" => loop {
            std::thread::park();
        },
        _ => "nonsense\r\n\r\n".into(),
    });
    let flow = fetching("", "text");
    for (path, words) in [
        ("loop", "more than 10 times"),
        ("huge", "limit of 64MiB"),
        ("cut", "failed"),
        ("other", "failed"),
    ] {
        flow.run(OPEN, format!("http://{address}/{path}")).failed("", &[words]);
    }
    fetching("timeout = '50ms'", "text")
        .run(OPEN, format!("http://{address}/silent"))
        .failed("", &["timeout of 50ms"]);
}

#[test]
fn the_sample_retries_and_falls_back() {
    let tries = AtomicUsize::new(0);
    let address = serve(move |request| match &*request.line {
        "GET /users/1" => response(200, "", r#"{"name":"one"}"#),
        "GET /users/2" if tries.fetch_add(1, SeqCst) == 0 => response(429, "", ""),
        "GET /users/2" => response(200, "", r#"{"name":"two"}"#),
        "GET /users/3" => response(500, "", ""),
        _ => response(404, "", ""),
    });
    let flow = Flow::copy_of("../samples/json-api".as_ref());
    flow.compile().unwrap();
    let child = flow.command(OPEN).arg(format!("http://{address}")).spawn().unwrap();
    finish(child, b"1\n2\n3\n4\n").succeeded("one\ntwo\n(unavailable)\n(no such user)\n");
}
