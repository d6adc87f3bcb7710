//! The streaming reader gives the same values however its input is cut, and in a stream that
//! `serde_json` can read it finds the same values on the same lines.

use flowcore::Value;
use flowcore::text::Encoding;
use serde_json::value::RawValue;

use crate::feed::{Control, Source};
use crate::json_reader::JsonReader;
use crate::reader::{Next, Reader};

#[derive(Debug, PartialEq)]
enum Seen {
    Value { json: String, line: usize },
    Bad,
    Fault,
}

/// The first byte chooses the settings and the size of the chunks.
pub fn check(bytes: &[u8]) {
    let [settings, bytes @ ..] = bytes else { return };
    // UTF-16 that starts with an empty line, and a tar archive, are known only from a longer chunk.
    if bytes.starts_with(b"\n\0") || bytes.get(257..262) == Some(b"ustar") {
        return;
    }
    let (elements, size) = (settings & 1 == 1, usize::from(settings >> 1) % 16 + 1);
    let whole = read(bytes, elements, usize::MAX);
    assert_eq!(read(bytes, elements, size), whole, "in chunks of {size}");
    if let Some(expected) = str::from_utf8(bytes).ok().and_then(|text| model(text, elements)) {
        assert_eq!(whole, expected);
    }
}

fn read(bytes: &[u8], elements: bool, size: usize) -> Vec<Seen> {
    let source = Source { file: None, chunks: bytes.chunks(size).map(Vec::from).collect() };
    let mut reader = Reader::open("it".into(), source, Encoding::Utf8, &Control).unwrap();
    let (mut json, mut seen) = (JsonReader::new(Some(elements)), Vec::new());
    while seen.last() != Some(&Seen::Fault) {
        match json.next(&mut reader) {
            Next::Item(item) => {
                assert!(item.bytes <= 3 * bytes.len());
                seen.push(Seen::Value { json: item.value.to_string(), line: item.line });
            }
            Next::Bad(_) => seen.push(Seen::Bad),
            Next::Fault(_) => seen.push(Seen::Fault),
            Next::Pending => assert!(reader.fill()),
            Next::End => break,
        }
    }
    assert_eq!(json.take_warning(&reader), None);
    seen
}

/// The values of a stream that has no fault.
fn model(text: &str, elements: bool) -> Option<Vec<Seen>> {
    let mut seen = Vec::new();
    for raw in serde_json::Deserializer::from_str(text).into_iter::<&RawValue>() {
        let raw = raw.ok()?;
        let is_split = elements && raw.get().starts_with('[');
        let parts = if is_split { serde_json::from_str(raw.get()).ok()? } else { vec![raw] };
        for part in parts {
            let before = &text[..part.get().as_ptr().addr() - text.as_ptr().addr()];
            let json = Value::from_json(part.get()).ok()?.to_string();
            seen.push(Seen::Value { json, line: before.matches('\n').count() + 1 });
        }
    }
    Some(seen)
}
