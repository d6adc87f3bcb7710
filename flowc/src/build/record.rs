//! Remembers what a module was built from, so that its tools are started only after a change.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use serde::{Deserialize, Serialize};

use super::digest::{digest, files};
use crate::diagnostic::Diagnostic;
use crate::disk::{self, sha256, unwritable};

const RECORD: &str = "record.json";
const MODULE: &str = "module.wasm";

#[derive(Serialize, Deserialize)]
pub(crate) struct Record {
    /// What `flowc` itself puts into the module.
    recipe: String,
    module: String,
    inputs: BTreeMap<PathBuf, String>,
}

impl Record {
    /// The module that is kept in `folder`, unless it is out of date or damaged.
    pub(crate) fn current_module(folder: &Path, recipe: &str) -> Option<Vec<u8>> {
        let record: Record = serde_json::from_slice(&fs::read(folder.join(RECORD)).ok()?).ok()?;
        let module = fs::read(folder.join(MODULE)).ok()?;
        let is_current = record.recipe == recipe
            && record.module == sha256(&module)
            && record.inputs.iter().all(|(path, known)| digest(path) == *known);
        is_current.then_some(module)
    }

    /// Stores a module with its record, unless an input was edited after the build `started`.
    pub(crate) fn write(
        folder: &Path,
        recipe: String,
        module: &[u8],
        inputs: Vec<PathBuf>,
        started: SystemTime,
    ) -> Result<(), Diagnostic> {
        let inputs: BTreeMap<_, _> =
            inputs.into_iter().map(|path| (path.clone(), digest(&path))).collect();
        let meanwhile = started..=SystemTime::now();
        let mut times =
            inputs.keys().flat_map(|path| files(path)).flat_map(|file| file.metadata()?.modified());
        if times.any(|time| meanwhile.contains(&time)) {
            return Ok(());
        }
        let (record, path) =
            (Record { recipe, module: sha256(module), inputs }, folder.join(RECORD));
        disk::update(&folder.join(MODULE), module)?;
        disk::update(&path, serde_json::to_vec(&record).map_err(|cause| unwritable(&path, cause))?)
    }
}
