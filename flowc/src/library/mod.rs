//! Compiles a library's sources to a folder that needs nothing else.

mod install;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use flowcore::manifest::{FILE_NAME, Implementation, Metadata};

pub(crate) use self::install::Output;
use crate::check::check;
use crate::diagnostic::{Diagnostic, Report};
use crate::disk::unreadable;
use crate::library_format::{DEFINITION, Entry, FORMAT, Kind, Manifest, Module, SOURCES};
use crate::options::Options;
use crate::resolve::{Program, Settings, Target, resolve_library};
use crate::source::{Files, Finder, Library};
use crate::{definition, doc, review};

const REFERENCE: &str = "reference.txt";

/// Compiles a library in memory. Gives `None` if `report` has an error, or it is only checked.
pub(crate) fn build(
    folder: &Path,
    options: &Options,
    files: &dyn Files,
    report: &mut Report,
) -> Option<Output> {
    let mut finder = Finder::new(files, &options.library_dirs);
    let metadata = metadata(folder, &mut finder, report)?;
    let library = finder.add_sources(&metadata.name, folder);
    let destination = report.diagnostics.accept(destination(&library, options, files))?;
    let definitions = finder.definitions_in(&library);
    if definitions.is_empty() {
        let message =
            format!("the library `{}` has no function or flow under `{SOURCES}/`", library.name);
        report.diagnostics.report(Diagnostic::new(message));
    }
    let settings = Settings { output_dir: &destination, options, library: Some(&library.name) };
    let program = resolve_library(&definitions, &mut finder, settings, report)?;
    let checked = check(&program, &mut report.diagnostics);
    for (_, target) in program.members.values() {
        if let Target::Flow(index) = *target {
            review::part(&checked, index, options, report);
        }
    }
    if options.reviews {
        review::note_parameters(&checked.flows, report);
        return None;
    }
    if report.diagnostics.has_errors() {
        return None;
    }
    let contents = report.diagnostics.accept(gather(metadata, &library, &program, &mut finder))?;
    Some(Output { destination, contents })
}

fn metadata(folder: &Path, finder: &mut Finder, report: &mut Report) -> Option<Metadata> {
    let file = report.diagnostics.accept(finder.root(&folder.join(DEFINITION)))?;
    let tree = finder.parse(&file, report);
    let tree = report.diagnostics.accept(tree)?;
    let own_name = folder.file_name().unwrap_or_default().to_string_lossy();
    definition::read_library(&tree, &own_name, &mut report.diagnostics)
}

fn destination(
    library: &Library,
    options: &Options,
    files: &dyn Files,
) -> Result<PathBuf, Diagnostic> {
    let default = || flowcore::folders::user_libraries().map(|folder| folder.join(&library.name));
    let folder = options.output_dir.clone().or_else(default).ok_or_else(|| {
        Diagnostic::new("there is no home folder to put the library in").help("pass `-o DIR`")
    })?;
    let existing =
        Path::new(".").join(&folder).ancestors().find_map(|above| files.canonical(above).ok());
    let sources = files.canonical(&library.sources).ok();
    if existing.zip(sources).is_some_and(|(existing, sources)| existing.starts_with(sources)) {
        let message = format!("`{}` is among the library's own sources", folder.display());
        return Err(Diagnostic::new(message).help("choose another folder with `-o DIR`"));
    }
    Ok(folder)
}

/// Every file of the compiled library, by its path.
fn gather(
    metadata: Metadata,
    library: &Library,
    program: &Program,
    finder: &mut Finder,
) -> Result<BTreeMap<String, Vec<u8>>, Diagnostic> {
    let mut contents = BTreeMap::new();
    let (mut entries, mut reference) = (Vec::new(), Vec::new());
    for (definition, (file, target)) in &program.members {
        let (kind, implementation) = match target {
            Target::Function(index) => {
                (Kind::Function, Some(&program.functions[*index].implementation))
            }
            Target::Flow(_) => (Kind::Flow, None),
        };
        let mut module = None;
        if let Some(Implementation::Wasm(wasm)) = implementation {
            contents.insert(wasm.module.clone(), program.copies[&wasm.module].clone());
            module = Some(Module { file: wasm.module.clone(), sha256: wasm.sha256.clone() });
        }
        contents.insert(definition.clone(), finder.read_small(file)?);
        let source = finder.shortest_source(file);
        let path = source[library.prefix().len()..].into();
        entries.push(Entry { path, kind, definition: definition.clone(), module });
        reference.extend(doc::Entry::defined_in(file, finder).map(|entry| entry.explain()));
    }
    for (path, file) in finder.docs_in(library) {
        contents.insert(path, finder.read_small(&file)?);
    }
    contents.entry(REFERENCE.into()).or_insert(reference.join("\n").into());
    let manifest = Manifest {
        format: FORMAT,
        library: metadata,
        entries,
        files: contents.keys().cloned().collect(),
    };
    let json =
        serde_json::to_string_pretty(&manifest).map_err(|cause| unreadable(DEFINITION, cause))?;
    match contents.insert(FILE_NAME.into(), (json + "\n").into()) {
        None => Ok(contents),
        Some(_) => {
            Err(Diagnostic::new(format!("the manifest would replace `{SOURCES}/{FILE_NAME}`"))
                .help("rename that file"))
        }
    }
}
