//! The steps that are one function each.

use flowcore::Value;
use flowcore::step::{Http, Op, Read, ReadFormat, Scope, Shape, Write, WriteFormat};

use crate::definition::reader::{Reader, Table};
use crate::diagnostic::Diagnostic;
use crate::syntax::{Content, Node};

/// A format, with the keys that go with it and those of them that it needs.
type Format<F> = (F, &'static [&'static str], &'static [&'static str]);

pub(crate) const READ_FORMATS: &[(&str, Format<ReadFormat>)] = &[
    ("csv", (ReadFormat::Csv, &["from", "delimiter", "header", "numbers", "encoding"], &[])),
    ("json", (ReadFormat::Json, &["from", "elements", "encoding"], &[])),
    ("lines", (ReadFormat::Lines, &["from", "encoding"], &[])),
    ("text", (ReadFormat::Text, &["from", "encoding"], &[])),
    ("files", (ReadFormat::Files, &["from"], &[])),
    ("sqlite", (ReadFormat::Sqlite, &["from", "query", "params"], &["query"])),
];
pub(crate) const WRITE_FORMATS: &[(&str, Format<WriteFormat>)] = &[
    ("csv", (WriteFormat::Csv, &["to", "append", "delimiter", "formulas"], &[])),
    ("json", (WriteFormat::Json, &["to", "append"], &[])),
    ("lines", (WriteFormat::Lines, &["to", "append", "text"], &[])),
    ("table", (WriteFormat::Table, &["to", "append"], &[])),
    ("sqlite", (WriteFormat::Sqlite, &["to", "table"], &["to", "table"])),
];

