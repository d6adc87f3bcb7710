//! Finding the name that was probably meant.

/// Longer names get no suggestion, because comparing takes the square of their length.
const MAX_NAME_BYTES: usize = 100;

/// The first of the candidates that are closest to `word`, if a slip could have made the one from
/// the other.
pub fn nearest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    if word.is_empty() || word.len() > MAX_NAME_BYTES {
        return None;
    }
    let word = word.trim().to_lowercase();
    let length = word.chars().count();
    let allowed = (length / 3).max(1).min(length.saturating_sub(1));
    candidates
        .into_iter()
        .filter(|name| {
            name.len() <= MAX_NAME_BYTES && name.chars().count().abs_diff(length) <= allowed
        })
        .map(|name| (strsim::osa_distance(&word, &name.to_lowercase()), name))
        .filter(|(distance, _)| *distance <= allowed)
        .min_by_key(|(distance, _)| *distance)
        .map(|(_, name)| name)
}
