//! Holds a run against what is expected, or makes it what is expected.

use std::fs;
use std::path::Path;
use std::time::Duration;

use similar::TextDiff;

use super::case::{Case, FILES, MESSAGE, STATUS, STDOUT, UNORDERED};
use super::run::Run;
use crate::diagnostic::printable;
use crate::disk;
use crate::error::Error;

/// How many lines are shown of one difference, or of standard error.
const MAX_LINES: usize = 40;
/// After this time the difference is still right, but may not be the shortest.
const DIFF_TIME: Duration = Duration::from_secs(1);

/// Compares a run with what is expected, and fails with all the ways in which it differs.
pub(super) fn compare(case: &Case, run: &Run) -> Result<(), String> {
    let (status, mut faults) = (run.status.clone()?, Vec::new());
    match case.status()? {
        Some(expected) if expected == status => {}
        Some(expected) => faults.push(format!("the exit status is {status}, not {expected}")),
        None => faults.push("the flow was not refused".into()),
    }
    let shows_stderr = !faults.is_empty();
    faults.extend(match case.read(UNORDERED)? {
        Some(expected) => difference(UNORDERED, &sorted(&expected), &sorted(&run.stdout)),
        None => difference(STDOUT, &case.read(STDOUT)?.unwrap_or_default(), &run.stdout),
    });
    for name in case.expected_files()? {
        let path = Path::new(FILES).join(&name);
        let expected = case.read(&path)?.unwrap_or_default();
        faults.extend(match run.written(&name) {
            Some(written) => difference(&path.to_string_lossy(), &expected, &written),
            None => Some(format!("`{}` was not written", name.display())),
        });
    }
    match mentions(case, &run.stderr) {
        Err(fault) => faults.push(fault),
        Ok(()) if run.stderr.is_empty() || !shows_stderr && faults.is_empty() => {}
        Ok(()) => faults.push(format!("standard error:\n{}", excerpt(&run.stderr))),
    }
    if faults.is_empty() { Ok(()) } else { Err(faults.join("\n")) }
}

/// Whether each line of the expected message occurs in what was `said`.
pub(super) fn mentions(case: &Case, said: &str) -> Result<(), String> {
    match case.text(MESSAGE)?.lines().find(|line| !said.contains(line)) {
        Some(line) => Err(format!("standard error lacks `{line}`:\n{}", excerpt(said))),
        None => Ok(()),
    }
}

/// Makes a run the expected one. The expected message is the author's choice of words, and stays.
pub(super) fn bless(case: &Case, run: &Run) -> Result<(), String> {
    let write = |name: &Path, bytes: &[u8]| {
        disk::update(&case.folder.join(name), bytes).map_err(|error| Error::of(error).to_string())
    };
    let status = run.status.clone()?;
    match case.read(UNORDERED)? {
        Some(expected) if sorted(&expected) == sorted(&run.stdout) => {}
        Some(_) => write(UNORDERED.as_ref(), &sorted(&run.stdout))?,
        None => write(STDOUT.as_ref(), &run.stdout)?,
    }
    match case.status() {
        Ok(Some(expected)) if expected == status => {}
        _ if status == 0 => fs::remove_file(case.folder.join(STATUS))
            .map_err(|cause| format!("cannot remove `{STATUS}`: {cause}"))?,
        _ => write(STATUS.as_ref(), format!("{status}\n").as_bytes())?,
    }
    for name in case.expected_files()? {
        run.written(&name).map_or(Ok(()), |bytes| write(&Path::new(FILES).join(name), &bytes))?;
    }
    Ok(())
}

fn sorted(text: &[u8]) -> Vec<u8> {
    let lines = text.split_inclusive(|byte| *byte == b'\n');
    let mut lines: Vec<_> = lines.map(|line| line.strip_suffix(b"\n").unwrap_or(line)).collect();
    lines.sort_unstable();
    lines.into_iter().flat_map(|line| line.iter().chain(b"\n")).copied().collect()
}

fn difference(name: &str, expected: &[u8], actual: &[u8]) -> Option<String> {
    if expected == actual {
        return None;
    }
    let (Ok(old), Ok(new)) = (str::from_utf8(expected), str::from_utf8(actual)) else {
        let same = expected.iter().zip(actual).take_while(|(a, b)| a == b).count();
        let (expected, actual) = (expected.len(), actual.len());
        return Some(format!(
            "`{name}` differs after {same} bytes: it has {expected}, and the flow gave {actual}"
        ));
    };
    let diff = TextDiff::configure().timeout(DIFF_TIME).diff_lines(old, new);
    Some(excerpt(&diff.unified_diff().header(name, "actual").to_string()))
}

/// The first lines of a text, with carriage returns and the like made visible.
fn excerpt(text: &str) -> String {
    let mut lines = text.split_terminator('\n');
    let mut shown: Vec<_> = lines.by_ref().take(MAX_LINES).map(printable).collect();
    let rest = lines.count();
    shown.extend((rest > 0).then(|| format!("… and {rest} more lines")));
    shown.join("\n")
}
