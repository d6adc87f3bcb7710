use super::{Outline, python_imports};
use crate::definition::Language::{self, JavaScript, Python, Rust};

/// The function that a file called `f` stands for, as `export(name: type = default, …)`.
fn chosen(text: &str, language: Language) -> String {
    let outline = Outline::of_source(text, language);
    let Ok(function) = outline.choose(None, "f", "f") else { return "refused".into() };
    let parameters = function.parameters.iter().map(|it| {
        let types = if it.types.is_any() { String::new() } else { format!(": {}", it.types) };
        format!(
            "{}{types}{}",
            it.name,
            String::from_iter(it.default.iter().map(|it| format!(" = {it}")))
        )
    });
    format!("{}({})", function.export, Vec::from_iter(parameters).join(", "))
}

const CASES: &[(Language, &str, &str)] = &[
    (Python, "def f(a, b): pass", "f(a, b)"),
    (Python, "'''\ndef f(no): pass\n'''\n# def f(no)\ndef g(a): pass\ndef _h(b): pass", "g(a)"),
    (Python, "def g(a): pass\ndef h(b): pass", "refused"),
    (
        Python,
        "class C:\n  def f(self): pass\n@cache\ndef g[T](\n a: dict[str, int], # c\n b: int | None = None,\n): pass",
        "g(a: object, b: number = null)",
    ),
    (
        Python,
        "def f(a: int | str, /, b='x,)', c=-1.5, d=[1, True], *rest, e=1): pass",
        r#"f(a, b = "x,)", c = -1.5, d = [1,true])"#,
    ),
    (Python, "def f(a, b=re.compile('x'), c=2): pass", "f(a)"),
    (Python, "def f(a, b='x' 'y'): pass", "f(a)"),
    (Python, "def f(a): pass\ndef f(b): pass", "f(b)"),
    (Python, "def f(a, *, b): pass", "refused"),
    (Python, "async def f(a): pass", "refused"),
    (JavaScript, "function g(x) {}\nexport function h(a, b = 'x') {}", r#"h(a, b = "x")"#),
    (JavaScript, "export default ({ a, b }, [c]) => a", "default(input1, input2)"),
    (JavaScript, "export default function g(a, ...rest) {}\nexport const h = b => b", "default(a)"),
    (
        JavaScript,
        "const r = /[/{']/, s = `${`{`}${'}'}`; /* function f(no) {} */ const f = (a) => a / 2 / 3",
        "f(a)",
    ),
    (JavaScript, "function g(a) {}\nfunction h(b) {}\nexport { h }", "h(b)"),
    (JavaScript, "function g(a) {}\nfunction h(b) {}\nexport default g;", "g(a)"),
    (JavaScript, "function g(a) {}\nmodule.exports = function (b) {}", "default(b)"),
    (JavaScript, "function g(a) {}\nexports.h = (b) => b", "h(b)"),
    (JavaScript, "export async function f(a) {}", "refused"),
    (
        Rust,
        "fn g<'a>(mut a: &'a str, b: Map<u8, (u8, u8)>, (c, d): (u8, u8), e: u64) {}",
        "g(a: string, b, input3, e: number)",
    ),
    (
        Rust,
        "const C: char = '{'; /* /* */ fn f(no: u8) {} */ fn g(a: A) { r#\"\"}\"# } pub fn h(b: B) {}",
        "h(b)",
    ),
    (Rust, "pub fn f(a: A) {} fn g(b: B) {} flowkit::export!(g); #[test] fn t() {}", "g(b)"),
];

#[test]
fn the_function_and_its_parameters_are_found() {
    for (language, text, expected) in CASES {
        assert_eq!(chosen(text, *language), *expected, "{text}");
    }
}

#[test]
fn no_part_of_a_source_is_a_panic_in_any_language() {
    for (_, text, _) in CASES {
        let text = text.replace('x', "\\é");
        for (cut, _) in text.char_indices() {
            for part in [&text[..cut], &text[cut..]] {
                let functions =
                    [Python, JavaScript, Rust].map(|it| Outline::of_source(part, it).0.len());
                assert!(functions.iter().sum::<usize>() + python_imports(part).len() <= part.len());
            }
        }
    }
}

#[test]
fn python_imports_are_listed() {
    let text = "import a.b as c, \\\n d\nfrom e.f import (g,\n h)\nfrom . import i\ntry: import j\nexcept E:\n  raise X from k\nimport_module('l.m')";
    let found = python_imports(text).into_iter().map(|it| (it.module, it.is_certain));
    assert_eq!(
        Vec::from_iter(found),
        [("a", true), ("d", true), ("e", true), ("j", false), ("l", false)]
    );
}
