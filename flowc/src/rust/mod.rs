//! Builds a Rust function to the module beside its source.
//!
//! Cargo never gets the author's own manifest. It gets a rewritten one in the cache, so that it
//! leaves nothing in the source folder and finds the kit that `flowc` carries.

mod bindgen;
mod cargo;
mod inherit;
pub(crate) mod kit;
mod package;
mod stage;

use std::fs;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use self::package::Package;
pub(crate) use self::package::is_cargo_manifest;
use self::stage::Stage;
use crate::build::{self, Progress, Record, key, lock};
use crate::diagnostic::Diagnostic;
use crate::disk::{self, unreadable};

/// One function to build.
pub(crate) struct Build<'a> {
    /// The `.rs` file, in a canonical folder.
    pub(crate) source: &'a Path,
    /// The definition that names the source, also in a canonical folder.
    pub(crate) definition: &'a Path,
    /// What messages call the source.
    pub(crate) shown: &'a str,
    pub(crate) shows_progress: bool,
    /// Where the module goes.
    pub(crate) module: &'a Path,
    /// Whether the source has no definition.
    pub(crate) is_bare: bool,
    /// The function to export, for a source that exports none itself.
    pub(crate) unexported: Option<&'a str>,
}

impl Build<'_> {
    /// Brings the module up to date. Gives Rust's warnings, if it had to be built.
    pub(crate) fn run(&self) -> Result<String, Diagnostic> {
        let cache = build::cache("rust")?;
        let package = Package::of(self.source, self.definition, &mut Vec::new())?;
        let folder = cache.join("functions").join(key(&[self.source, &package.manifest_path]));
        let (module, warnings) = match Record::current_module(&folder, &self.recipe()) {
            Some(module) => (module, String::new()),
            None => self.build(&cache, &folder)?,
        };
        disk::update(self.module, module)?;
        Ok(warnings)
    }

    fn build(&self, cache: &Path, folder: &Path) -> Result<(Vec<u8>, String), Diagnostic> {
        let progress = Progress::start(self.shown, self.shows_progress);
        // Crates of one name share an output file, so the lock is held until the module is taken.
        let _lock = lock(cache, &progress)?;
        if let Some(module) = Record::current_module(folder, &self.recipe()) {
            return Ok((module, String::new()));
        }
        // All is read after this moment, so that an edit during the build is noticed.
        let started = SystemTime::now();
        let mut stage = Stage::new(cache);
        let mut package = Package::of(self.source, self.definition, &mut stage.inputs)?;
        package.checks_overflow |= self.is_bare && package.is_lone();
        let root = self.unexported.map(|name| exporter(self.source, name, folder)).transpose()?;
        let (source_folder, manifest) = (package.folder.clone(), package.manifest_path.clone());
        let staged = stage.function(package, root.as_deref(), &folder.join("package"))?;
        let built = cargo::build(&stage, &staged, &source_folder, self.shown, &progress, true)?;
        let source = fs::canonicalize(self.source).ok();
        if !built.sources.iter().any(|used| fs::canonicalize(used).ok() == source) {
            let (source, manifest) = (self.shown, manifest.display());
            return Err(Diagnostic::new(format!(
                "`{source}` is not a part of the crate that `{manifest}` describes"
            ))
            .help("name it as the `path` under `[lib]` there, or move it to a folder of its own"));
        }
        let module =
            fs::read(&built.module).map_err(|cause| unreadable(built.module.display(), cause))?;
        bindgen::refuse(&module, &staged.with_file_name("Cargo.lock"), &built.crates, self.shown)?;
        stage.inputs.extend(built.sources.into_iter().flat_map(|used| outside(cache, used)));
        Record::write(folder, self.recipe(), &module, stage.inputs, started)?;
        Ok((module, built.warnings))
    }

    fn recipe(&self) -> String {
        let choices = (cargo::PROFILE, self.is_bare, self.unexported);
        format!("{} {} {choices:?}", env!("CARGO_PKG_VERSION"), kit::digest())
    }
}

/// Writes a crate root in `folder` that exports the function `name` of `source`, and gives its path.
fn exporter(source: &Path, name: &str, folder: &Path) -> Result<PathBuf, Diagnostic> {
    let text = fs::read_to_string(source).map_err(|cause| unreadable(source.display(), cause))?;
    // Only a module may have inner attributes, but its private items would be out of reach.
    let start = match text.lines().any(|line| line.starts_with("//!") || line.starts_with("#![")) {
        true => format!("#[path = {source:?}]\npub mod source;\nuse source::{name};"),
        false => format!("include!({source:?});"),
    };
    let path = folder.join("exporter.rs");
    disk::update(&path, format!("{start}\nflowkit::export!({name});\n")).map(|()| path)
}

/// What a path stands for outside the cache: nothing if it was generated there.
fn outside(cache: &Path, path: PathBuf) -> Option<PathBuf> {
    if !path.starts_with(cache) {
        return Some(path);
    }
    let (cache, real) = (fs::canonicalize(cache).ok()?, fs::canonicalize(path).ok()?);
    (!real.starts_with(cache)).then_some(real)
}
