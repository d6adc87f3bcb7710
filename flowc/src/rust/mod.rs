//! Builds a Rust function to the module beside its source.
//!
//! Cargo never gets the author's own manifest. It gets a rewritten one in the cache, so that it
//! leaves nothing in the source folder and finds the kit that `flowc` carries.

mod cargo;
mod digest;
mod inherit;
pub(crate) mod kit;
mod package;
mod progress;
mod record;
mod stage;

use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use self::package::Package;
pub(crate) use self::package::is_cargo_manifest;
use self::progress::Progress;
use self::record::Record;
use self::stage::Stage;
use crate::diagnostic::Diagnostic;
use crate::disk::{self, sha256, unreadable, unwritable};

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
}

impl Build<'_> {
    /// Brings the module up to date. Gives Rust's warnings, if it had to be built.
    pub(crate) fn run(&self) -> Result<String, Diagnostic> {
        let cache = flowcore::folders::cache().ok_or_else(|| {
            Diagnostic::new("there is no folder to build in").help("set HOME or XDG_CACHE_HOME")
        })?;
        let cache = cache.join("rust");
        let package = Package::of(self.source, self.definition, &mut Vec::new())?;
        let folder = cache.join("functions").join(key(&[self.source, &package.manifest_path]));
        let (module, warnings) = match Record::current_module(&folder) {
            Some(module) => (module, String::new()),
            None => self.build(&cache, &folder)?,
        };
        disk::update(self.module, module)?;
        Ok(warnings)
    }

    fn build(&self, cache: &Path, folder: &Path) -> Result<(Vec<u8>, String), Diagnostic> {
        let progress = Progress::start(self.shown, self.shows_progress);
        let _lock = lock(cache, &progress)?;
        if let Some(module) = Record::current_module(folder) {
            return Ok((module, String::new()));
        }
        // All is read after this moment, so that an edit during the build is noticed.
        let started = SystemTime::now();
        let mut stage = Stage::new(cache);
        let package = Package::of(self.source, self.definition, &mut stage.inputs)?;
        let (source_folder, manifest) = (package.folder.clone(), package.manifest_path.clone());
        let staged = stage.function(package, &folder.join("package"))?;
        let built = cargo::build(&stage, &staged, &source_folder, self.shown, &progress)?;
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
        stage.inputs.extend(built.sources.into_iter().flat_map(|used| outside(cache, used)));
        Record::write(folder, &module, stage.inputs, started)?;
        Ok((module, built.warnings))
    }
}

/// What a path stands for outside the cache: nothing if it was generated there.
fn outside(cache: &Path, path: PathBuf) -> Option<PathBuf> {
    if !path.starts_with(cache) {
        return Some(path);
    }
    let (cache, real) = (fs::canonicalize(cache).ok()?, fs::canonicalize(path).ok()?);
    (!real.starts_with(cache)).then_some(real)
}

/// A folder name that stands for these paths.
pub(crate) fn key(paths: &[&Path]) -> String {
    let paths: Vec<_> = paths.iter().map(|path| path.as_os_str().as_encoded_bytes()).collect();
    sha256(paths.join(&0))[..16].into()
}

/// Locks the cache. Crates of one name share an output file, so a build holds the lock until it has
/// taken its module.
fn lock(cache: &Path, progress: &Progress) -> Result<File, Diagnostic> {
    let path = cache.join("lock");
    let attempt = || {
        fs::create_dir_all(cache)?;
        let file = File::create(&path)?;
        match file.try_lock() {
            Err(TryLockError::WouldBlock) => {
                progress.waiting();
                file.lock()?;
            }
            other => other?,
        }
        std::io::Result::Ok(file)
    };
    attempt().map_err(|cause| unwritable(&path, cause).help("XDG_CACHE_HOME chooses another cache"))
}
