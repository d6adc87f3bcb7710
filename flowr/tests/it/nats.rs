//! A real NATS server on a free loopback port, and workers for it.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use crate::support::Flow;

const PATIENCE: Duration = Duration::from_secs(60);
/// Debian's server, which is the oldest that is supported, and the one that `make setup` adds.
const SERVERS: [&str; 2] = ["nats-server", "nats-server-forky"];

/// Runs a test with each server's program, side by side.
pub(crate) fn on_each_server(test: impl Fn(&'static str) + Sync) {
    std::thread::scope(|scope| {
        for program in SERVERS {
            let (thread, test) = (std::thread::Builder::new().name(program.into()), &test);
            thread.spawn_scoped(scope, move || test(program)).unwrap();
        }
    });
}

/// Is killed when it is dropped. Its standard error goes to a file.
pub(crate) struct Process {
    pub child: Child,
    log: tempfile::NamedTempFile,
}

pub(crate) struct Nats {
    /// Holds `server.conf` and the store.
    pub folder: Flow,
    pub port: u16,
    program: &'static str,
    process: Option<Process>,
}

pub(crate) fn eventually(what: impl Fn() -> String, mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < PATIENCE, "{}", what());
        std::thread::sleep(Duration::from_millis(10));
    }
}

impl Process {
    pub(crate) fn start(command: &mut Command) -> Process {
        let log = tempfile::NamedTempFile::new().unwrap();
        let child = command.stderr(log.reopen().unwrap()).spawn();
        Process { child: child.expect("`make setup` installs nats-server"), log }
    }

    pub(crate) fn log(&self) -> String {
        std::fs::read_to_string(self.log.path()).unwrap()
    }

    pub(crate) fn await_log(&self, text: &str) {
        eventually(|| format!("no {text:?} in: {}", self.log()), || self.log().contains(text));
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.child.kill().and_then(|()| self.child.wait()).ok();
    }
}

impl Nats {
    pub(crate) fn start() -> Nats {
        Nats::configured(Flow::empty(), "")
    }

    pub(crate) fn configured(folder: Flow, settings: &str) -> Nats {
        Nats::of(SERVERS[0], folder, settings)
    }

    /// If the folder has a `limits.conf`, that is included in the settings of JetStream.
    pub(crate) fn of(program: &'static str, folder: Flow, settings: &str) -> Nats {
        let limits = std::fs::read_to_string(folder.path("limits.conf")).unwrap_or_default();
        let folder = folder
            .file("server.conf", format!("jetstream {{\nstore_dir: store\n{limits}}}\n{settings}"));
        let mut nats = Nats { folder, port: 0, program, process: None };
        nats.restart();
        nats
    }

    pub(crate) fn kill(&mut self) {
        self.process = None;
    }

    /// On the same port.
    pub(crate) fn restart(&mut self) {
        self.kill();
        let port = if self.port == 0 { "-1".into() } else { self.port.to_string() };
        let mut command = Command::new(self.program);
        let [path, home] = ["PATH", "HOME"].map(|name| std::env::var(name).unwrap());
        command
            .env("PATH", format!("{path}:/usr/sbin:{home}/.local/bin"))
            .current_dir(self.folder.path(""));
        let process =
            Process::start(command.args(["-c", "server.conf", "-a", "127.0.0.1", "-p", &port]));
        process.await_log("Server is ready");
        let log = process.log();
        let listening =
            log.lines().find(|line| line.contains("Listening for client connections")).unwrap();
        (self.port, self.process) =
            (listening.rsplit(':').next().unwrap().parse().unwrap(), Some(process));
    }

    pub(crate) fn url(&self) -> String {
        format!("nats://127.0.0.1:{}", self.port)
    }

    /// The options of a run on this server.
    pub(crate) fn remote(&self) -> String {
        format!("--remote {}", self.url())
    }

    pub(crate) fn worker(&self, options: &str) -> Process {
        ready_worker(&mut worker_command(&format!("--worker {} {options}", self.url())))
    }

    /// Publishes over the wire protocol, and returns the server's answer.
    pub(crate) fn request(&self, subject: &str, payload: &[u8]) -> serde_json::Value {
        let head = format!("SUB answer 1\r\nPUB {subject} answer {}\r\n", payload.len());
        serde_json::from_slice(&self.exchange(&[head.as_bytes(), payload, b"\r\n"].concat()))
            .unwrap()
    }

    /// Waits for the next message that anyone publishes on a subject, and returns its payload.
    pub(crate) fn next_message(&self, subject: &str) -> Vec<u8> {
        self.exchange(format!("SUB {subject} 1\r\n").as_bytes())
    }

    /// Sends commands of the wire protocol, and returns the payload of the first message that comes.
    fn exchange(&self, commands: &[u8]) -> Vec<u8> {
        let mut stream = TcpStream::connect(("127.0.0.1", self.port)).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.write_all(&[b"CONNECT {\"verbose\":false}\r\n", commands].concat()).unwrap();
        let mut reader = BufReader::new(stream);
        let head = (&mut reader)
            .lines()
            .map(Result::unwrap)
            .find(|line| line.starts_with("MSG "))
            .unwrap();
        let mut payload = vec![0; head.rsplit(' ').next().unwrap().parse().unwrap()];
        reader.read_exact(&mut payload).unwrap();
        payload
    }

    /// The messages in each of the three streams, and the consumers of results.
    pub(crate) fn contents(&self) -> [u64; 4] {
        let state = |stream, field| {
            self.request(&format!("$JS.API.STREAM.INFO.{stream}"), b"")["state"][field]
                .as_u64()
                .unwrap()
        };
        let messages = |stream| state(stream, "messages");
        [
            messages("FLOW1_JOBS"),
            messages("FLOW1_RESULTS"),
            messages("OBJ_FLOW1"),
            state("FLOW1_RESULTS", "consumer_count"),
        ]
    }
}

/// In a folder with no flow in it.
pub(crate) fn worker_command(options: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_flowr"));
    if !options.contains(" -t ") {
        command.args(["--threads", "1"]);
    }
    command.args(["-v", "debug"]).args(options.split_whitespace()).current_dir("/");
    command
        .env("XDG_CACHE_HOME", concat!(env!("CARGO_TARGET_TMPDIR"), "/cache"))
        .stdin(Stdio::null());
    command
}

pub(crate) fn ready_worker(command: &mut Command) -> Process {
    let worker = Process::start(command);
    worker.await_log("is ready");
    worker
}
