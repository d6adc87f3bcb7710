use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;

use super::*;

pub(super) fn page(body: &str) -> String {
    format!("200 OK\r\nContent-Length: {}\r\n\r\n{body}", body.len())
}

fn json(body: &str) -> String {
    page(body).replacen("\r\n", "\r\nContent-Type: application/json\r\n", 1)
}

pub(super) fn bare(head: &str) -> String {
    format!("{head}\r\nContent-Length: 0\r\n\r\n")
}

/// Serves on loopback until the tests end, and gives the address. `answer` gets the path of each
/// request, with any body after it.
pub(super) fn serve(answer: impl Fn(&str) -> String + Send + 'static) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            let mut reader = BufReader::new(&stream);
            let is_plain = reader.fill_buf().is_ok_and(|start| matches!(start, [b'G' | b'P', ..]));
            let lines = is_plain.then(|| reader.by_ref().lines());
            let lines = lines.into_iter().flatten().map_while(Result::ok);
            let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
            let length = head.iter().find_map(|line| {
                line.to_lowercase().strip_prefix("content-length: ")?.parse().ok()
            });
            let mut body = String::new();
            let _ = reader.take(length.unwrap_or(0)).read_to_string(&mut body);
            let path = head.first().and_then(|line| line.split(' ').nth(1)).unwrap_or_default();
            let answer =
                answer(&format!("{path}{body}")).replacen("\r\n", "\r\nConnection: close\r\n", 1);
            let _ = write!(stream, "HTTP/1.1 {answer}");
        }
    });
    address
}

#[test]
fn a_remote_flow_is_found_with_its_functions_and_modules() {
    let server = serve(|path| match path {
        "/app" => "200 OK\r\nContent-Type: text/html\r\n\r\n<html>".into(),
        "/app.toml" => bare("403 Forbidden"),
        "/app/root.toml" => bare("302 Found\r\nLocation: /moved/root.toml"),
        "/moved/root.toml" => page(&calling("same")),
        "/moved/same.toml" => page(FUNCTION),
        "/moved/same.wat" => page(MODULE),
        _ => bare("404 Not Found"),
    });
    let files = folder(&[]);
    ends(&mut flowc(&files, &[&format!("http://{server}/app")]), 0);
    assert_eq!(module(&files, "manifest.json"), MODULE);
    let position = &manifest(&files, "manifest.json").functions[0].position;
    assert_eq!(*position, format!("http://{server}/moved/root.toml:3:10"));
}

#[test]
fn a_faulty_server_gives_a_clear_error() {
    let server = serve(|path| match path {
        "/broken.toml" => bare("500 Oops"),
        "/huge.toml" => "200 OK\r\nContent-Length: 99999999999\r\n\r\n".into(),
        "/unannounced.toml" => format!("200 OK\r\n\r\n{}", "#".repeat(65 << 20)),
        "/cut.toml" => format!("200 OK\r\nContent-Length: 9999\r\n\r\n{HELLO}"),
        "/circle.toml" => bare("302 Found\r\nLocation: /circle.toml"),
        _ => bare("404 Not Found"),
    });
    for (scheme, name, words) in [
        ("http", "absent", "cannot find"),
        ("http", "broken", "the server answered 500"),
        ("http", "huge", "limit of 64MiB"),
        ("http", "unannounced", "limit of 64MiB"),
        ("http", "cut", "cannot read"),
        ("http", "circle", "redirects"),
        ("https", "plain", "corrupt message"),
    ] {
        let said =
            ends(&mut flowc(&folder(&[]), &[&format!("{scheme}://{server}/{name}.toml")]), 1);
        assert!(said.contains(words) && said.contains(name), "{said}");
    }
}

