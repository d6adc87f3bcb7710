//! Python: CPython as the interpreter, and a program of the files that a function imports.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use flowcore::units::show_size;

use super::tool::{cached_folder, run};
use super::{Build, WIT};
use crate::build;
use crate::build::digest::{digest, files};
use crate::diagnostic::Diagnostic;
use crate::disk::{self, unreadable, unwritable};
use crate::outline::python_imports;

const PACKAGE: &str = "componentize-py==0.25.1";
const NEED: &str =
    "Python functions need `python3` with pip; `-p` uses modules that are already built";
const RUNTIME: &str = include_str!("runtime/flow_python.py");
const INTERPRETER: &str = "interpreter.wasm";
const REQUIREMENTS: &str = "requirements.txt";
/// The most that a function's files may take, with those of its packages.
const PROGRAM_BYTES: usize = 128 << 20;

/// Gives the interpreter and the program.
pub(super) fn build(build: &Build) -> Result<(Vec<u8>, Vec<u8>), Diagnostic> {
    let cache = build::cache("python")?;
    let toolchain = toolchain(&cache, build.shows_progress)?;
    let standard =
        String::from_utf8_lossy(&read(&toolchain.join("app/standard-modules.txt"))?).into_owned();
    let mut program = Program {
        build,
        cache: &cache,
        standard: standard.lines().chain(["__main__"]).collect(),
        packages: None,
        packed: Vec::new(),
        unscanned: Vec::new(),
    };
    program.gather()?;
    Ok((read(&toolchain.join(INTERPRETER))?, program.packed))
}

fn read(path: &Path) -> Result<Vec<u8>, Diagnostic> {
    fs::read(path).map_err(|cause| unreadable(path.display(), cause))
}

fn pip_install(target: &Path) -> Command {
    let mut pip = Command::new("python3");

    pip.args(["-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--no-input"]);
    pip.args(["--no-compile", "--no-user", "--target"])
        .arg(target)
        .env("PIP_REQUIRE_VIRTUALENV", "0");
    pip
}

/// Installs the tool and builds the interpreter, unless that has been done. Gives their folder.
fn toolchain(cache: &Path, shows_progress: bool) -> Result<PathBuf, Diagnostic> {
    let title = format!("installing {PACKAGE} in {}, once", cache.display());
    cached_folder(
        cache,
        "toolchain",
        &[PACKAGE, WIT, RUNTIME],
        (&title, shows_progress),
        |folder| {
            let tool = folder.join("tool");
            let mut pip = pip_install(&tool);
            run(
                pip.args(["--no-deps", "--only-binary", ":all:", PACKAGE]),
                "install the Python toolchain",
                NEED,
            )?;
            disk::update(&folder.join("app/flow_python.py"), RUNTIME)?;
            disk::update(&folder.join("script.wit"), WIT)?;
            // An empty environment keeps the packages of this machine out of the interpreter.
            let empty = folder.join("empty/lib/python3/site-packages");
            fs::create_dir_all(&empty).map_err(|cause| unwritable(&empty, cause))?;
            let mut python = Command::new("python3");
            python.args(["-c", "import componentize_py; componentize_py.script()", "--quiet"]);
            python.args([
                "-d",
                "script.wit",
                "-w",
                "script",
                "componentize",
                "flow_python",
                "-p",
                "app",
                "-o",
                INTERPRETER,
            ]);
            python
                .current_dir(folder)
                .env("PYTHONPATH", &tool)
                .env("VIRTUAL_ENV", folder.join("empty"));
            run(&mut python, "build the Python interpreter", NEED)?;
            fs::remove_dir_all(&tool).map_err(|cause| unwritable(&tool, cause))
        },
    )
}

/// The files of a function, as they are being gathered.
struct Program<'a> {
    build: &'a Build<'a>,
    cache: &'a Path,
    /// The top-level modules of the standard library.
    standard: BTreeSet<&'a str>,
    /// Where the requirements are installed, once an import has needed them.
    packages: Option<PathBuf>,
    /// The name and the contents of each file, each after its length in four bytes.
    packed: Vec<u8>,
    unscanned: Vec<Source>,
}

struct Source {
    name: String,
    text: String,
    /// Whether the author wrote it, so that a fault in it is worth reporting.
    is_own: bool,
}

