//! Reads Rust source as tokens, so that comments and strings never count as imports.

use std::path::Path;

use proc_macro2::{Delimiter, TokenStream, TokenTree};

/// The tokens of one item, without its attributes and visibility.
pub(crate) type Item = Vec<TokenTree>;

/// A path such as `crate::a::B`, or a lone name.
pub(crate) struct UsedPath {
    pub segments: Vec<String>,
    /// The name that a `use` gives it: the word after `as`, or else its last segment.
    pub alias: String,
}

pub(crate) fn read(file: &Path) -> TokenStream {
    let text = std::fs::read_to_string(file);
    text.unwrap_or_else(|error| panic!("{}: {error}", file.display())).parse().unwrap()
}

/// Returns the text of the word or sign at `index`, which is empty for any other token.
pub(crate) fn word(tokens: &[TokenTree], index: usize) -> String {
    match tokens.get(index) {
        Some(token @ (TokenTree::Ident(_) | TokenTree::Punct(_))) => token.to_string(),
        _ => String::new(),
    }
}

/// Returns what is inside a pair of braces.
pub(crate) fn braced(token: &TokenTree) -> Option<TokenStream> {
    match token {
        TokenTree::Group(group) if group.delimiter() == Delimiter::Brace => Some(group.stream()),
        _ => None,
    }
}

/// Splits a module into its items, and leaves out those under `#[cfg(test)]`.
pub(crate) fn items(module: TokenStream) -> Vec<Item> {
    let (mut items, mut item, mut is_test) = (Vec::new(), Item::new(), false);
    let mut tokens = module.into_iter().peekable();
    while let Some(token) = tokens.next() {
        let is_sign =
            |token: &TokenTree, sign| matches!(token, TokenTree::Punct(it) if it.as_char() == sign);
        if item.is_empty() && is_sign(&token, '#') {
            tokens.next_if(|next| is_sign(next, '!'));
            is_test |= tokens.next().unwrap().to_string().replace(' ', "") == "[cfg(test)]";
        } else if item.is_empty() && token.to_string() == "pub" {
            tokens.next_if(|next| matches!(next, TokenTree::Group(_)));
        } else {
            let is_last = is_sign(&token, ';') || braced(&token).is_some();
            item.push(token);
            if is_last {
                let item = std::mem::take(&mut item);
                if !std::mem::take(&mut is_test) {
                    items.push(item);
                }
            }
        }
    }
    items
}

/// Returns every path in the tokens, with `a::{b, c}` expanded. Fields, methods and the lone
/// names of macros are left out.
pub(crate) fn paths(tokens: &[TokenTree]) -> Vec<UsedPath> {
    let mut found = Vec::new();
    add_paths(tokens, &[], &mut found);
    found
}

fn add_paths(tokens: &[TokenTree], prefix: &[String], found: &mut Vec<UsedPath>) {
    let is_separator = |at| word(tokens, at) == ":" && word(tokens, at + 1) == ":";
    let (mut segments, mut at) = (prefix.to_vec(), 0);
    while let Some(token) = tokens.get(at) {
        let is_member = at >= 2 && word(tokens, at - 1) == "." && word(tokens, at - 2) != ".";
        let is_glob = word(tokens, at) == "*" && !segments.is_empty();
        at += 1;
        let is_macro =
            segments.is_empty() && word(tokens, at) == "!" && word(tokens, at + 1).is_empty();
        if let TokenTree::Group(group) = token {
            add_paths(&Vec::from_iter(group.stream()), &segments, found);
        } else if is_glob || matches!(token, TokenTree::Ident(_)) && !is_member && !is_macro {
            segments.push(token.to_string());
            if is_separator(at) && !matches!(&*word(tokens, at + 2), ":" | "<") {
                at += 2;
                continue;
            }
            let alias = word(tokens, if word(tokens, at) == "as" { at + 1 } else { at - 1 });
            found.push(UsedPath { segments: segments.clone(), alias });
        }
        segments.truncate(prefix.len());
    }
}
