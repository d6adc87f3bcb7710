//! Reads commit subjects of the form `kind(scope)!: summary`.

use serde::{Deserialize, Serialize};

/// The input. Its other fields are ignored.
#[derive(Deserialize)]
struct Commit<'a> {
    hash: &'a str,
    message: &'a str,
}

#[derive(Debug, PartialEq, Serialize)]
struct Change<'a> {
    commit: &'a str,
    kind: Kind,
    scope: Option<&'a str>,
    breaking: bool,
    summary: &'a str,
}

#[derive(Debug, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
enum Kind {
    Feature,
    Fix,
}

fn change(Commit { hash, message }: Commit<'_>) -> Option<Change<'_>> {
    let mut lines = message.lines();
    let (label, summary) = lines.next()?.split_once(": ")?;
    let breaking = label.ends_with('!') || lines.any(|line| line.starts_with("BREAKING CHANGE"));
    let label = label.trim_end_matches('!');
    let (kind, scope) = match label.split_once('(') {
        Some((kind, rest)) => (kind, Some(rest.strip_suffix(')')?)),
        None => (label, None),
    };
    let kind = match kind {
        "feat" => Kind::Feature,
        "fix" => Kind::Fix,
        _ => return None,
    };
    let commit = hash.get(..7).unwrap_or(hash);
    Some(Change { commit, kind, scope, breaking, summary: summary.trim() })
}

flowkit::export!(change);

#[cfg(test)]
mod tests {
    use super::*;

    fn read(message: &str) -> Option<Change<'_>> {
        change(Commit { hash: "0123456789", message })
    }

    #[test]
    fn a_subject_is_taken_apart() {
        let expected = Change {
            commit: "0123456",
            kind: Kind::Fix,
            scope: Some("parser"),
            breaking: true,
            summary: "refuse tabs: they mislead",
        };
        assert_eq!(read("fix(parser)!: refuse tabs: they mislead\n\nA body."), Some(expected));
    }

    #[test]
    fn other_commits_give_nothing() {
        for message in ["", "docs: a typo", "fix(parser: unclosed", "Merge\n\nfix: in the body"] {
            assert_eq!(read(message), None, "{message}");
        }
    }
}
