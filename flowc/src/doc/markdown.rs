//! Turns Markdown into plain text for a terminal. Code keeps its backticks, as in messages.

use pulldown_cmark::{Event, Options, Parser, Tag, TagEnd};
use unicode_width::UnicodeWidthStr;

/// The width that paragraphs are wrapped to.
const WIDTH: usize = 80;
/// Neither an indent nor a table's padding grows beyond this, so the text stays in proportion.
const MAX_PADDING: usize = 40;
/// The HTML that only styles text. Anything else in angle brackets is taken for a placeholder.
const STYLING_TAGS: [&str; 17] = [
    "a", "b", "br", "code", "details", "div", "em", "i", "img", "kbd", "p", "pre", "span",
    "strong", "sub", "summary", "sup",
];

#[derive(Default)]
pub(super) struct Plain {
    pub(super) text: String,
    /// The words and the destination of each link, unless those words are the destination.
    pub(super) links: Vec<(String, String)>,
}

#[derive(Default)]
struct Writer {
    plain: Plain,
    /// The text of the current block. A line end in it is a forced break.
    words: String,
    /// The width of the marker of each list item or quote around the current block.
    indents: Vec<usize>,
    /// The marker of a list item that has no line yet.
    marker: String,
    /// The next number of each open list, or `None` for a list with bullets.
    lists: Vec<Option<u64>>,
    /// For each open link, where its words start in `words`, and its destination.
    links: Vec<(usize, String)>,
    /// The delimiter that closes each open emphasis, if it is kept.
    emphases: Vec<&'static str>,
    rows: Vec<Vec<String>>,
}

pub(super) fn to_plain(markdown: &str) -> Plain {
    let mut writer = Writer::default();
    let options = Options::ENABLE_TABLES | Options::ENABLE_STRIKETHROUGH;
    for (event, range) in Parser::new_ext(markdown, options).into_offset_iter() {
        match event {
            Event::Start(tag) => {
                let in_word = markdown[..range.start].ends_with(char::is_alphanumeric);
                writer.open(tag, in_word);
            }
            Event::End(tag) => writer.close(tag),
            Event::Text(text) | Event::Html(text) => writer.words += &text,
            Event::Code(code) => writer.words.extend(["`", &code, "`"]),
            Event::InlineHtml(html) => writer.words += &without_tags(&html),
            Event::SoftBreak => writer.words.push(' '),
            Event::HardBreak => writer.words.push('\n'),
            _ => {}
        }
    }
    let mut plain = writer.plain;
    plain.text.truncate(plain.text.trim_end().len());
    plain
}

impl Writer {
    fn open(&mut self, tag: Tag, in_word: bool) {
        match tag {
            // The stars of `2*x*y` are arithmetic.
            Tag::Emphasis => self.emphasize(if in_word { "*" } else { "" }),
            Tag::Strong => self.emphasize(if in_word { "**" } else { "" }),
            // Without its marks, text that is struck out would seem to hold.
            Tag::Strikethrough => self.emphasize("~~"),
            Tag::Link { dest_url, .. } | Tag::Image { dest_url, .. } => {
                self.links.push((self.words.len(), dest_url.into_string()));
            }
            Tag::TableHead | Tag::TableRow => self.rows.push(Vec::new()),
            Tag::TableCell => {}
            block => {
                self.wrap();
                match block {
                    Tag::List(first) => self.lists.push(first),
                    Tag::BlockQuote(_) => self.indents.push(2),
                    Tag::Item => {
                        let number = self.lists.last_mut().and_then(Option::as_mut);
                        self.marker = number.map_or("- ".into(), |number| {
                            *number += 1;
                            format!("{}. ", *number - 1)
                        });
                        self.indents.push(self.marker.len());
                    }
                    _ => {}
                }
            }
        }
    }

    fn emphasize(&mut self, delimiter: &'static str) {
        self.words += delimiter;
        self.emphases.push(delimiter);
    }

    fn close(&mut self, tag: TagEnd) {
        match tag {
            TagEnd::Emphasis | TagEnd::Strong | TagEnd::Strikethrough => {
                self.words.extend(self.emphases.pop());
            }
            TagEnd::Link | TagEnd::Image => {
                let (start, destination) = self.links.pop().unwrap_or_default();
                let words = self.words.get(start..).unwrap_or_default();
                let words = String::from_iter(words.chars().take(WIDTH));
                if !self.words.ends_with(&destination) && !destination.starts_with('#') {
                    self.plain.links.push((words, destination));
                }
            }
            TagEnd::TableCell => {
                let cell = std::mem::take(&mut self.words).replace('\n', " ");
                self.rows.last_mut().into_iter().for_each(|row| row.push(cell.clone()));
            }
            TagEnd::TableHead | TagEnd::TableRow => {}
            TagEnd::Item => {
                self.wrap();
                self.indents.pop();
            }
            block => {
                match block {
                    TagEnd::CodeBlock => {
                        let code = std::mem::take(&mut self.words);
                        code.lines().for_each(|line| self.line(&format!("    {line}")));
                    }
                    TagEnd::Table => {
                        let rows = std::mem::take(&mut self.rows);
                        columns(&rows).iter().for_each(|line| self.line(line));
                    }
                    TagEnd::HtmlBlock => self.words = without_tags(&self.words.replace('\n', " ")),
                    TagEnd::List(_) => drop(self.lists.pop()),
                    TagEnd::BlockQuote(_) => drop(self.indents.pop()),
                    _ => {}
                }
                self.wrap();
                let is_inner_list = matches!(block, TagEnd::List(_)) && !self.lists.is_empty();
                let text = &mut self.plain.text;
                if !(is_inner_list || text.is_empty() || text.ends_with("\n\n")) {
                    text.push('\n');
                }
            }
        }
    }

