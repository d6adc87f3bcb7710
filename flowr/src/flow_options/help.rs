//! What `--help` prints for a flow.

use flowcore::Value;
use flowcore::manifest::Manifest;
use flowcore::option::{FlowOption, OptionKind};

pub(crate) fn help(manifest: &Manifest) -> String {
    let mut rows = Vec::from_iter(manifest.options.iter().map(|it| (usage(it), meaning(it))));
    rows.push(("--help".into(), "Prints this help".into()));
    let width = rows.iter().map(|(usage, _)| usage.len()).max().unwrap_or(0);
    let required = manifest.options.iter().filter(|it| it.default.is_none() && it.env.is_none());
    let required = String::from_iter(required.map(|option| format!(" {}", usage(option))));

    let mut text = match manifest.description.trim() {
        "" => String::new(),
        description => format!("{description}\n\n"),
    };
    text += &format!("Usage: {}{required} [OPTIONS] [ARGS]...\n\nOptions:\n", manifest.name);
    for (usage, meaning) in rows {
        let meaning = meaning.replace('\n', &format!("\n{:1$}", "", width + 4));
        text += format!("  {usage:width$}  {meaning}").trim_end();
        text.push('\n');
    }
    // The flow's own words must not send commands to a terminal.
    text.replace(|c: char| c.is_control() && c != '\n', " ")
}

fn usage(option: &FlowOption) -> String {
    let flag = option.flag();
    match option.kind {
        OptionKind::Boolean if option.default == Some(Value::Bool(true)) => {
            format!("--[no-]{}", &flag[2..])
        }
        OptionKind::Boolean => flag,
        OptionKind::String | OptionKind::Strings => format!("{flag} TEXT"),
        OptionKind::Number | OptionKind::Numbers => format!("{flag} NUMBER"),
        OptionKind::Integer => format!("{flag} INTEGER"),
    }
}

fn meaning(option: &FlowOption) -> String {
    let default = match &option.default {
        None => Some("[required]".into()),
        Some(_) if option.secret => None,
        Some(Value::Bool(false)) => None,
        Some(value) => Some(format!("[default: {}]", value.shortened(80))),
    };
    let parts = [
        Some(option.help.trim().to_owned()).filter(|help| !help.is_empty()),
        default,
        option.kind.element().map(|_| "[may be repeated]".into()),
        option.env.as_ref().map(|name| format!("[env: {name}]")),
    ];
    Vec::from_iter(parts.into_iter().flatten()).join(" ")
}
