//! What counts as a credential, and what replaces one.

/// The text that replaces a credential. A variable's stand-in has its name between two of these.
pub(crate) const MASK: &str = "***";

const CREDENTIAL_HEADERS: [&str; 3] = ["authorization", "proxy-authorization", "cookie"];

const CREDENTIAL_ENDINGS: [&str; 7] =
    ["-cookie", "api-key", "apikey", "-token", "-secret", "-password", "-auth"];

/// A secret shorter than this is masked only where it stands alone, or it would garble other text.
pub(super) const MIN_BYTES_INSIDE_TEXT: usize = 4;

pub(super) fn names_a_credential(key: &str) -> bool {
    let key = key.to_ascii_lowercase();
    CREDENTIAL_HEADERS.contains(&&*key)
        || CREDENTIAL_ENDINGS.iter().any(|ending| key.ends_with(ending))
}
