//! The names that a new project may have.

use super::{Kind, Lang};
use crate::diagnostic::Diagnostic;

const MAX_LENGTH: usize = 64;

const RUST_KEYWORDS: &str = "abstract as async await become box break const continue crate do dyn \
    else enum extern false final fn for gen if impl in let loop macro match mod move mut override \
    priv pub ref return self static struct super trait true try type typeof unsafe unsized use \
    virtual where while yield";
const PYTHON_KEYWORDS: &str = "and as assert async await break class continue def del elif else \
    except finally for from global if import in is lambda nonlocal not or pass raise return try \
    while with yield";
const JAVASCRIPT_KEYWORDS: &str = "arguments await break case catch class const continue debugger \
    default delete do else enum eval export extends false finally for function if implements import \
    in instanceof interface let new null package private protected public return static super switch \
    this throw true try typeof var void while with yield";
/// The names with which a new function's definition, process or crate would collide with another.
const TAKEN: &str = "cargo lib manifest root input output readline stdout \
    alloc core flowkit main proc_macro rmp serde serde_core serde_derive std test";

pub(super) fn check(kind: Kind, name: &str, lang: Lang) -> Result<(), Diagnostic> {
    let is_in = |words: &str| words.split(' ').any(|word| word == in_rust(name));
    let (keywords, language) = match lang {
        Lang::Rust => (RUST_KEYWORDS, "Rust"),
        Lang::Python => (PYTHON_KEYWORDS, "Python"),
        Lang::Javascript => (JAVASCRIPT_KEYWORDS, "JavaScript"),
    };
    let is_allowed = |c: char| c.is_ascii_alphanumeric() || "-_".contains(c);
    let fault =
        if !name.starts_with(|c: char| c.is_ascii_alphabetic()) || !name.chars().all(is_allowed) {
            "a name starts with a letter, and has only letters, digits, `-` and `_`".into()
        } else if name.len() > MAX_LENGTH {
            format!("a name has at most {MAX_LENGTH} characters")
        } else {
            match kind {
                Kind::Function if is_in(keywords) => format!("it is a keyword of {language}"),
                Kind::Function if is_in(TAKEN) => {
                    "a file, process or crate of the new project has that name".into()
                }
                Kind::Lib if name == "flowstdlib" => "it is the built-in library's".into(),
                _ => return Ok(()),
            }
        };
    Err(Diagnostic::new(format!("cannot use the name `{name}`: {fault}")))
}

/// Turns a project's name into a Rust name, in snake case.
pub(super) fn in_rust(name: &str) -> String {
    let words = name.split(['-', '_']).filter(|word| !word.is_empty());
    Vec::from_iter(words).join("_").to_ascii_lowercase()
}
