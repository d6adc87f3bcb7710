//! Runs every folder that has a `root.toml` below `tests/cases`.

use std::path::{Path, PathBuf};
use std::process::Command;

use crate::support::{Flow, SCHEDULES, files_below, finish};

/// A case with a `Makefile` builds its own module.
pub(crate) fn built_copy(case: &Path) -> Flow {
    let flow = Flow::copy_of(case);
    if flow.path("Makefile").exists() {
        let made = Command::new("make").args(["-sB", "-C"]).arg(flow.path("")).status().unwrap();
        assert!(made.success(), "cannot build {}; `make setup` installs clang", case.display());
    }
    flow
}

fn check(case: &Path) -> Result<(), String> {
    let read = |name| std::fs::read(case.join(name)).unwrap_or_default();
    let text = |name| String::from_utf8(read(name)).unwrap();
    let check_message = |stderr: &str| {
        let message = text("expected.message");
        let is_told = message.lines().all(|line| stderr.contains(line));
        if is_told { Ok(()) } else { Err(format!("standard error is: {stderr}")) }
    };
    let flow = built_copy(case);
    let status = text("expected.status");
    if status.trim() == "refused" {
        return check_message(&flow.compile().err().ok_or("it was not refused")?);
    }
    flow.compile()?;
    for schedule in SCHEDULES.into_iter().chain(["--wasm"]) {
        let child = flow.command(schedule).args(text("test.args").split_whitespace()).spawn();
        let outcome = finish(child.unwrap(), &read("test.stdin"));
        if outcome.status != Some(status.trim().parse().unwrap_or(0))
            || outcome.stdout != text("expected.stdout")
        {
            return Err(format!("[{schedule}] {outcome:?}"));
        }
        check_message(&outcome.stderr)?;
        for expected in case.join("expected.files").read_dir().into_iter().flatten().flatten() {
            let written = flow.path(expected.file_name().to_str().unwrap());
            if std::fs::read(&written).ok() != std::fs::read(expected.path()).ok() {
                return Err(format!("[{schedule}] {} differs", written.display()));
            }
            std::fs::remove_file(written).unwrap();
        }
    }
    Ok(())
}

pub(crate) fn cases_below(folder: &str) -> Vec<PathBuf> {
    let mut cases = files_below(Path::new(folder));
    cases.retain_mut(|file| file.ends_with("root.toml") && file.pop());
    cases
}

/// Compiles a copy of every case and sample, except the cases that expect to be refused.
pub(crate) fn compiled_cases_and_samples() -> impl Iterator<Item = (PathBuf, Flow)> {
    let mut cases = [cases_below("tests/cases"), cases_below("../samples")].concat();
    cases.retain(|case| {
        let status = std::fs::read_to_string(case.join("expected.status"));
        !status.is_ok_and(|status| status.trim() == "refused")
    });
    assert!(cases.len() > 30);
    cases.into_iter().map(|case| {
        let flow = built_copy(&case);
        flow.compile().unwrap_or_else(|error| panic!("{}: {error}", case.display()));
        (case, flow)
    })
}

fn check_all(folder: &str) {
    let cases = cases_below(folder);
    assert!(cases.len() >= 10);
    let faults = cases
        .iter()
        .filter_map(|case| Some(format!("{}: {}\n", case.display(), check(case).err()?)));
    let faults: String = faults.collect();
    assert!(faults.is_empty(), "{faults}");
}

#[test]
fn acceptance_cases() {
    check_all("tests/cases");
}

#[test]
fn every_case_and_sample_replays_to_the_same_outcome() {
    for (case, flow) in compiled_cases_and_samples() {
        let read = |name| std::fs::read_to_string(case.join(name)).unwrap_or_default();
        let child =
            flow.command("--trace trace").args(read("test.args").split_whitespace()).spawn();
        let first =
            finish(child.unwrap(), &std::fs::read(case.join("test.stdin")).unwrap_or_default());
        // After wrong usage nothing has run, so there is nothing to replay.
        if first.status == Some(2) && flow.read("trace").is_empty() {
            continue;
        }
        let again = flow.run("--replay trace", "unread");
        assert_eq!(
            (again.status, again.stdout, again.stderr),
            (first.status, first.stdout, first.stderr),
            "{case:?}"
        );
    }
}