impl Program<'_> {
    /// Packs the source, and then every top-level module that a packed file may import.
    fn gather(&mut self) -> Result<(), Diagnostic> {
        let (folder, source) = (self.build.folder(), self.build.source);
        self.add(folder, source, true)?;
        let own_name = source.file_stem().unwrap_or_default().to_string_lossy();
        let mut is_found = BTreeMap::from([(own_name.to_string(), true)]);
        while let Some(Source { name, text, is_own }) = self.unscanned.pop() {
            for import in python_imports(&text) {
                let module = import.module;
                let place =
                    || format!("`{name}:{}`", text[..import.offset].matches('\n').count() + 1);
                // `zoneinfo` looks for its data in this package.
                if module == "zoneinfo" && !is_found.contains_key("tzdata") {
                    is_found.insert("tzdata".into(), self.add_module("tzdata")?);
                }
                if self.standard.contains(module) {
                    if is_own && module != own_name && is_module(folder, module) {
                        let message = format!(
                            "{} imports `{module}`, which is both a standard module and one beside it",
                            place()
                        );
                        return Err(Diagnostic::new(message).help("rename your own module"));
                    }
                    continue;
                }
                if !is_found.contains_key(module) {
                    is_found.insert(module.into(), self.add_module(module)?);
                }
                if is_own && import.is_certain && !is_found[module] && !name.contains('/') {
                    let help = format!(
                        "put `{module}.py` beside `{}`, or list its package in a `{REQUIREMENTS}` there",
                        self.build.shown
                    );
                    return Err(Diagnostic::new(format!(
                        "{} imports `{module}`, which cannot be found",
                        place()
                    ))
                    .help(help));
                }
            }
        }
        Ok(())
    }

    /// Packs a top-level module with all that is in it. Returns whether there is one.
    fn add_module(&mut self, module: &str) -> Result<bool, Diagnostic> {
        let own = self.build.folder();
        if !is_module(own, module)
            && let Some(packages) = self.packages()?
            && self.add_from(&packages, module, false)?
        {
            return Ok(true);
        }
        self.add_from(own, module, true)
    }

    fn add_from(&mut self, root: &Path, module: &str, is_own: bool) -> Result<bool, Diagnostic> {
        let entries = fs::read_dir(root).into_iter().flatten().flatten().map(|entry| entry.path());
        let is_part = |path: &PathBuf| {
            let name = path.file_name().unwrap_or_default().to_string_lossy();
            match name.strip_prefix(module) {
                Some("") => path.is_dir(),
                Some(end) => end == ".py" || end.starts_with('.') && is_native(end),
                None => false,
            }
        };
        let found = BTreeSet::from_iter(entries.filter(is_part).flat_map(|path| files(&path)));
        found.iter().try_for_each(|file| self.add(root, file, is_own))?;
        Ok(!found.is_empty())
    }

    /// Installs the requirements, if there are any, and gives their folder.
    fn packages(&mut self) -> Result<Option<PathBuf>, Diagnostic> {
        let (folder, list) = (self.build.folder(), self.build.folder().join(REQUIREMENTS));
        if self.packages.is_some() || !list.is_file() {
            return Ok(self.packages.clone());
        }
        let text = String::from_utf8_lossy(&read(&list)?).into_owned();
        // A line may name a wheel, a folder or another list, whose content then counts too.
        let words =
            text.lines().flat_map(|line| line.split('#').take(1).flat_map(str::split_whitespace));
        let local = String::from_iter(words.map(|word| digest(&folder.join(word))));
        let title = format!("installing the packages that `{}` requires", self.build.shown);
        let packages = cached_folder(
            self.cache,
            "packages",
            &[&text, &local],
            (&title, self.build.shows_progress),
            |target| {
                let mut pip = pip_install(target);
                run(
                    pip.args(["-r", REQUIREMENTS]).current_dir(folder),
                    &format!("install `{}`", list.display()),
                    NEED,
                )
                .map(drop)
            },
        )?;
        let entries = fs::read_dir(&packages).into_iter().flatten().flatten();
        let metadata = BTreeSet::from_iter(
            entries.map(|entry| entry.path().join("METADATA")).filter(|it| it.is_file()),
        );
        metadata.iter().try_for_each(|file| self.add(&packages, file, false))?;
        self.packages = Some(packages);
        Ok(self.packages.clone())
    }

    fn add(&mut self, root: &Path, file: &Path, is_own: bool) -> Result<(), Diagnostic> {
        let mut name = file.strip_prefix(root).unwrap_or(file).to_string_lossy().into_owned();
        let too_large = || {
            let (source, limit) = (self.build.shown, show_size(PROGRAM_BYTES as u64));
            Diagnostic::new(format!(
                "with `{}`, the files that `{source}` imports pass the limit of {limit}",
                file.display()
            ))
        };
        let contents = if name.ends_with(".pyc") {
            return Ok(());
        } else if is_native(&name) {
            // The interpreter explains an import of it, which a package may well catch.
            let start = name.rfind('/').map_or(0, |slash| slash + 1);
            name = format!("{}.native", &name[..start + name[start..].find('.').unwrap_or(0)]);
            Vec::new()
        } else if file.metadata().map_or(0, |it| it.len())
            > PROGRAM_BYTES.saturating_sub(self.packed.len()) as u64
        {
            return Err(too_large());
        } else {
            read(file)?
        };
        for part in [name.as_bytes(), &contents] {
            self.packed.extend((part.len() as u32).to_le_bytes());
            self.packed.extend(part);
        }
        if name.ends_with(".py") || file == self.build.source {
            self.unscanned.push(Source {
                name,
                text: String::from_utf8_lossy(&contents).into(),
                is_own,
            });
        }
        Ok(())
    }
}

/// Whether `folder` holds a module or a regular package of this name.
fn is_module(folder: &Path, module: &str) -> bool {
    folder.join(format!("{module}.py")).is_file()
        || folder.join(module).join("__init__.py").is_file()
}

fn is_native(name: &str) -> bool {
    name.ends_with(".so") || name.ends_with(".pyd")
}
