//! Runs every example of the manual, and checks what it prints. `docs/contributing.md` says how
//! an example is written. `PAGES="csv http"` picks some pages.

use std::net::TcpListener;
use std::process::{Child, Stdio};
use std::sync::Mutex;
use std::thread;

use super::*;

/// These describe the project, not its use, so they need no example.
const NOT_FOR_USERS: [&str; 3] = ["code-map", "contributing", "performance"];

/// A server that a page has started with `&`. It is stopped when the page ends.
struct Background(Child);

impl Drop for Background {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// A reader who follows one page, in an empty folder.
struct Reader {
    home: TempDir,
    /// What stands in for the addresses that the page names, whose ports may be in use.
    addresses: Vec<(&'static str, String)>,
    /// The files that the page has shown, with their text, and that no command has used yet.
    unused: Vec<(String, String)>,
    servers: Vec<Background>,
    examples: usize,
    faults: Vec<String>,
}

impl Reader {
    fn follow(page: &str) -> Reader {
        let mut reader = Reader {
            home: folder(&[]),
            addresses: free_addresses(page),
            unused: Vec::new(),
            servers: Vec::new(),
            examples: 0,
            faults: Vec::new(),
        };
        let page = reader.with_free_addresses(&page.replace("\r\n", "\n"));
        for block in page.split("```").skip(1).step_by(2) {
            match block.split_once('\n').unwrap() {
                ("text", _) => {}
                ("console", text) => reader.console(text),
                ("sh", text) if text.lines().all(is_make_target) => {}
                (_, text) => reader.file(text),
            }
        }
        reader.servers.clear();
        let unused = reader.unused.iter().map(|(name, _)| format!("no command uses {name}"));
        reader.faults.extend(unused);
        reader
    }

    fn with_free_addresses(&self, text: &str) -> String {
        self.addresses.iter().fold(text.into(), |text, (named, free)| text.replace(named, free))
    }

    /// A block whose first line is a comment with a path is that file.
    fn file(&mut self, text: &str) {
        let (first, rest) = text.split_once('\n').unwrap_or_default();
        let name = first.trim_start_matches(['/', '#', ';', ' ']);
        if name == first || name.is_empty() || name.contains(' ') {
            self.faults.push(format!("nothing runs this block:\n{text}"));
        } else if name.starts_with("samples/") {
            if self.with_free_addresses(&fs::read_to_string(project(name)).unwrap()) != rest {
                self.faults.push(format!("{name} is not as the page shows it"));
            }
            self.examples += 1;
        } else if name == "flowr/src/lib.rs" {
            if !doc_test_of(name).contains(rest) {
                self.faults.push(format!("the example in {name} is not as the page shows it"));
            }
            self.examples += 1;
        } else {
            self.write(name, text);
        }
    }

    fn write(&mut self, name: &str, text: &str) {
        if self.unused.iter().any(|(earlier, _)| earlier == name) {
            self.faults.push(format!("{name} is replaced before a command uses it"));
        }
        let path = self.home.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
        self.unused.push((name.into(), text.into()));
    }

    fn console(&mut self, text: &str) {
        if !text.starts_with("$ ") {
            self.faults.push(format!("this block does not start with a command:\n{text}"));
        }
        let mut is_start = true;
        for step in format!("\n{}", text.trim_end()).split("\n$ ").skip(1) {
            let step = step.replace("\\\n", "");
            let (command, expected) = step.split_once('\n').unwrap_or((&step, ""));
            self.copy_samples(command);
            // At the start of a block, `cat` shows an input that the reader is to save.
            let input = command.strip_prefix("cat ").filter(|name| !name.contains(' '));
            match input.filter(|name| is_start && !self.home.path().join(name).exists()) {
                Some(name) => self.write(name, &format!("{expected}\n")),
                None => {
                    is_start = false;
                    self.run(command, expected);
                }
            }
        }
    }

    fn copy_samples(&self, command: &str) {
        for rest in command.split("samples/").skip(1) {
            let sample = project("samples").join(rest.split(['/', ' ', ')']).next().unwrap());
            for file in files_below(&sample) {
                let copy = self.home.path().join(file.strip_prefix(project("")).unwrap());
                fs::create_dir_all(copy.parent().unwrap()).unwrap();
                match fs::read_to_string(&file) {
                    _ if copy.exists() => {}
                    Ok(text) => fs::write(copy, self.with_free_addresses(&text)).unwrap(),
                    Err(_) => drop(fs::copy(file, copy).unwrap()),
                }
            }
        }
    }

    fn run(&mut self, command: &str, expected: &str) {
        self.mark_used(command);
        self.examples += 1;
        let programs = Path::new(env!("CARGO_BIN_EXE_flowc")).parent().unwrap().display();
        let path = env::var("PATH").unwrap();
        let tools = env::home_dir().unwrap().join(".local/bin");
        let mut shell = at_home(&self.home, "sh");
        shell.env("PATH", format!("{programs}:{path}:/usr/sbin:{}", tools.display()));
        shell.env("CARGO_TARGET_DIR", Path::new(env!("CARGO_TARGET_TMPDIR")).join("tutorial"));
        shell.stdin(Stdio::null()).arg("-ec");
        if let Some(server) = command.strip_suffix(" &") {
            shell.arg(format!("exec {server}")).stdout(Stdio::null()).stderr(Stdio::null());
            return self.servers.push(Background(shell.spawn().unwrap()));
        }
        let Output { status, stdout, stderr } = shell.arg(command).output().unwrap();
        let (printed, said) = (String::from_utf8_lossy(&stdout), String::from_utf8_lossy(&stderr));
        let is_right = if command.contains("cargo test") {
            printed.contains("1 passed")
        } else {
            is_as_shown(printed.trim_end(), expected)
        };
        if !status.success() || !is_right {
            self.faults.push(format!(
                "$ {command}\n--- shown\n{expected}\n--- printed\n{printed}--- {status}\n{said}"
            ));
        }
    }

