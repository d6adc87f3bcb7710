//! The peak memory of a flow, on a file or on an endless stream.

use std::io::{self, Write};
use std::path::Path;
use std::process::{Command, Stdio};
use std::thread;
use std::time::Duration;

use crate::race::{Target, report_row};

const MAX_MIB: f64 = 40.0;

/// The most memory that a process has had so far, or `None` once it has ended.
pub fn peak_mib(process: u32) -> Option<f64> {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).ok()?;
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?;
    Some(peak.trim_end_matches("kB").trim().parse::<f64>().unwrap() / 1024.0)
}

/// Runs a command in `folder`, and reads its peak every millisecond until it ends. Returns whether
/// that met the target.
pub fn peak(title: &str, command: &[String], folder: &Path, target: &Target) -> bool {
    let mut command_line = Command::new(&command[0]);
    command_line.args(&command[1..]).current_dir(folder).stdin(Stdio::null()).stdout(Stdio::null());
    let (mut child, mut peak) = (command_line.spawn().unwrap(), None);
    while let Some(mib) = peak_mib(child.id()) {
        peak = Some(mib);
        thread::sleep(Duration::from_millis(1));
    }
    assert!(child.wait().unwrap().success(), "{command:?} failed");
    report_row(title, "peak MiB", "", peak.expect("it ran too briefly to measure"), target)
}

/// Feeds `line` without end, to a reader that keeps up and then stalls. Returns whether memory
/// stayed under the target.
pub fn watch(title: &str, command: &[String], line: &str) -> bool {
    let mut command_line = Command::new(&command[0]);
    let mut child = command_line
        .args(&command[1..])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let (mut stdin, mut stdout) = (child.stdin.take().unwrap(), child.stdout.take().unwrap());
    let lines = line.repeat(1 + (1 << 16) / line.len());
    let feeder = thread::spawn(move || while stdin.write_all(lines.as_bytes()).is_ok() {});
    let id = child.id();
    let mut read =
        |bytes| io::copy(&mut io::Read::take(&mut stdout, bytes), &mut io::sink()).unwrap();

    read(4 << 20);
    let early = peak_mib(id).unwrap();
    read(36 << 20);
    thread::sleep(Duration::from_millis(500));
    let late = peak_mib(id).unwrap();
    child.kill().unwrap();
    child.wait().unwrap();
    feeder.join().unwrap();
    let detail = format!("{early:.1} at a tenth of the run");
    report_row(title, "peak MiB", &detail, late, &Target::AtMost(MAX_MIB))
}
