//! Many records put to a slow model: the time in all, with the answers in order.

use std::fs::File;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::Command;
use std::thread;
use std::time::{Duration, Instant};

use crate::race::Target::AtMost;
use crate::race::report_row;
use crate::stage::Stage;

const RECORDS: usize = 1000;
const LATENCY: Duration = Duration::from_millis(100);
const RUNS: usize = 5;

/// Answers each request on a connection with its own prompt, after the latency.
fn answer(stream: TcpStream) -> Option<()> {
    let mut reader = BufReader::new(&stream);
    loop {
        let head = reader.by_ref().lines().map_while(Result::ok).take_while(|it| !it.is_empty());
        let length =
            |line: String| line.to_lowercase().strip_prefix("content-length: ")?.parse().ok();
        let length = head.filter_map(length).max()?;
        let request = std::io::read_to_string(reader.by_ref().take(length)).ok()?;
        let prompt = request.split(r#""content":""#).nth(1)?.split('"').next()?;
        thread::sleep(LATENCY);
        let body = format!(
            r#"{{"choices":[{{"message":{{"role":"assistant","content":"{prompt}"}},"finish_reason":"stop"}}],"usage":{{"prompt_tokens":9,"completion_tokens":1}}}}"#
        );
        let response = format!("HTTP/1.1 200 OK\r\ncontent-length: {}\r\n\r\n{body}", body.len());
        (&stream).write_all(response.as_bytes()).ok()?;
    }
}

/// Returns whether the target was met.
pub fn run(stage: &mut Stage) -> bool {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    thread::spawn(move || {
        for stream in listener.incoming().flatten() {
            thread::spawn(|| answer(stream));
        }
    });
    let prompts = stage.input("ask", (0..RECORDS).map(|n| format!("record {n}")));
    let expected = std::fs::read(&prompts).unwrap();
    let words = stage.flowr(&format!("--allow-net {address} @ask --url http://{address}/v1"));
    let mut times = Vec::from_iter((0..RUNS).map(|_| {
        let (start, stdin) = (Instant::now(), File::open(&prompts).unwrap());
        let done = Command::new(&words[0]).args(&words[1..]).stdin(stdin).output().unwrap();
        assert!(done.status.success(), "{}", String::from_utf8_lossy(&done.stderr));
        assert!(done.stdout == expected, "ask: flowr printed something else");
        start.elapsed()
    }));
    times.sort();
    let (title, median) = ("ask, 1,000 answers of 100 ms, 50 at once", times[RUNS / 2]);
    report_row(title, "seconds, where 2 is ideal", "", median.as_secs_f64(), &AtMost(2.5))
}
