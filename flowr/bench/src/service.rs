//! The durable service: runs a second beside DBOS, and many waiting runs across a restart.
//! `FLOW_BENCH_WAITING=N` sets how many wait.

use std::collections::HashSet;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};
use std::{fs, thread};

use crate::memory::peak_mib;
use crate::race::Target::{self, AtLeast, AtMost};
use crate::race::report_row;
use crate::stage::{Stage, workload};

const CLIENTS: usize = 64;
const ROUNDS: usize = 3;
const ROUND: Duration = Duration::from_secs(4);
/// Where `.setup/install --bench` puts DBOS, below the home folder.
const DBOS: &str = ".local/share/flow-bench/dbos-3.9";

/// A server, which gets `kill -9` when this is dropped.
struct Server {
    child: Child,
    address: String,
}

impl Server {
    fn start(flowr: &str, folder: &Path) -> Server {
        let mut command = Command::new(flowr);
        command
            .args("--serve flows --data data --listen 127.0.0.1:0".split(' '))
            .current_dir(folder);
        let mut child = command.env_remove("FLOW_TOKEN").stderr(Stdio::piped()).spawn().unwrap();
        let mut line = String::new();
        BufReader::new(child.stderr.as_mut().unwrap()).read_line(&mut line).unwrap();
        let address = line.trim().strip_prefix("listening on http://").expect(&line).into();
        Server { child, address }
    }

    fn connect(&self) -> Client {
        let stream = TcpStream::connect(&self.address).unwrap();
        stream.set_nodelay(true).unwrap();
        Client(BufReader::new(stream))
    }

    /// Runs all the clients at once, and joins what they give.
    fn with_clients<T: Send>(&self, work: impl Fn(usize, Client) -> Vec<T> + Sync) -> Vec<T> {
        thread::scope(|scope| {
            let work = &work;
            let start = |n| scope.spawn(move || work(n, self.connect()));
            let threads = Vec::from_iter((0..CLIENTS).map(start));
            threads.into_iter().flat_map(|thread| thread.join().unwrap()).collect()
        })
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.child.kill().unwrap();
        self.child.wait().unwrap();
    }
}

struct Client(BufReader<TcpStream>);

impl Client {
    /// Sends a request, checks its status, and returns the body of the answer.
    fn send(&mut self, line: &str, body: &str, status: &str) -> String {
        let length = body.len();
        let request =
            format!("{line} HTTP/1.1\r\nhost: localhost\r\ncontent-length: {length}\r\n\r\n{body}");
        self.0.get_mut().write_all(request.as_bytes()).unwrap();
        let mut head = String::new();
        while self.0.read_line(&mut head).unwrap() > 2 {}
        let mut answer = vec![0; number_after(&head, "content-length: ")];
        self.0.read_exact(&mut answer).unwrap();
        let answer = String::from_utf8(answer).unwrap();
        assert_eq!(head.split(' ').nth(1), Some(status), "{answer}");
        answer
    }

    fn metric(&mut self, name: &str) -> usize {
        number_after(&self.send("GET /metrics", "", "200"), &format!("\n{name} "))
    }
}

fn number_after(text: &str, start: &str) -> usize {
    let rest = text.split_once(start).unwrap_or_else(|| panic!("no {start} in {text}")).1;
    rest.split(|c: char| !c.is_ascii_digit()).next().unwrap().parse().unwrap()
}

fn median(mut figures: Vec<f64>) -> f64 {
    figures.sort_by(f64::total_cmp);
    figures[figures.len() / 2]
}

/// Makes an empty folder with the compiled flows in it.
fn new_site(stage: &mut Stage) -> PathBuf {
    let site = stage.scratch.join("site");
    fs::remove_dir_all(&site).ok();
    for flow in ["steps", "waiter"] {
        let manifest = stage.flowr(&format!("@service/{flow}")).pop().unwrap();
        fs::create_dir_all(site.join("flows").join(flow)).unwrap();
        fs::copy(manifest, site.join("flows").join(flow).join("manifest.json")).unwrap();
    }
    site
}

