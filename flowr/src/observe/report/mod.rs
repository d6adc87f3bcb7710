//! `--report`: a profile as one page, with no script and nothing to fetch.

use std::time::Duration;

use flowcore::manifest::Manifest;
use flowdraw::escape;

use super::profile::{Profile, Table, show_time};

const MAX_FUNCTIONS: usize = 1000;
/// The colours of the functions that took longest. Colour-blind readers can tell them apart too.
const COLOURS: [&str; 7] =
    ["#d55e00", "#0072b2", "#009e73", "#e69f00", "#cc79a7", "#56b4e9", "#7a5c00"];
const OTHERS: &str = "#8c959f";

/// Renders the page, or returns `None` if the run never began. `error` is how the run failed, if it
/// did.
pub(crate) fn page(profile: &Profile, error: Option<&str>) -> Option<String> {
    let manifest = profile.manifest.as_ref()?;
    let mut by_time: Vec<usize> = profile.listed().collect();
    by_time.sort_by_key(|id| std::cmp::Reverse(profile.functions[*id].time));
    let functions = table(&profile.function_table(by_time.iter().copied().take(MAX_FUNCTIONS)));
    let failed: u64 = profile.functions.iter().map(|function| function.failed).sum();

    let name = escape(&manifest.name);
    let sections = [
        ("Graph", graph(profile, manifest)),
        (
            if profile.is_of_steps() { "Steps" } else { "Functions" },
            functions + &left_out(by_time.len() as u64, MAX_FUNCTIONS),
        ),
        ("Timeline", timeline(profile, manifest, &by_time) + &table(&profile.place_table())),
        ("Longest jobs", table(&profile.longest_jobs_table())),
        ("Failures", list("pre", &profile.failures, failed)),
        ("Values left over", list("p", &profile.leftovers, profile.leftover_count as u64)),
    ];
    let sections = sections.map(|(title, body)| format!("<h2>{title}</h2>\n{body}\n")).concat();
    let outcome = error.map(|error| format!("<pre>{}</pre>", escape(error))).unwrap_or_default();
    Some(format!(
        "<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n\
         <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">\n\
         <meta name=\"viewport\" content=\"width=device-width\">\n\
         <title>{name}: report</title>\n<style>\n{}</style>\n\
         <h1>{name}</h1>\n<p class=\"note\">{}</p>\n{outcome}\n{sections}</html>\n",
        include_str!("style.css"),
        profile.summary(),
    ))
}

fn note(text: &str) -> String {
    format!("<p class=\"note\">{}</p>", escape(text))
}

fn left_out(count: u64, shown: usize) -> String {
    match count.saturating_sub(shown as u64) {
        0 => String::new(),
        more => note(&format!("And {more} more.")),
    }
}

fn list(tag: &str, items: &[String], count: u64) -> String {
    if items.is_empty() {
        return note("None.");
    }
    String::from_iter(items.iter().map(|item| format!("<{tag}>{}</{tag}>\n", escape(item))))
        + &left_out(count, items.len())
}

fn table(table: &Table) -> String {
    fn row(tag: &str, cells: &[impl AsRef<str>]) -> String {
        let cells = cells.iter().map(|cell| format!("<{tag}>{}</{tag}>", escape(cell.as_ref())));
        format!("<tr>{}</tr>\n", String::from_iter(cells))
    }
    let rows = String::from_iter(table.rows.iter().map(|cells| row("td", cells)));
    format!("<table>\n{}{rows}</table>\n", row("th", table.headings))
}

fn graph(profile: &Profile, manifest: &Manifest) -> String {
    let longest = profile.functions.iter().map(|function| function.time).max().unwrap_or_default();
    let heats = profile.functions.iter().map(|function| flowdraw::Heat {
        level: function.time.as_secs_f64() / longest.as_secs_f64().max(f64::MIN_POSITIVE),
        label: format!(
            "{} · {}",
            crate::messages::count(function.jobs, "job"),
            show_time(function.time)
        ),
    });
    match flowdraw::svg(manifest, Some(&Vec::from_iter(heats))) {
        Ok(svg) => format!(
            "<div class=\"graph\">{svg}</div>{}",
            note("The redder a box, the more time its jobs took.")
        ),
        Err(cause) => note(&cause.to_string()),
    }
}

fn timeline(profile: &Profile, manifest: &Manifest, by_time: &[usize]) -> String {
    let slice_nanos = profile.timeline.slice_nanos as f64;
    let width = profile.elapsed.as_nanos() as f64 / slice_nanos;
    let colour = |function: usize| {
        by_time.iter().zip(COLOURS).find(|(id, _)| **id == function).map_or(OTHERS, |it| it.1)
    };
    let mut lanes = String::new();
    for (place, slices) in &profile.timeline.lanes {
        let bars = slices.iter().enumerate().filter(|(_, slice)| slice.busy_nanos > 0).map(
            |(x, slice)| {
                let height = (slice.busy_nanos as f64 / slice_nanos).clamp(0.05, 1.0);
                format!(
                    "<rect x=\"{x}\" y=\"{:.2}\" width=\"1\" height=\"1\" fill=\"{}\"/>",
                    1.0 - height,
                    colour(profile.rows[slice.function])
                )
            },
        );
        lanes += &format!(
            "<span>{}</span><svg viewBox=\"0 0 {width:.2} 1\" preserveAspectRatio=\"none\" shape-rendering=\"crispEdges\">{}</svg>\n",
            escape(&place.to_string()),
            String::from_iter(bars),
        );
    }
    let moment = |part: u32| format!("<span>{}</span>", show_time(profile.elapsed * part / 4));
    let named = by_time
        .iter()
        .take(COLOURS.len())
        .filter(|id| profile.functions[**id].time > Duration::ZERO);
    let keys = named.map(|id| (colour(*id), escape(&manifest.functions[*id].path)));
    let others = (by_time.len() > COLOURS.len()).then(|| (OTHERS, "others".into()));
    let keys = keys.chain(others).map(|(colour, name)| {
        format!("<span class=\"key\" style=\"background:{colour}\"></span>{name}")
    });
    format!(
        "<div class=\"lanes\">\n{lanes}<span></span><div class=\"axis\">{}</div></div>\n<p>{}</p>\n{}",
        String::from_iter((0..=4).map(moment)),
        String::from_iter(keys),
        note(
            "A bar is as high as the time spent in jobs, and has the colour of what took most of it."
        ),
    )
}
