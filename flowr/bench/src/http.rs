//! Many slow HTTP requests at once: the time over the ideal, and the connections that they take.

use std::fs::File;
use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::thread;
use std::time::{Duration, Instant};

use crate::race::Target::AtMost;
use crate::race::report_row;
use crate::stage::Stage;

const REQUESTS: usize = 10_000;
/// The workload's `max_parallel`.
const AT_ONCE: usize = 64;
const LATENCY: Duration = Duration::from_millis(20);
const RUNS: usize = 5;

/// Answers each request on a connection with its own path, after the latency.
fn answer(stream: TcpStream) {
    let mut lines = BufReader::new(&stream).lines().map_while(Result::ok);
    while let Some(first) = lines.next() {
        lines.find(String::is_empty);
        thread::sleep(LATENCY);
        let path = first.split(' ').nth(1).unwrap();
        let response = format!("HTTP/1.1 200 OK\r\ncontent-length: {}\r\n\r\n{path}", path.len());
        (&stream).write_all(response.as_bytes()).unwrap();
    }
}

/// Returns how many targets were missed.
pub fn run(stage: &mut Stage) -> usize {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let (address, opened) = (listener.local_addr().unwrap(), Arc::new(AtomicUsize::new(0)));
    let count = Arc::clone(&opened);
    thread::spawn(move || {
        for stream in listener.incoming().flatten() {
            count.fetch_add(1, SeqCst);
            thread::spawn(|| answer(stream));
        }
    });
    let urls = stage.input("http", (0..REQUESTS).map(|n| format!("http://{address}/{n}")));
    let expected = String::from_iter((0..REQUESTS).map(|n| format!("/{n}\n")));
    let words = stage.flowr(&format!("--allow-net {address} @http"));
    let (mut times, mut connections) = (Vec::new(), 0);
    for _ in 0..RUNS {
        let start = Instant::now();
        let stdin = File::open(&urls).unwrap();
        let done = Command::new(&words[0]).args(&words[1..]).stdin(stdin).output().unwrap();
        times.push(start.elapsed());
        assert!(done.status.success(), "{}", String::from_utf8_lossy(&done.stderr));
        assert!(done.stdout == expected.as_bytes(), "http: flowr printed something else");
        connections = connections.max(opened.swap(0, SeqCst));
    }
    times.sort();
    let median = times[RUNS / 2].as_secs_f64() * 1000.0;
    let ideal = LATENCY.as_secs_f64() * 1000.0 * REQUESTS as f64 / AT_ONCE as f64;
    let (title, medians) =
        ("http, 10,000 requests of 20 ms", format!("{median:.1} ÷ {ideal:.1} ms"));
    let met = [
        report_row(title, "flowr ÷ ideal", &medians, median / ideal, &AtMost(1.2)),
        report_row(title, "connections, the most in a run", "", connections as f64, &AtMost(70.0)),
    ];
    met.iter().filter(|is_met| !**is_met).count()
}
