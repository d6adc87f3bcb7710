//! Finds and reads the Cargo manifest that a Rust source belongs to.

use std::fs;
use std::path::{Path, PathBuf};

use toml::{Table, Value};

use super::inherit::inherit;
use crate::diagnostic::Diagnostic;
use crate::disk::unreadable;

const CARGO: &str = "Cargo.toml";
/// The names of a Cargo manifest, in the order to try. Functions with the JSON interface often have
/// the first.
const MANIFESTS: [&str; 2] = ["function.toml", CARGO];

/// The manifest for a source that has none.
const LONE: &str = r#"
package = { name = "function", edition = "2024" }
dependencies = { flowkit = "*", serde = { version = "1", features = ["derive"] } }
"#;

/// A crate, with all that it inherits from a workspace written out.
pub(super) struct Package {
    pub(super) manifest: Table,
    /// The manifest's path or, for a source with no manifest, the source's.
    pub(super) manifest_path: PathBuf,
    pub(super) folder: PathBuf,
    /// The file that the crate starts from.
    pub(super) root: PathBuf,
    /// The folder of the crate's workspace, or else the crate's own.
    pub(super) workspace_folder: PathBuf,
    /// Whether an integer overflow in the crate's own code is a panic.
    pub(super) checks_overflow: bool,
}

/// Whether a file that could be a definition is meant for cargo instead.
pub(crate) fn is_cargo_manifest(name: &str, read: impl FnOnce() -> Option<Vec<u8>>) -> bool {
    let is_one = |bytes: Vec<u8>| {
        let table = str::from_utf8(&bytes).ok().and_then(|text| text.parse::<Table>().ok());
        table.is_some_and(|table| table.contains_key("package") || table.contains_key("workspace"))
    };
    MANIFESTS.contains(&name.rsplit('/').next().unwrap_or(name)) && read().is_some_and(is_one)
}

impl Package {
    /// Looks from the source's folder up to the definition's. Adds to `inputs` each path whose
    /// content, or absence, had a say.
    pub(super) fn of(
        source: &Path,
        definition: &Path,
        inputs: &mut Vec<PathBuf>,
    ) -> Result<Package, Diagnostic> {
        let own_folder = source.parent().unwrap_or(source);
        let below = own_folder.ancestors().take_while(|folder| !definition.starts_with(folder));
        let levels = (below.count() + 1).max(if source.ends_with("src/lib.rs") { 2 } else { 1 });
        let folders = own_folder.ancestors().take(levels);
        for path in folders.flat_map(|folder| MANIFESTS.map(|name| folder.join(name))) {
            let Some(mut package) = Package::read(&path, inputs)? else { continue };
            inputs.push(package.root.clone());
            let root = fs::canonicalize(package.root.parent().unwrap_or(&package.folder));
            if !package.root.is_file() {
                package.root = source.into();
            } else if !root.is_ok_and(|folder| source.starts_with(folder)) {
                continue;
            }
            return Ok(package);
        }
        Ok(Package {
            manifest: LONE.parse().expect("it is valid TOML"),
            manifest_path: source.into(),
            folder: own_folder.into(),
            root: source.into(),
            workspace_folder: own_folder.into(),
            checks_overflow: false,
        })
    }

    /// The path dependency in a canonical `folder`.
    pub(super) fn in_folder(
        folder: &Path,
        inputs: &mut Vec<PathBuf>,
    ) -> Result<Package, Diagnostic> {
        let missing = || {
            Diagnostic::new(format!("`{}` has no `{CARGO}` with a `[package]`", folder.display()))
        };
        Package::read(&folder.join(CARGO), inputs)?.ok_or_else(missing)
    }

    pub(super) fn is_lone(&self) -> bool {
        self.manifest_path == self.root
    }

    pub(super) fn get(&self, table: &str, key: &str) -> Option<&Value> {
        self.manifest.get(table)?.get(key)
    }

    fn read(path: &Path, inputs: &mut Vec<PathBuf>) -> Result<Option<Package>, Diagnostic> {
        let manifest = read_table(path, inputs)?;
        let Some(mut manifest) =
            manifest.filter(|table| table.get("package").is_some_and(Value::is_table))
        else {
            return Ok(None);
        };
        let folder = path.parent().unwrap_or(path);
        let (workspace_folder, workspace) = workspace(&manifest, folder, inputs)?;
        let checks =
            workspace.get("profile").and_then(|it| it.get("release")?.get("overflow-checks"));
        let checks_overflow = checks.and_then(Value::as_bool).unwrap_or(false);
        inherit(&mut manifest, &workspace, &workspace_folder)
            .map_err(|cause| unreadable(path.display(), cause))?;
        let root = manifest.get("lib").and_then(|lib| lib.get("path")?.as_str());
        let root = folder.join(root.unwrap_or("src/lib.rs")).components().collect();
        let (manifest_path, folder) = (path.into(), folder.into());
        Ok(Some(Package {
            manifest,
            manifest_path,
            folder,
            root,
            workspace_folder,
            checks_overflow,
        }))
    }
}

/// The folder and manifest of the workspace around a package. Without one, the package's own.
fn workspace(
    manifest: &Table,
    folder: &Path,
    inputs: &mut Vec<PathBuf>,
) -> Result<(PathBuf, Table), Diagnostic> {
    let named = manifest["package"].get("workspace").and_then(Value::as_str);
    let above = folder.ancestors().skip(1).map(Path::to_path_buf);
    let candidates = named.map(|named| folder.join(named)).into_iter().chain(above);
    for candidate in candidates.filter(|_| !manifest.contains_key("workspace")) {
        let Some(table) = read_table(&candidate.join(CARGO), inputs)? else { continue };
        let Some(workspace) = table.get("workspace") else { continue };
        let excluded = workspace.get("exclude").and_then(Value::as_array).into_iter().flatten();
        if !excluded.flat_map(Value::as_str).any(|path| folder.starts_with(candidate.join(path))) {
            return Ok((candidate, table));
        }
    }
    Ok((folder.into(), manifest.clone()))
}

fn read_table(path: &Path, inputs: &mut Vec<PathBuf>) -> Result<Option<Table>, Diagnostic> {
    inputs.push(path.into());
    if !path.is_file() {
        return Ok(None);
    }
    let text = fs::read_to_string(path).map_err(|cause| unreadable(path.display(), cause))?;
    text.parse().map(Some).map_err(|cause: toml::de::Error| {
        unreadable(path.display(), "it is not valid TOML").quoting(cause.to_string())
    })
}
