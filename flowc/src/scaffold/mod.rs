//! `flowc new`: a small project that works, with a test.

mod name;

use std::io::ErrorKind;
use std::path::Path;
use std::{env, fs};

use clap::ValueEnum;

use crate::diagnostic::Diagnostic;
use crate::disk::{self, unwritable};
use crate::library_format::{DEFINITION, SOURCES};
use crate::rust::kit;
use crate::source::EXTENSIONS;

#[derive(Clone, Copy, ValueEnum)]
pub(crate) enum Kind {
    /// A flow of steps
    Flow,
    /// A function, and a flow that runs it
    Function,
    /// A library with a function and a flow
    Lib,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub(crate) enum Lang {
    Rust,
    #[value(alias = "py")]
    Python,
    #[value(alias = "js")]
    Javascript,
}

impl Lang {
    /// The path of a new function's source in its folder.
    fn source(self, name: &str) -> String {
        match self {
            Lang::Rust => "src/lib.rs".into(),
            Lang::Python => format!("{name}.py"),
            Lang::Javascript => format!("{name}.js"),
        }
    }
}

/// The files of a new project, each as its path and its text.
type Files = Vec<(String, String)>;

const IGNORED: &str = "target/\nnode_modules/\n__pycache__/\n*.wasm\nmanifest.json\n";

/// The input and the output of a new flow's test.
const ORDERS: &str = "region,quantity,price\nnorth,2,10\nsouth,1,50\nnorth,3,5\n";
const SALES: &str = "region,sales\nsouth,50\nnorth,35\n";

macro_rules! template {
    ($path:literal, $name:expr) => {
        include_str!(concat!("templates/", $path, ".in"))
            .replace("{{name}}", $name)
            .replace("{{rust_name}}", &name::in_rust($name))
    };
}

/// Makes the folder `name` in the working folder. Gives what to tell the user.
pub(crate) fn create(kind: Kind, name: &str, lang: Lang) -> Result<String, Diagnostic> {
    name::check(kind, name, lang)?;
    let source = lang.source(name);
    let (mut files, next) = match kind {
        Kind::Flow => (
            flow("", template!("flow/root.toml", name), ORDERS, SALES),
            format!("edit {name}/root.toml, then: flowc run {name} < {name}/test.stdin"),
        ),
        // A flow in its folder would be taken for the library's entry.
        Kind::Function if is_in_library() => {
            (function("", name, lang), format!("edit {name}/{source}, then compile the library"))
        }
        Kind::Function if lang != Lang::Rust => {
            let root = template!("script/root.toml", name).replace("{{source}}", &source);
            let mut files = flow(
                "",
                root,
                "{\"id\":1,\"city\":\"Lima\"}\n{}\n",
                "{\"id\":1,\"city\":\"Lima\",\"fields\":2}\n",
            );
            files.push((
                source.clone(),
                match lang {
                    Lang::Python => template!("script/record.py", name),
                    _ => template!("script/record.js", name),
                },
            ));
            (files, format!("edit {name}/{source}, then: flowc run {name} < {name}/test.stdin"))
        }
        Kind::Function => {
            let trial =
                flow("", template!("function/root.toml", name), "world\n", "HELLO\nWORLD\n");
            (
                [function("", name, lang), trial].concat(),
                format!("edit {name}/src/lib.rs, then: flowc run {name}"),
            )
        }
        Kind::Lib => (
            library(name, lang),
            format!("install it and try it with: flowc {name} && flowc run {name}/example"),
        ),
    };
    files.push((".gitignore".into(), IGNORED.into()));
    write(name, &files)?;
    Ok(format!("made {name}/; {next}"))
}

fn flow(folder: &str, root: String, input: &str, output: &str) -> Files {
    let files = [("root.toml", &*root), ("test.stdin", input), ("expected.stdout", output)];
    files.map(|(path, text)| (format!("{folder}{path}"), text.into())).into()
}

/// A function that puts text in capitals, with its definition.
fn function(folder: &str, name: &str, lang: Lang) -> Files {
    let source = lang.source(name);
    let definition = template!("function/definition.toml", name).replace("{{source}}", &source);
    let definition = (format!("{folder}{name}.toml"), definition);
    let source = format!("{folder}{source}");
    match lang {
        Lang::Python => return vec![definition, (source, template!("script/text.py", name))],
        Lang::Javascript => return vec![definition, (source, template!("script/text.js", name))],
        Lang::Rust => {}
    }
    let own = [
        definition,
        (format!("{folder}Cargo.toml"), template!("function/Cargo.toml", name)),
        (source, template!("function/lib.rs", name)),
    ];
    let kit =
        kit::files().into_iter().map(|(path, text)| (format!("{folder}.flowkit/{path}"), text));
    own.into_iter().chain(kit).collect()
}

fn library(name: &str, lang: Lang) -> Files {
    let own = vec![
        ("lib.toml".into(), template!("lib/lib.toml", name)),
        ("src/greet.toml".into(), template!("lib/greet.toml", name)),
    ];
    let example =
        flow("example/", template!("lib/example.toml", name), "world\n", "HELLO, WORLD\n");
    [own, function("src/shout/", "shout", lang), example].concat()
}

fn is_in_library() -> bool {
    let is_sources =
        |folder: &Path| folder.ends_with(SOURCES) && folder.with_file_name(DEFINITION).is_file();
    env::current_dir().is_ok_and(|folder| folder.ancestors().any(is_sources))
}

fn write(name: &str, files: &Files) -> Result<(), Diagnostic> {
    let exists = |path: &str| {
        Diagnostic::new(format!("`{path}` already exists")).help("choose another name")
    };
    // Such a file would be found before the folder.
    if let Some(rival) =
        EXTENSIONS.iter().map(|end| format!("{name}.{end}")).find(|path| Path::new(path).exists())
    {
        return Err(exists(&rival));
    }
    let folder = Path::new(name);
    fs::create_dir(folder).map_err(|cause| match cause.kind() {
        ErrorKind::AlreadyExists => exists(name),
        _ => unwritable(folder, cause),
    })?;
    let written = files.iter().try_for_each(|(path, text)| disk::update(&folder.join(path), text));
    // Half a project would stand in the way of a second attempt.
    written.inspect_err(|_| drop(fs::remove_dir_all(folder)))
}
