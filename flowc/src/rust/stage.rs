//! Writes the manifests that cargo is given: one for the function and one for each path dependency.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::UNIX_EPOCH;

use toml::{Table, Value};

use super::inherit::{dependencies, detailed, patches, table_at};
use super::kit;
use super::package::Package;
use crate::build::digest::digest;
use crate::build::key;
use crate::diagnostic::Diagnostic;
use crate::disk::{self, unreadable};

const LOCK_FILE: &str = "Cargo.lock";

pub(super) struct Stage<'a> {
    pub(super) cache: &'a Path,
    /// The paths that the module depends on, beside those that cargo reports.
    pub(super) inputs: Vec<PathBuf>,
    /// The crates that were staged. The function's own comes first.
    pub(super) crates: Vec<Staged>,
    /// The folder that the kit was unpacked in, if it is used.
    pub(super) kit: Option<PathBuf>,
}

pub(super) struct Staged {
    /// The crate's real folder, where its author keeps it.
    pub(super) folder: PathBuf,
    pub(super) original: PathBuf,
    pub(super) rewritten: PathBuf,
    /// What stands for `folder` in the module, as in the message of a panic.
    pub(super) alias: String,
}

impl<'a> Stage<'a> {
    pub(super) fn new(cache: &'a Path) -> Stage<'a> {
        Stage { cache, inputs: Vec::new(), crates: Vec::new(), kit: None }
    }

    /// Makes `folder` a workspace that builds the function, and gives its manifest's path. `root`
    /// takes the place of the file that the crate starts from.
    pub(super) fn function(
        &mut self,
        mut package: Package,
        root: Option<&Path>,
        folder: &Path,
    ) -> Result<PathBuf, Diagnostic> {
        // A lone source has no lock file, so one beside it belongs to another crate.
        let locks = [&package.folder, &package.workspace_folder].map(|dir| dir.join(LOCK_FILE));
        let locks = if package.is_lone() { &[] } else { &locks[..] };
        self.inputs.extend_from_slice(locks);
        let lock = folder.join(LOCK_FILE);
        match locks.iter().find(|lock| lock.is_file()) {
            Some(own) => disk::update(
                &lock,
                fs::read(own).map_err(|cause| unreadable(own.display(), cause))?,
            )?,
            None => disk::update(&lock, kit::LOCK_FILE)?,
        }

        if root.is_some() {
            table_at(&mut package.manifest, "dependencies").entry(kit::NAME).or_insert("*".into());
        }
        // Cargo would take an older build of another crate of this name for this one.
        let moment = UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos();
        self.rewrite(&mut package, folder, String::new(), &moment.to_string())?;
        let name =
            package.get("package", "name").and_then(Value::as_str).unwrap_or_default().to_owned();
        let manifest = &mut package.manifest;
        if let Some(root) = root {
            table_at(manifest, "lib").insert("path".into(), text(root)?);
        }
        if package.checks_overflow {
            // It is set for this crate alone, so that dependencies are still built once for all.
            let packages = table_at(table_at(table_at(manifest, "profile"), "release"), "package");
            table_at(packages, &name).insert("overflow-checks".into(), true.into());
        }
        table_at(manifest, "lib").insert("crate-type".into(), vec!["cdylib"].into());
        table_at(manifest, "workspace");
        if let Some(kit) = &self.kit {
            // The patch serves dependencies from git, whose manifests are not rewritten.
            let patch = table_at(table_at(table_at(manifest, "patch"), "crates-io"), kit::NAME);
            *patch = Table::from_iter([("path".into(), text(kit)?)]);
        }
        write(manifest, folder)
    }

    /// Gives the folder that stands in for the path dependency in `folder`.
    fn dependency(&mut self, folder: &Path) -> Result<PathBuf, Diagnostic> {
        let folder =
            fs::canonicalize(folder).map_err(|cause| unreadable(folder.display(), cause))?;
        let staged = self.cache.join("dependencies").join(key(&[&folder]));
        if self.crates.iter().any(|known| known.rewritten.starts_with(&staged)) {
            return Ok(staged);
        }
        let mut package = Package::in_folder(&folder, &mut self.inputs)?;
        package.manifest.remove("patch");
        let name =
            package.get("package", "name").and_then(Value::as_str).unwrap_or_default().into();
        // Cargo goes by times, and so misses a file that is replaced by an older one.
        let contents = digest(package.root.parent().unwrap_or(&folder));
        self.rewrite(&mut package, &staged, name, &contents)?;
        let is_macro = |kinds: &Value| {
            kinds.as_array().is_some_and(|kinds| kinds.contains(&"proc-macro".into()))
        };
        table_at(&mut package.manifest, "lib")
            .retain(|key, kinds| key != "crate-type" || is_macro(kinds));
        write(&package.manifest, &staged)?;
        Ok(staged)
    }

    /// Makes the manifest work from `folder`. Cargo compiles the crate again when `mark` changes.
    fn rewrite(
        &mut self,
        package: &mut Package,
        folder: &Path,
        alias: String,
        mark: &str,
    ) -> Result<(), Diagnostic> {
        self.crates.push(Staged {
            folder: package.folder.clone(),
            original: package.manifest_path.clone(),
            rewritten: folder.join("Cargo.toml"),
            alias,
        });
        let mut script = Value::from(false);
        if !package.is_lone() {
            mirror(&package.folder, folder).map_err(|cause| disk::unwritable(folder, cause))?;
            let named = package.get("package", "build");
            let path = package.folder.join(named.and_then(Value::as_str).unwrap_or("build.rs"));
            if named != Some(&script) && path.is_file() {
                // A build script need not say what it reads.
                self.inputs.push(package.folder.clone());
                script = text(&path)?;
            }
            self.inputs.push(path);
        }
        let manifest = &mut package.manifest;
        table_at(manifest, "package").insert("build".into(), script);
        let lib = table_at(manifest, "lib");
        lib.insert("path".into(), text(&package.root)?);
        if let Some(kinds) = lib.remove("crate_type") {
            lib.insert("crate-type".into(), kinds);
        }
        table_at(manifest, "features").insert(format!("flowc-{mark}"), Value::Array(Vec::new()));
        dependencies(manifest).try_for_each(|one| self.redirect(one, &package.manifest_path))?;
        patches(manifest).try_for_each(|one| self.redirect(one, &package.manifest_path))
    }

    /// The kit is always the one that `flowc` carries: its name on crates.io is not ours.
    fn redirect(
        &mut self,
        (name, dependency): (&String, &mut Value),
        manifest: &Path,
    ) -> Result<(), Diagnostic> {
        let mut details = detailed(dependency);
        let field = |key| details.get(key).and_then(Value::as_str);
        let folder = match field("path") {
            _ if field("package").unwrap_or(name) == kit::NAME => self.unpack_kit()?,
            Some(path) => {
                let folder = manifest.parent().unwrap_or(manifest).join(path);
                if !folder.join("Cargo.toml").is_file() {
                    return Err(missing_dependency(manifest, name, path, &folder));
                }
                self.dependency(&folder)?
            }
            None => return Ok(()),
        };
        details.retain(|key, _| !["git", "branch", "tag", "rev", "registry"].contains(&key));
        details.insert("path".into(), text(&folder)?);
        *dependency = details.into();
        Ok(())
    }

    fn unpack_kit(&mut self) -> Result<PathBuf, Diagnostic> {
        let folder = self.cache.join(format!("{}-{}", kit::NAME, kit::digest()));
        for (path, text) in kit::files() {
            disk::update(&folder.join(path), text)?;
        }
        Ok(self.kit.insert(folder).clone())
    }
}

fn missing_dependency(manifest: &Path, name: &str, path: &str, folder: &Path) -> Diagnostic {
    let fault = if folder.exists() { "has no `Cargo.toml`" } else { "does not exist" };
    Diagnostic::new(format!(
        "in `{}`, `{name}.path` is `{path}`, which {fault}",
        manifest.display()
    ))
    .help("the path of a dependency starts from the folder of the file that names it")
}

fn write(manifest: &Table, folder: &Path) -> Result<PathBuf, Diagnostic> {
    let path = folder.join("Cargo.toml");
    disk::update(&path, manifest.to_string()).map(|()| path)
}

fn text(path: &Path) -> Result<Value, Diagnostic> {
    let refusal = || Diagnostic::new(format!("cargo needs `{}` to be UTF-8", path.display()));
    path.to_str().map(Value::from).ok_or_else(refusal)
}

/// Links what is in `from` into `to`, for code that looks for files beside its manifest.
#[cfg(unix)]
fn mirror(from: &Path, to: &Path) -> std::io::Result<()> {
    fs::create_dir_all(to)?;
    for old in fs::read_dir(to)?.flatten().filter(|entry| entry.path().is_symlink()) {
        fs::remove_file(old.path())?;
    }
    for entry in fs::read_dir(from)?.flatten() {
        let (name, link) = (entry.file_name(), to.join(entry.file_name()));
        let is_cargos = ["Cargo.toml", LOCK_FILE, "target"].iter().any(|own| name == *own);
        if !is_cargos && !name.as_encoded_bytes().starts_with(b".") && !link.exists() {
            std::os::unix::fs::symlink(entry.path(), link)?;
        }
    }
    Ok(())
}

#[cfg(not(unix))]
fn mirror(_: &Path, _: &Path) -> std::io::Result<()> {
    Ok(())
}
