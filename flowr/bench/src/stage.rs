//! The programs, compiled flows and input files that the races use.

use std::collections::HashSet;
use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::process::Command;

pub struct Stage {
    /// Holds `flowc` and `flowr`. It is absolute, because some contenders run in other folders.
    binaries: PathBuf,
    pub scratch: PathBuf,
    compiled: HashSet<String>,
}

fn text(path: PathBuf) -> String {
    path.into_os_string().into_string().unwrap()
}

/// A file or folder in `workloads`.
pub fn workload(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("workloads").join(name)
}

impl Stage {
    pub fn new(binaries: PathBuf) -> Stage {
        let scratch = std::env::current_exe().unwrap().with_file_name("scratch");
        std::fs::create_dir_all(&scratch).unwrap();
        Stage { binaries, scratch, compiled: HashSet::new() }
    }

    /// From `flowr`'s own words, in which `@name` stands for a workload's manifest.
    pub fn flowr(&mut self, words: &str) -> Vec<String> {
        let program = text(self.binaries.join("flowr"));
        let words = words.split(' ').map(|word| {
            word.strip_prefix('@').map_or_else(|| word.into(), |name| self.compile(name))
        });
        [program].into_iter().chain(words).collect()
    }

    /// One of the programs beside this one, with its arguments.
    pub fn peer(&self, words: &str) -> Vec<String> {
        let mut words: Vec<String> = words.split(' ').map(String::from).collect();
        words[0] = text(self.scratch.with_file_name(&words[0]));
        words
    }

    pub fn input(&self, name: &str, lines: impl IntoIterator<Item = impl Display>) -> PathBuf {
        let path = self.scratch.join(format!("{name}.txt"));
        std::fs::write(&path, String::from_iter(lines.into_iter().map(|line| format!("{line}\n"))))
            .unwrap();
        path
    }

    fn compile(&mut self, name: &str) -> String {
        let output = self.scratch.join(name);
        if self.compiled.insert(name.into()) {
            let done = Command::new(self.binaries.join("flowc"))
                .arg(workload(name))
                .arg("-o")
                .arg(&output)
                .output()
                .unwrap();
            assert!(done.status.success(), "{}", String::from_utf8_lossy(&done.stderr));
        }
        text(output.join("manifest.json"))
    }
}