    /// A file is used when a command, or a file that is used, names it or its folder.
    fn mark_used(&mut self, text: &str) {
        let is_divider = |letter: char| !letter.is_alphanumeric() && !"-_".contains(letter);
        let words: Vec<_> = text.split(is_divider).collect();
        let (used, unused): (Vec<_>, _) = self.unused.drain(..).partition(|(name, _)| {
            let start = name.split(is_divider).find(|word| !word.is_empty()).unwrap();
            words.contains(&start) || start == "root" && words.contains(&"flowc")
        });
        self.unused = unused;
        for (_, text) in used {
            self.mark_used(&text);
        }
    }
}

/// Finds ports for the servers that a page starts, and serves the API that it expects.
fn free_addresses(page: &str) -> Vec<(&'static str, String)> {
    let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let mut addresses = vec![(":4222", format!(":{port}")), ("-p 4222", format!("-p {port}"))];
    for named in ["127.0.0.1:7070", "127.0.0.1:7071"] {
        let free = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
        addresses.push((named, free.to_string()));
    }
    if page.contains("127.0.0.1:8000") {
        addresses.push(("127.0.0.1:8000", http::serve_the_manuals_api()));
    }
    addresses
}

/// `make` builds and tests the project itself, so a test can only see that the target exists.
fn is_make_target(line: &str) -> bool {
    let target = line.strip_prefix("make ").and_then(|rest| rest.split(' ').next());
    let makefile = fs::read_to_string(project("Makefile")).unwrap();
    target.is_some_and(|target| makefile.contains(&format!("\n{target}:")))
}

/// The lines of a crate's own documentation that `cargo doc` shows. `cargo test` runs its example.
fn doc_test_of(name: &str) -> String {
    let source = fs::read_to_string(project(name)).unwrap();
    let lines = source.lines().filter_map(|line| line.strip_prefix("//!"));
    let shown = lines.filter(|line| !line.starts_with(" # "));
    shown.map(|line| format!("{}\n", line.strip_prefix(' ').unwrap_or(line))).collect()
}

/// A `…` in what the page shows stands for any text within that line, such as a time.
fn is_as_shown(printed: &str, shown: &str) -> bool {
    fn fits(line: &str, pattern: &str) -> bool {
        let Some((start, pattern)) = pattern.split_once('…') else { return line == pattern };
        line.strip_prefix(start).is_some_and(|rest| {
            (0..=rest.len()).any(|at| rest.get(at..).is_some_and(|rest| fits(rest, pattern)))
        })
    }
    printed.lines().count() == shown.lines().count()
        && printed.split('\n').zip(shown.split('\n')).all(|(line, pattern)| fits(line, pattern))
}

fn faults_of(name: &str, page: &str) -> Vec<String> {
    let Reader { mut faults, examples, .. } = Reader::follow(page);
    if examples == 0 && !NOT_FOR_USERS.contains(&name) {
        faults.push("the page has no example".into());
    }
    faults
}

#[test]
fn every_example_of_the_manual_is_true() {
    let name_of = |page: &Path| page.file_stem().unwrap().to_str().unwrap().to_owned();
    let mut pages = links::pages();
    pages.push(project("README.md"));
    if let Ok(picked) = env::var("PAGES") {
        pages.retain(|page| picked.split(' ').any(|name| name == name_of(page)));
        assert_eq!(pages.len(), picked.split(' ').count(), "PAGES names a page that is missing");
    }
    let (pages, report) = (Mutex::new(pages), Mutex::new(String::new()));
    let next = || pages.lock().unwrap().pop();
    thread::scope(|scope| {
        for _ in 0..3 {
            scope.spawn(|| {
                while let Some(page) = next() {
                    let name = name_of(&page);
                    for fault in faults_of(&name, &fs::read_to_string(page).unwrap()) {
                        *report.lock().unwrap() += &format!("\n=== {name}.md: {fault}");
                    }
                }
            });
        }
    });
    let report = report.into_inner().unwrap();
    assert!(report.is_empty(), "{report}");
}

#[test]
fn a_page_that_is_wrong_or_unchecked_is_caught() {
    let good =
        "```toml\n# a.toml\nx\n```\n```console\n$ cat b\n1 s\n$ tail -qn 1 a.toml b\nx\n… s\n```";
    assert_eq!(faults_of("page", good), [""; 0]);
    for (page, words) in [
        ("Only words.\n```text\nflowc FLOW\n```".into(), "has no example"),
        (good.replace("… s", "… ms"), "--- printed"),
        (good.replace("\n… s", ""), "--- printed"),
        (format!("{good}\n```console\n$ false\n```"), "exit status: 1"),
        (format!("{good}\n```console\n$ true\n$ cat result\n1\n```"), "exit status: 1"),
        (format!("{good}\n```console\n$ cat result\n1\n```"), "no command uses result"),
        (format!("{good}\n```toml\n# c.toml\n```"), "no command uses c.toml"),
        (format!("```toml\n# a.toml\n```\n{good}"), "replaced before"),
        (format!("{good}\n```toml\nflow = 'c'\n```"), "nothing runs"),
        (format!("{good}\n```sh\nmake nothing\n```"), "nothing runs"),
        (format!("{good}\n```toml\n# samples/hello/root.toml\n```"), "not as the page"),
        (format!("{good}\n```rust\n// flowr/src/lib.rs\nwrong();\n```"), "not as the page"),
    ] {
        let faults = faults_of("page", &page);
        assert!(faults.len() == 1 && faults[0].contains(words), "{page}\n{faults:?}");
    }
}
