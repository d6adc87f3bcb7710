//! The texts that were read, and places in them.

use std::ops::Range;

/// Characters are counted ahead for blocks of this many bytes, so that finding a column takes no
/// longer in a file that is one long line.
const BLOCK: usize = 128;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct FileId(u32);

/// Some bytes of a file. The limits on file size keep the offsets within 32 bits.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Span {
    pub(crate) file: FileId,
    start: u32,
    end: u32,
}

impl FileId {
    pub(crate) fn span(self, range: Range<usize>) -> Span {
        Span { file: self, start: range.start as u32, end: range.end.max(range.start) as u32 }
    }
}

impl Span {
    pub(crate) fn range(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }
}

#[derive(Default)]
pub(crate) struct SourceMap(Vec<SourceFile>);

pub(crate) struct SourceFile {
    /// The name for the manifest, which is the same wherever the flow's folder lies.
    name: String,
    /// The name for messages, which the user can open.
    shown: String,
    text: String,
    line_starts: Vec<u32>,
    characters_before_block: Vec<u32>,
}

impl SourceMap {
    pub(crate) fn add(&mut self, name: String, shown: String, text: String) -> FileId {
        let after_newlines = text.match_indices('\n').map(|(at, _)| at as u32 + 1);
        let line_starts = [0].into_iter().chain(after_newlines).collect();
        let totals = text.as_bytes().chunks(BLOCK).scan(0, |total, block| {
            *total += characters(block) as u32;
            Some(*total)
        });
        let characters_before_block = [0].into_iter().chain(totals).collect();
        self.0.push(SourceFile { name, shown, text, line_starts, characters_before_block });
        FileId(self.0.len() as u32 - 1)
    }

    pub(crate) fn file(&self, id: FileId) -> &SourceFile {
        &self.0[id.0 as usize]
    }

    /// Where the bytes `part` of a string's `text` are, given that it is written at `span`. Escapes
    /// and folded lines can hide them, and then it is the whole string.
    pub(crate) fn within(&self, span: Span, text: &str, part: Range<usize>) -> Span {
        let written = self.file(span.file).text.get(span.range()).unwrap_or_default();
        let start = written.find(text).map(|start| start + part.start).or_else(|| {
            let piece = text.get(part.clone()).filter(|piece| !piece.is_empty())?;
            let number = text.match_indices(piece).position(|(at, _)| at == part.start)?;
            let is_alike = text.matches(piece).count() == written.matches(piece).count();
            written.match_indices(piece).nth(number).filter(|_| is_alike).map(|(at, _)| at)
        });
        let start = start.map(|start| span.range().start + start);
        start.map_or(span, |start| span.file.span(start..start + part.len()))
    }

    /// Where a span starts, as the manifest records it: `file:line:column`.
    pub(crate) fn position(&self, span: Span) -> String {
        let file = self.file(span.file);
        let (line, column) = file.line_and_column(span.range().start);
        format!("{}:{line}:{column}", file.name)
    }
}

impl SourceFile {
    pub(crate) fn text(&self) -> &str {
        &self.text
    }

    pub(crate) fn shown(&self) -> &str {
        &self.shown
    }

    pub(crate) fn is_in_library(&self) -> bool {
        self.name.starts_with("lib://")
    }

    pub(crate) fn is_built_in(&self) -> bool {
        self.name.starts_with("lib://flowstdlib/")
    }

    /// The path of the built-in flow that this file defines.
    pub(crate) fn built_in_flow(&self) -> Option<&'static str> {
        let name = self.name.strip_prefix("lib://flowstdlib/")?;
        flowstdlib::FLOWS.iter().find(|flow| flow.file_name == name).map(|flow| flow.path)
    }

    /// The line and column of a byte, both counted from 1.
    pub(crate) fn line_and_column(&self, offset: usize) -> (usize, usize) {
        let offset = offset.min(self.text.len());
        let line = self.line_number(offset);
        let start = self.line_starts[line - 1] as usize;
        (line, self.characters_before(offset) - self.characters_before(start) + 1)
    }

    /// The line that holds `offset`, without its line end.
    pub(crate) fn line_around(&self, offset: usize) -> Range<usize> {
        let line = self.line_number(offset);
        let start = self.line_starts[line - 1] as usize;
        let next = self.line_starts.get(line).map_or(self.text.len(), |next| *next as usize);
        let text = &self.text[start..next];
        let bare = text.strip_suffix("\r\n").or(text.strip_suffix('\n')).unwrap_or(text);
        start..start + bare.len()
    }

    fn line_number(&self, offset: usize) -> usize {
        self.line_starts.partition_point(|start| *start as usize <= offset)
    }

    fn characters_before(&self, offset: usize) -> usize {
        let rest = &self.text.as_bytes()[offset - offset % BLOCK..offset];
        self.characters_before_block[offset / BLOCK] as usize + characters(rest)
    }
}

/// The characters that start in these bytes of UTF-8.
fn characters(bytes: &[u8]) -> usize {
    bytes.iter().filter(|byte| **byte & 0xC0 != 0x80).count()
}
