//! `--metrics`, `--report`, `--progress` and SIGUSR1.

use std::io::{BufRead, BufReader, Write};
use std::process::Command;

use crate::support::{Flow, finish, signal};
use crate::terminal::Terminal;

const STUCK: &str = "counter = math/add; input.i1.once = 0; input.i2.always = 1
                     pair = math/add; input.i2.once = 100
                     counter -> counter/i1, pair/i1
                     pair -> stdout";

#[test]
fn metrics_give_each_functions_queue_and_final_state() {
    let outcome = Flow::new(STUCK).run("--metrics --queue 5", "");
    let row = |name| {
        Vec::from_iter(
            outcome.stderr.lines().find(|line| line.starts_with(name)).unwrap().split_whitespace(),
        )
    };
    let (counter, pair) = (row("counter"), row("pair"));
    assert_eq!(
        [counter[1], counter[6], pair[1], pair[4], pair[5], pair[6]],
        ["6", "Blocked", "1", "0", "5", "Waiting"]
    );
    assert_ne!(counter[4], "0", "it was Blocked for some time");
}

#[test]
fn sampled_metrics_have_the_same_counts_as_those_of_a_watched_run() {
    let flow = Flow::new(
        "steps = math/sequence; input.start.once = 1; input.step.once = 1; input.limit.once = 3000
         share = math/divide; input.dividend.always = 1
         less = math/subtract; input.i2.always = 7
         steps/number -> less/i1
         less -> share/divisor
         share/result -> stdout",
    );
    let counts = |flags: &str| {
        let stderr = flow.run(&format!("--metrics --keep-going {flags}"), "").stderr;
        let table = stderr.lines().skip_while(|line| !line.starts_with("function"));
        let without_times = |line: &str| {
            let cells = Vec::from_iter(line.split_whitespace());
            [0, 1, 2, 5, 6].map(|column| cells[column].to_owned()).join(" ")
        };
        Vec::from_iter(table.take_while(|line| !line.is_empty()).map(without_times))
    };
    for queue in ["--queue 1", "--queue 7", ""] {
        let sampled = counts(queue);
        assert!(sampled.iter().any(|row| row.starts_with("share 3000 1 ")), "{sampled:?}");
        assert_eq!(sampled, counts(&format!("{queue} --report report.html")), "{queue}");
    }
}

/// The page as Chromium has parsed it.
fn rendered(flow: &Flow) -> String {
    let mut chromium = Command::new("chromium");
    chromium.args([
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--dump-dom",
    ]);
    chromium.args([
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
    ]);
    // It refuses to run as root with its sandbox.
    if std::os::unix::fs::MetadataExt::uid(&flow.path("").metadata().unwrap()) == 0 {
        chromium.arg("--no-sandbox");
    }
    chromium.arg(format!("--user-data-dir={}", flow.path("profile").display()));
    let output = chromium.arg(format!("file://{}", flow.path("report.html").display())).output();
    String::from_utf8(output.expect("`make setup` installs chromium").stdout).unwrap()
}

#[test]
fn the_report_shows_a_failed_run_in_a_browser_and_text_stays_text() {
    let flow = Flow::new(
        "<i>&root = math/sqrt
         pair = math/add; input.i2.once = [1, 2, 3]
         readline/json -> <i>&root
         <i>&root -> pair/i1
         pair -> stdout",
    );
    flow.run("--report report.html", "4\n\"<script>document.write('x')</script><img src=//a>\"\n")
        .failed("3\n", &["failed"]);
    let page = rendered(&flow);
    for part in [
        "<td>&lt;i&gt;&amp;root</td><td>2</td><td>1</td>",
        "&lt;script&gt;",
        "`pair/i2` holds 2 values",
        "main thread",
        "<svg",
    ] {
        assert!(page.contains(part), "no {part} in {page}");
    }
    for tag in ["<script", "<img", "<i>", "<link", "href="] {
        assert!(!page.contains(tag), "{tag} in {page}");
    }
}

#[test]
fn the_report_of_a_long_run_with_many_failures_stays_small() {
    let flow =
        Flow::new("root = math/sqrt; on_error = 'skip'\nreadline/json -> root\nroot -> stdout");
    assert_eq!(
        flow.run("--report report.html --queue 4", "4\n-1\n".repeat(30_000)).status,
        Some(0)
    );
    let page = flow.read("report.html");
    assert!(page.len() < 100_000 && page.contains("And 29900 more."));
    flow.run("--report missing/report.html", "4\n").failed("", &["no such folder"]);
}

#[test]
fn progress_shows_on_a_terminal_only() {
    let flow = Flow::new("readline/string -> stdout");
    flow.run("--progress", "a\n").succeeded("a\n");
    let mut terminal = Terminal::start(&flow, "flowr --progress manifest.json");
    terminal.type_text("a\nb\n");
    terminal.await_text("stdout 2 (");
    terminal.type_text("\x04");
    assert_eq!(terminal.status(), Some(0));
}

#[test]
fn a_long_read_shows_its_progress_between_the_lines_of_output() {
    let flow = Flow::new("readline/string -> stdout; when = 'size(value) > 1'")
        .file("feed", "yes | head -c 3145728; read word < /dev/tty; echo $word");
    let mut terminal = Terminal::start(&flow, "sh feed | flowr manifest.json");
    terminal.await_text("read 3.0 MiB, ");
    terminal.type_text("word\n");
    terminal.await_text("\r\x1b[Kword\r\n");
    assert_eq!(terminal.status(), Some(0));
}

#[test]
fn sigusr1_pauses_with_the_states_and_resumes() {
    let flow = Flow::new("readline/string -> stdout");
    let mut child = flow.command("").spawn().unwrap();
    let mut stdout = BufReader::new(child.stdout.take().unwrap()).lines();
    let mut stderr = BufReader::new(child.stderr.take().unwrap()).lines().map(Result::unwrap);
    writeln!(child.stdin.as_ref().unwrap(), "before").unwrap();
    assert_eq!(stdout.next().unwrap().unwrap(), "before");
    for _ in 0..2 {
        signal(&child, "USR1");
        assert!(stderr.next().unwrap().starts_with("paused"));
        assert!(stderr.next().unwrap().contains("readline"));
        let state = stderr.next().unwrap();
        assert!(state.contains("stdout") && state.contains("Waiting"), "{state}");
        signal(&child, "USR1");
        assert_eq!(stderr.next().unwrap(), "resumed");
    }
    signal(&child, "USR1");
    assert_eq!(stderr.by_ref().take(3).count(), 3);
    writeln!(child.stdin.as_ref().unwrap(), "during").unwrap();
    signal(&child, "INT");
    assert_eq!((finish(child, b"").status, stdout.count()), (Some(130), 0));
}