    fn indent(&self) -> usize {
        self.indents.iter().take(MAX_PADDING).sum::<usize>().min(MAX_PADDING)
    }

    /// Writes out the words that have been collected, in lines that fit the width.
    fn wrap(&mut self) {
        let room = WIDTH - self.indent();
        for stretch in std::mem::take(&mut self.words).lines() {
            let mut lines: Vec<String> = Vec::new();
            for word in stretch.split_whitespace() {
                match lines.last_mut().filter(|line| line.width() + word.width() < room) {
                    Some(line) => line.extend([" ", word]),
                    None => lines.push(word.into()),
                }
            }
            lines.iter().for_each(|line| self.line(line));
        }
    }

    fn line(&mut self, line: &str) {
        let (indent, marker) = (self.indent(), std::mem::take(&mut self.marker));
        self.plain.text.extend([format!("{marker:>indent$}{line}").trim_end(), "\n"]);
    }
}

/// Sets the cells of a table in columns, one line for each row.
pub(super) fn columns(rows: &[Vec<String>]) -> Vec<String> {
    let mut widths = vec![0; rows.iter().map(Vec::len).max().unwrap_or(0)];
    for (column, cell) in rows.iter().flat_map(|row| row.iter().enumerate()) {
        widths[column] = widths[column].max(cell.width().min(MAX_PADDING));
    }
    let padded = |(cell, width): (&String, &usize)| {
        format!("  {cell}{}", " ".repeat(width.saturating_sub(cell.width())))
    };
    let line = |row: &Vec<String>| String::from_iter(row.iter().zip(&widths).map(padded));
    rows.iter().map(|row| line(row).trim_end().into()).collect()
}

/// Removes comments and styling tags from HTML, and turns `<br>` into a line end.
fn without_tags(html: &str) -> String {
    let (mut text, mut rest) = (String::new(), html);
    while let Some((before, tail)) = rest.split_once('<') {
        let is_comment = tail.starts_with("!--");
        let Some((tag, after)) = tail.split_once(if is_comment { "-->" } else { ">" }) else {
            break;
        };
        let name = tag.trim_start_matches('/').split([' ', '/']).next().unwrap_or_default();
        text += before;
        match name.to_ascii_lowercase().as_str() {
            "br" => text.push('\n'),
            name if is_comment || STYLING_TAGS.contains(&name) => {}
            _ => text.extend(["<", tag, ">"]),
        }
        rest = after;
    }
    text + rest
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn marks_go_and_the_words_stay() {
        for (markdown, expected) in [
            ("a **b** _c_ `*d*` \\* &amp; 2*x*y ~~e~~", "a b c `*d*` * & 2*x*y ~~e~~"),
            ("# Title\nOne\ntwo  \nthree\n\n---\n> said", "Title\n\nOne two\nthree\n\n  said"),
            ("* a\n  * b\n* c\n\n9. d\n9. e", "- a\n  - b\n- c\n\n9. d\n10. e"),
            ("```toml\nx = [1](2)\n\n  y\n```\nz", "    x = [1](2)\n\n      y\n\nz"),
            ("| a | b |\n|---|---|\n| 日本 | *c* |", "  a     b\n  日本  c"),
            ("<!-- a > b -->\n\n<b>c</b><br>Hello <name>", "c\nHello <name>"),
            ("<details>\n<summary>More</summary>\n</details>", "More"),
        ] {
            assert_eq!(to_plain(markdown).text, expected);
        }
    }

    #[test]
    fn links_are_set_apart() {
        let plain = to_plain("[a](b.md) ![c](d.png) [e][f] <http://g> [h](#i)\n\n[f]: j.md");
        assert_eq!(plain.text, "a c e http://g h");
        let links = Vec::from_iter(plain.links.iter().map(|(words, to)| format!("{words} {to}")));
        assert_eq!(links, ["a b.md", "c d.png", "e j.md"]);
    }

    #[test]
    fn deep_nesting_keeps_to_the_width() {
        let text = to_plain(&format!("{}{}", "> ".repeat(5000), "word ".repeat(50))).text;
        assert_eq!(text.matches("word").count(), 50);
        assert!(text.lines().all(|line| line.len() <= WIDTH));
    }
}
