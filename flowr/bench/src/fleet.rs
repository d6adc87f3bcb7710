//! Remote workers against local threads, how many batches one run can hand out, and a slow link.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};
use std::time::Instant;

use crate::race::Target::{self, AtLeast, AtMost};
use crate::race::{Race, report_row};
use crate::races::ROUNDS_PER_MS;
use crate::slow_link::SlowLink;
use crate::stage::Stage;

const BATCHES: usize = 20_000;

/// Is killed when it is dropped.
struct Service(Child);

impl Drop for Service {
    fn drop(&mut self) {
        self.0.kill().and_then(|()| self.0.wait()).unwrap();
    }
}

/// Waits for a line of its log that has `words`, and returns that.
fn start(command: &mut Command, words: &str) -> (Service, String) {
    let mut child = command.stderr(Stdio::piped()).spawn().unwrap();
    let mut log = BufReader::new(child.stderr.take().unwrap()).lines().map_while(Result::ok);
    let line = log.find(|line| line.contains(words)).unwrap();
    std::thread::spawn(|| log.count());
    (Service(child), line)
}

/// A server with one-thread workers, and its URL.
fn fleet(stage: &mut Stage, name: &str, workers: usize) -> (Vec<Service>, String) {
    let store = stage.scratch.join(name);
    std::fs::remove_dir_all(&store).ok();
    let mut server = Command::new("nats-server");
    server.env("PATH", std::env::var("PATH").unwrap() + ":/usr/sbin");
    server.args(["-js", "-a", "127.0.0.1", "-p", "-1", "-sd"]).arg(store);
    let (server, listening) = start(&mut server, "Listening for client connections");
    let url = format!("nats://{}", listening.rsplit(' ').next().unwrap());
    let worker = stage.flowr(&format!("-t 1 -v info --worker {url}"));
    let workers =
        (0..workers).map(|_| start(Command::new(&worker[0]).args(&worker[1..]), "is ready").0);
    (workers.chain([server]).collect(), url)
}

/// Returns how many targets were missed.
pub fn run(stage: &mut Stage) -> usize {
    let ((_one, one), (_two, two)) = (fleet(stage, "one", 1), fleet(stage, "two", 2));
    let missed = Race::new("wasm-heavy, 10 ms jobs")
        .job(&stage.input("fleet", vec![10 * ROUNDS_PER_MS; 200]))
        .add("1 worker", stage.flowr(&format!("--remote {one} @wasm-heavy")))
        .add("2 workers", stage.flowr(&format!("--remote {two} @wasm-heavy")))
        .add("2 threads", stage.flowr("-t 2 @wasm-heavy"))
        .ratio("1 worker", "2 workers", AtLeast(1.7))
        .ratio("2 workers", "2 threads", AtMost(1.2))
        .run(&stage.scratch);
    batch_rate(stage);
    missed
}

/// Times 40 results of 900 KB, from a worker with 16 threads. The worker and the run each have a
/// link of 20 Mbit/s to the server. Returns whether the target was met.
pub fn slow_link(stage: &mut Stage) -> bool {
    let (results, result_bytes, megabits) = (40, 900_000, 20.0);
    let (_server, url) = fleet(stage, "slow", 0);
    let port = url.rsplit(':').next().unwrap().parse().unwrap();
    let links = [(); 2].map(|()| SlowLink::to(port, megabits));
    let worker = stage.flowr(&format!("-t 16 -v info --worker {}", links[0].url));
    let _worker = start(Command::new(&worker[0]).args(&worker[1..]), "is ready");
    let input = stage.input("slow-link", vec![result_bytes / 10_000; results]);
    let run = stage.flowr(&format!("--remote {} @large-results", links[1].url));

    let begun = Instant::now();
    let input = std::fs::File::open(input).unwrap();
    let done = Command::new(&run[0]).args(&run[1..]).stdin(input).output().unwrap();
    let seconds = begun.elapsed().as_secs_f64();
    assert!(done.status.success(), "{}", String::from_utf8_lossy(&done.stderr));
    assert!(done.stdout == ("x".repeat(result_bytes) + "\n").repeat(results).as_bytes());

    let (title, bytes) = ("40 results of 900 KB at 20 Mbit/s", (results * result_bytes) as f64);
    let sent = links.iter().map(SlowLink::bytes).max().unwrap() as f64;
    report_row(
        title,
        "bytes on the busier link ÷ the results' own",
        "",
        sent / bytes,
        &Target::None,
    );
    let ideal = bytes * 8e-6 / megabits;
    let detail = format!("{seconds:.1} s, {ideal:.1} s");
    report_row(title, "time ÷ the link's own", &detail, seconds / ideal, &AtMost(1.5))
}

/// 32 functions may each have one job out, so every job is a message of its own with almost no work.
fn batch_rate(stage: &mut Stage) {
    let (_services, url) = fleet(stage, "many", 8);
    let words = stage.flowr(&format!("--remote {url} @single-jobs {}", BATCHES / 32));
    // `times` prints the shell's CPU time, and then that of its children.
    let start = Instant::now();
    let done = Command::new("sh")
        .args(["-c", "\"$@\" > /dev/null && times", "sh"])
        .args(words)
        .output()
        .unwrap();
    let rate = BATCHES as f64 / start.elapsed().as_secs_f64();
    assert!(done.status.success(), "{}", String::from_utf8_lossy(&done.stderr));
    let seconds = |time: &str| {
        let (minutes, seconds) = time.trim_end_matches('s').split_once('m').unwrap();
        minutes.parse::<f64>().unwrap() * 60.0 + seconds.parse::<f64>().unwrap()
    };
    let cpu: f64 =
        String::from_utf8(done.stdout).unwrap().split_whitespace().skip(2).map(seconds).sum();
    report_row(
        "one-job batches",
        "a second, with the server and 8 workers on the same cores",
        "",
        rate,
        &Target::None,
    );
    report_row(
        "one-job batches",
        "a second of the run's own CPU time",
        "",
        BATCHES as f64 / cpu,
        &Target::None,
    );
}
