//! A short way to write a flow in a test.

/// A flow's definition from one line for each process or connection:
///
/// ```text
/// strict
/// option.min = { default = 1 }
/// sum = math/add; input.i2.once = 0
/// share := n / sum; hold = 'sum'
/// readline/json -> sum/i1, stdout; when = 'value > 1'
/// ```
///
/// `readline`, `stdout` and `get` are added when a connection names them.
pub(crate) fn definition(sketch: &str) -> String {
    let mut text = String::new();
    for line in sketch.lines().map(str::trim).filter(|line| !line.is_empty()) {
        if line == "strict" {
            text.insert_str(0, "strict = true\n");
        } else if line.starts_with("option.") {
            text.insert_str(0, &format!("{line}\n"));
        } else if let Some((from, to)) = line.split_once(" -> ") {
            let (to, settings) = to.split_once(';').unwrap_or((to, ""));
            let to: Vec<&str> = to.split(", ").collect();
            text += &format!(
                "[[connection]]\nfrom = {from:?}\nto = {to:?}\n{}\n",
                settings.replace("; ", "\n")
            );
        } else if let Some((alias, expr)) = line.split_once(" := ") {
            let (expr, settings) = expr.split_once("; ").unwrap_or((expr, ""));
            let settings = settings.replace("; ", "\n");
            text += &format!("[[process]]\nalias = {alias:?}\nexpr = {expr:?}\n{settings}\n");
        } else {
            let (alias, rest) = line.split_once(" = ").unwrap();
            let (source, settings) = rest.split_once(';').unwrap_or((rest, ""));
            let scheme = match source.split_once('/') {
                _ if flowcore::context::find(source).is_some() => "context://",
                Some(_) if !source.contains(':') => "lib://flowstdlib/",
                _ => "",
            };
            let settings = settings.trim_end_matches(';').replace("; ", "\n");
            text += &format!(
                "[[process]]\nalias = {alias:?}\nsource = '{scheme}{source}'\n{settings}\n"
            );
        }
    }
    for (name, source) in
        [("readline", "stdio/readline"), ("stdout", "stdio/stdout"), ("get", "args/get")]
    {
        let is_named =
            [format!("\"{name}/"), format!("\"{name}\"")].iter().any(|it| text.contains(it));
        if is_named && !text.contains(&format!("alias = {name:?}")) {
            text += &format!("[[process]]\nsource = 'context://{source}'\n");
        }
    }
    text
}