#[test]
fn a_private_authority_can_be_trusted_by_flowc_and_the_flowr_that_it_starts() {
    let files = folder(&[]);
    tls::make_certificates(files.path());
    let url = |name| format!("https://{}/a.toml", tls::serve_tls(files.path(), name, 200, HELLO));
    let good = url("good");
    assert!(ends(&mut flowc(&files, &[&good]), 1).contains("`--ca FILE`"));
    ends(flowc(&files, &[&good]).env("SSL_CERT_FILE", "ca.pem"), 0);
    for command in ["check", "graph", "run"] {
        ends(&mut flowc(&files, &[command, "--ca", "ca.pem", &good]), 0);
    }
    for (name, words) in [("misnamed", "not valid for name"), ("expired", "certificate expired")] {
        let said = ends(&mut flowc(&files, &["--ca", "ca.pem", &url(name)]), 1);
        assert!(said.contains(words), "{said}");
    }
    let fetching = format!(
        "flow = 'fetch'
         process = [{{ source = 'context://net/http', input.url.once = '{good}' }},
                    {{ source = 'context://stdio/stdout' }}]
         connection = [{{ from = 'http/status', to = 'stdout' }}]"
    );
    fs::write(files.path().join("root.toml"), fetching).unwrap();
    let run = ["run", "--ca", "ca.pem", "--allow-net", "127.0.0.1", "."];
    assert_eq!(prints(&mut flowc(&files, &run)), "200\n");
}

#[test]
fn a_remote_flow_is_fetched_through_a_proxy() {
    let proxy = serve(|url| if url.starts_with("http://") { page(HELLO) } else { bare("400 Bad") });
    let url = format!("http://{}/a.toml", serve(|_| bare("404 Not Found")));
    let files = folder(&[]);
    for (flags, variable, status) in [
        (&["--proxy", &proxy][..], "UNUSED", 0),
        (&[], "http_proxy", 0),
        (&["--proxy", "none"], "http_proxy", 1),
    ] {
        let mut command = flowc(&files, flags);
        command.env_remove("NO_PROXY").env_remove("no_proxy").env(variable, &proxy);
        ends(command.arg(&url), status);
    }
}

/// The API that the manual's examples expect on port 8000. User 3 is refused every other time.
pub(super) fn serve_the_manuals_api() -> String {
    let is_busy = AtomicBool::new(true);
    serve(move |path| match path {
        "/users/1" => json(r#"{"name":"first"}"#),
        "/users/2" => json(r#"{"name":"second"}"#),
        "/users/3" if is_busy.fetch_not(SeqCst) => bare("429 Too Many Requests"),
        "/users/3" => json(r#"{"name":"third"}"#),
        "/orders" => json(r#"{"ids":[11,12],"next":"b7"}"#),
        "/orders?after=b7" => json(r#"{"ids":[13],"next":null}"#),
        "/orders/11" => json(r#"{"id":11,"item":"lamp"}"#),
        "/orders/12" => json(r#"{"id":12,"item":"desk"}"#),
        "/orders/13" => json(r#"{"id":13,"item":"pen"}"#),
        _ if path.starts_with("/v1/chat/completions") => json(&scripted_answer(path)),
        _ if path.starts_with("/events[") => {
            json(&format!(r#"{{"received":{}}}"#, path.matches('{').count()))
        }
        _ => bare("404 Not Found"),
    })
}

/// What the manual's language model says to a request.
fn scripted_answer(request: &str) -> String {
    use serde_json::json;
    let says = |text: &str| json!({"role": "assistant", "content": text});
    let call = json!({"id": "1", "function": {"name": "stock", "arguments": r#"{"item":"lamp"}"#}});
    let message = match request {
        _ if request.contains("twice") => says(r#"{"topic":"billing","urgent":true}"#),
        _ if request.contains("Peru") => says("Lima"),
        _ if request.contains("Write to [EMAIL_1]") => says("I will write to [EMAIL_1]."),
        _ if request.contains(r#""content":"4""#) => says("Yes, we have 4."),
        _ if request.contains("lamps") => json!({"role": "assistant", "tool_calls": [call]}),
        _ => says("This is not in the script."),
    };
    let usage = json!({"prompt_tokens": 14, "completion_tokens": 2});
    json!({"choices": [{"message": message, "finish_reason": "stop"}], "usage": usage}).to_string()
}
