//! Recognizes the binary files that people give where text is wanted.

use super::NotText;

/// The fault of bytes that are not UTF-8 and hold a zero, which no code page uses for text.
pub(super) const UNKNOWN: NotText = NotText::Binary("binary data");

/// The first bytes of each kind of file.
const KINDS: &[(&[u8], &str)] = &[
    (b"PK\x03\x04", "a ZIP archive or a workbook such as .xlsx; unpack it, or export it as CSV"),
    (b"\xD0\xCF\x11\xE0", "an Office document or a workbook such as .xls; export it as CSV"),
    (b"%PDF-1.", "a PDF document"),
    (b"%PDF-2.", "a PDF document"),
    (b"\x89PNG", "a PNG image"),
    (b"\xFF\xD8\xFF", "a JPEG image"),
    (b"SQLite format 3\0", "an SQLite database"),
    (b"PAR1\x15", "a Parquet file"),
    (b"\x1F\x8B", "gzip data; decompress it"),
    (b"\x28\xB5\x2F\xFD", "zstd data; decompress it"),
    (b"BZh91AY&SY", "bzip2 data; decompress it"),
    (b"\xFD7zXZ\0", "xz data; decompress it"),
    (b"7z\xBC\xAF\x27\x1C", "a 7-Zip archive; unpack it"),
    (b"\x7FELF", "a program"),
];

/// Where a tar archive has its signature.
const TAR_OFFSET: usize = 257;

pub(super) fn signatures<'a>() -> impl Iterator<Item = &'a [u8]> {
    KINDS.iter().map(|(signature, _)| *signature)
}

/// Names the kind of binary file that starts with these bytes.
pub(super) fn kind_of(start: &[u8]) -> Option<&'static str> {
    if start.get(TAR_OFFSET - 1..).is_some_and(|rest| rest.starts_with(b"\0ustar")) {
        return Some("a tar archive; unpack it");
    }
    KINDS.iter().find(|(signature, _)| start.starts_with(signature)).map(|(_, kind)| *kind)
}