impl Reader<'_> {
    /// Reads the step of the kind `name`, whose own key has the value `main`.
    pub(super) fn op(&mut self, name: &str, main: &Node, table: &Table) -> Option<Op> {
        let value = |key| table.get(key).map(Node::to_value);
        Some(match name {
            "read" => Op::Read(Read {
                format: self.format(table, name, READ_FORMATS)?,
                from: self.optional_text(table, "from"),
                settings: settings(
                    table,
                    &["delimiter", "header", "numbers", "elements", "encoding"],
                ),
                query: self.optional_text(table, "query"),
                params: table.get("params").map(|node| self.shape(node)),
            }),
            "write" => Op::Write(Write {
                format: self.format(table, name, WRITE_FORMATS)?,
                to: self.optional_text(table, "to"),
                text: self.optional_text(table, "text"),
                table: self.optional_text(table, "table"),
                settings: settings(table, &["append", "delimiter", "formulas"]),
            }),
            "filter" => Op::Filter(self.step_expression(main)),
            "set" => {
                self.refuse_inner_tables(main);
                Op::Set(self.pairs(Some(main)))
            }
            "map" => Op::Map(self.shape(main)),
            "drop" => Op::Drop(self.names(Some(main)).into_iter().map(|it| it.value).collect()),
            "flatten" => Op::Flatten(self.step_expression(main)),
            "match" => Op::Match {
                pattern: self.text(main),
                text: table.get("text").map_or("this".into(), |node| self.step_expression(node)),
            },
            "group" => {
                Op::Group { keys: self.step_keys(main), totals: self.pairs(table.get("totals")) }
            }
            "totals" => Op::Group { keys: Vec::new(), totals: self.pairs(Some(main)) },
            "window" => {
                let totals = self.require(table, "totals");
                Op::Window {
                    size: main.to_value(),
                    by: table.get("by").map(|node| self.step_keys(node)).unwrap_or_default(),
                    time: table.get("time").map(|node| self.step_expression(node)),
                    totals: self.pairs(totals),
                }
            }
            "sort" => {
                let descending = table.get("descending").map(|node| self.one_or_more(node));
                let descending =
                    descending.unwrap_or_default().iter().map(Node::to_value).collect();
                Op::Sort { keys: self.step_expressions(main), descending, keep: None }
            }
            "take" => Op::Take(main.to_value()),
            "skip" => Op::Skip(main.to_value()),
            "distinct" => Op::Distinct(self.step_expressions(main)),
            "batch" => Op::Batch { size: main.to_value(), every: value("every") },
            "http" => Op::Http(self.http(main, table)),
            "run" => {
                if !matches!(main.value, Content::List(_)) {
                    self.mismatch(
                        main,
                        "a list of the program and its arguments, as there is no shell",
                    );
                }
                let command =
                    self.one_or_more(main).iter().map(|word| self.step_text(word)).collect();
                Op::Run {
                    command,
                    stdin: table.get("stdin").map(|node| self.step_expression(node)),
                }
            }
            "wait" => Op::Wait(self.step_text(main)),
            "start" => Op::Start {
                flow: self.step_text(main),
                input: table.get("input").map_or(Shape::Value("this".into()), |it| self.shape(it)),
                options: Shape::Object(self.pairs(table.get("options"))),
                detach: table.get("detach").is_some_and(|node| self.flag(node)),
            },
            "get" => Op::Get {
                key: self.step_text(main),
                scope: self.scope(table),
                default: table.get("default").map(|node| self.step_expression(node)),
            },
            "put" => Op::Put {
                key: self.step_text(main),
                scope: self.scope(table),
                value: self.require(table, "value").map(|node| self.shape(node))?,
            },
            "add" => Op::Add {
                key: self.step_text(main),
                scope: self.scope(table),
                amount: table.get("amount").map_or("1".into(), |node| self.step_expression(node)),
            },
            "sleep" if main.scalar().is_some_and(|it| it.as_f64().is_some()) => {
                Op::Sleep(format!("{}s", main.to_value()))
            }
            "sleep" => Op::Sleep(self.text(main)),
            "log" => Op::Log(self.step_text(main)),
            _ => Op::Fail(self.step_text(main)),
        })
    }

    fn scope(&mut self, table: &Table) -> Scope {
        let scopes = [Scope::Run, Scope::Flow, Scope::Group].map(|scope| (scope.word(), scope));
        self.word(table, "scope", &scopes).unwrap_or(Scope::Flow)
    }

    pub(in crate::definition) fn optional_text(
        &mut self,
        table: &Table,
        key: &str,
    ) -> Option<String> {
        table.get(key).map(|node| self.step_text(node))
    }

    /// Reads the format at `key`, and checks that the step's other keys go with it.
    fn format<F: Copy>(
        &mut self,
        table: &Table,
        key: &str,
        formats: &[(&str, Format<F>)],
    ) -> Option<F> {
        let written = self.required_name(table, key).value;
        let (format, own, needed) = self.word(table, key, formats)?;
        for (other, node) in table.fields() {
            if !own.contains(other) && formats.iter().any(|(_, (_, keys, _))| keys.contains(other))
            {
                let message = format!("`{other}` does not go with `{key} = \"{written}\"`");
                self.refuse(
                    Diagnostic::error(node.span, message).choices("it takes", own.iter().copied()),
                );
            }
        }
        needed.iter().for_each(|key| _ = self.require(table, key));
        Some(format)
    }

    /// In TOML, `a.b = …` is a table, which would replace the whole of the field `a`.
    fn refuse_inner_tables(&mut self, fields: &Node) {
        let Content::Table(fields) = &fields.value else { return };
        for (name, _) in fields.iter().filter(|(_, node)| matches!(node.value, Content::Table(_))) {
            let error =
                Diagnostic::error(name.span, "`set` sets whole fields, each to an expression");
            self.refuse(
                error.help(format!("for an object, write `{} = \"{{'KEY': EXPR}}\"`", name.value)),
            );
        }
    }

    fn http(&mut self, url: &Node, table: &Table) -> Http {
        let headers =
            table.get("headers").and_then(|node| self.open_table(node, "a table of headers"));
        let headers = headers.unwrap_or_default().iter();
        let accept = table.get("accept").map(|node| self.one_or_more(node)).unwrap_or_default();
        let usual_method = if table.get("body").is_some() { "POST" } else { "GET" };
        Http {
            url: self.text(url),
            method: self.optional_text(table, "method").unwrap_or(usual_method.into()),
            query: self.pairs(table.get("query")),
            headers: headers
                .map(|(name, node)| (name.value.clone(), self.step_text(node)))
                .collect(),
            body: table.get("body").map(|node| self.shape(node)),
            full: table.get("full").is_some_and(|node| self.flag(node)),
            accept: accept.iter().filter_map(|node| self.status(node)).collect(),
        }
    }

    fn status(&mut self, node: &Node) -> Option<u16> {
        let status = node.scalar().and_then(Value::as_u64).filter(|it| (100..600).contains(it));
        if status.is_none() {
            self.refuse(Diagnostic::error(node.span, "a status is a number from 100 to 599"));
        }
        status.map(|status| status as u16)
    }
}

fn settings(table: &Table, keys: &[&str]) -> Vec<(String, Value)> {
    keys.iter().filter_map(|key| Some((key.to_string(), table.get(key)?.to_value()))).collect()
}