/// Returns the runs a second, and the runs for each sync. Each client waits for its run to be done.
fn throughput(server: &Server) -> (f64, f64) {
    let start = Instant::now();
    let orders = server.with_clients(|n, mut client| {
        let body = format!(r#"{{"input":{{"client":{n},"amount":5}}}}"#);
        let mut orders = Vec::new();
        while start.elapsed() < ROUND {
            let run = client.send("POST /flows/steps/runs?wait=1min", &body, "200");
            assert!(run.contains(r#""status":"done""#), "{run}");
            orders.push(number_after(&run, "\"order\":"));
        }
        orders
    });
    let (time, runs) = (start.elapsed().as_secs_f64(), orders.len() as f64);
    assert_eq!(HashSet::<_>::from_iter(&orders).len(), orders.len(), "two runs got one number");
    (runs / time, runs / server.connect().metric("flow_commit_duration_seconds_count") as f64)
}

fn dbos(site: &Path, clients: usize) -> f64 {
    let mut command = Command::new("python3");
    command.arg(workload("service/peer.py")).arg(site.join(format!("dbos-{clients}.sqlite")));
    command.args([clients.to_string(), ROUND.as_secs().to_string()]).current_dir(site);
    let done =
        command.env("PYTHONPATH", std::env::home_dir().unwrap().join(DBOS)).output().unwrap();
    assert!(done.status.success(), "{}", String::from_utf8_lossy(&done.stderr));
    String::from_utf8(done.stdout).unwrap().trim().parse().unwrap()
}

/// Returns how many targets were missed.
pub fn run(stage: &mut Stage) -> usize {
    let flowr = stage.flowr("").remove(0);
    let (mut rates, mut groups, mut peer) =
        (Vec::new(), Vec::new(), [1, 8, CLIENTS].map(|n| (n, Vec::new())));
    for _ in 0..ROUNDS {
        let site = new_site(stage);
        let (rate, group) = throughput(&Server::start(&flowr, &site));
        rates.push(rate);
        groups.push(group);
        peer.iter_mut().for_each(|(clients, rates)| rates.push(dbos(&site, *clients)));
    }
    // The peer gets the number of clients that suits it best.
    let peer = peer.into_iter().map(|(clients, rates)| (clients, median(rates)));
    let (clients, peer) = peer.max_by(|a, b| a.1.total_cmp(&b.1)).unwrap();
    let (rate, title) = (median(rates), "service, three recorded steps from 64 clients");
    let both = format!("{rate:.0} ÷ {peer:.0} a second, with {clients} for DBOS");
    let mut met = vec![
        report_row(title, "runs a second", "", rate, &AtLeast(2000.0)),
        report_row(title, "flowr ÷ DBOS", &both, rate / peer, &AtLeast(15.0)),
        report_row(title, "runs for each sync", "", median(groups), &Target::None),
    ];

    let each = std::env::var("FLOW_BENCH_WAITING")
        .map_or(100_000, |it| it.parse::<usize>().unwrap())
        .div_ceil(CLIENTS);
    let site = new_site(stage);
    let server = Server::start(&flowr, &site);
    let ids = server.with_clients(|n, mut client| {
        let body = format!(r#"{{"input":{{"customer":{n},"total":19.9}}}}"#);
        let mut submit =
            || client.send("POST /flows/waiter/runs?wait=1min&until=waiting", &body, "200");
        (0..each).map(|_| submit().split('"').nth(3).unwrap().to_owned()).collect()
    });
    let title = format!("service, {} waiting runs", ids.len());
    met.push(report_row(
        &title,
        "peak MiB",
        "",
        peak_mib(server.child.id()).unwrap(),
        &AtMost(200.0),
    ));
    drop(server);

    let start = Instant::now();
    let server = Server::start(&flowr, &site);
    let mut client = server.connect();
    let run =
        client.send(&format!("POST /runs/{}/signals/approved?wait=1min", ids[0]), "true", "200");
    let seconds = start.elapsed().as_secs_f64();
    assert!(run.contains(r#""approval":true"#), "{run}");
    assert_eq!(client.metric(r#"flow_runs{status="waiting"}"#), ids.len() - 1);
    met.push(report_row(
        &title,
        "seconds from a restart until one is signalled and done",
        "",
        seconds,
        &AtMost(2.0),
    ));
    met.iter().filter(|is_met| !**is_met).count()
}
