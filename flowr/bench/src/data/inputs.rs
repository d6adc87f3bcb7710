//! Writes the input files of the data jobs. They are the same on every machine.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;

use crate::dice::Dice;

const REGIONS: [&str; 8] =
    ["North", "South", "East", "West", "Île-de-France", "Bayern", "Kanto", "Ontario"];
const PRODUCTS: [&str; 5] = ["Lamp", "\"Desk, oak\"", "Chair", "Shelf", "Rug"];
const SEGMENTS: [&str; 4] = ["retail", "trade", "public", "export"];
const ORDERS_HEADER: &str = "order,region,product,quantity,price\n";
const BUYERS: usize = 100_000;

/// Writes the file of this name into `folder`.
pub fn write(folder: &Path, name: &str) {
    let mut out = BufWriter::new(File::create(folder.join(name)).unwrap());
    let mut lines = |header: &str, count: usize, line: &dyn Fn(&mut Dice, usize) -> String| {
        let mut dice = Dice::new(1);
        out.write_all(header.as_bytes()).unwrap();
        (0..count).for_each(|index| writeln!(out, "{}", line(&mut dice, index)).unwrap());
    };
    match name {
        "orders.csv" => lines(ORDERS_HEADER, 5_000_000, &|dice, at| order(dice, at % BUYERS)),
        "unsorted.csv" => lines(ORDERS_HEADER, 2_000_000, &order),
        "buyers.csv" => lines("order,buyer,segment\n", BUYERS, &buyer),
        "events.jsonl" => lines("", 1_000_000, &event),
        "access.log" => lines("", 1_000_000, &log_line),
        "text.txt" => {
            let words = vocabulary();
            lines("", 300_000, &|dice, _| prose(dice, &words));
        }
        _ => panic!("there is no input named {name}"),
    }
    out.flush().unwrap();
}

fn order(dice: &mut Dice, index: usize) -> String {
    let (region, product) = (dice.pick(&REGIONS), dice.pick(&PRODUCTS));
    let (quantity, price) = (1 + dice.below(9), (100 + dice.below(99_900)) as f64 / 100.0);
    format!("{},{region},{product},{quantity},{price:?}", 1000 + index)
}

fn buyer(dice: &mut Dice, index: usize) -> String {
    format!("{},u{},{}", 1000 + index, dice.below(10_000), dice.pick(&SEGMENTS))
}

/// A number above 0 and below 1.
fn fraction(dice: &mut Dice) -> f64 {
    (dice.below(1 << 30) as f64 + 0.5) / f64::from(1 << 30)
}

/// The path, the status and the milliseconds of a request. Three in a hundred fail on the server.
fn request(dice: &mut Dice) -> (String, u32, u32) {
    let status = match dice.below(100) {
        0..90 => 200,
        90..97 => 404,
        _ => 503,
    };
    (format!("/item/{}", dice.below(500)), status, (-200.0 * fraction(dice).ln()) as u32)
}

fn event(dice: &mut Dice, id: usize) -> String {
    let ((path, status, ms), day, minute) = (request(dice), 1 + id % 28, id % 60);
    let (user, plan) = (1 + dice.below(9999), dice.pick(&["free", "pro"]));
    format!(
        r#"{{"id":{id},"time":"2026-03-{day:02}T09:{minute:02}:00Z","path":"{path}","status":{status},"ms":{ms},"method":"GET","user":{{"name":"u{user}","plan":"{plan}"}},"agent":"Mozilla/5.0 (X11; Linux x86_64)","tags":["a","b"]}}"#
    )
}

fn log_line(dice: &mut Dice, index: usize) -> String {
    let ((path, status, ms), host, minute) = (request(dice), index % 250, index % 60);
    format!(r#"192.0.2.{host} [09:{minute:02}:01] "GET {path} HTTP/1.1" {status} {ms}ms"#)
}

/// Made-up words, the commonest first. As in real text, those are the shortest.
fn vocabulary() -> Vec<String> {
    let mut dice = Dice::new(2);
    let word = |rank: usize| {
        let letters = 2 + rank.ilog10() as usize + dice.below(5);
        (0..letters).map(|_| char::from(b'a' + dice.below(26) as u8)).collect()
    };
    (1..=20_000).map(word).collect()
}

/// An indented line of words with marks between them. Their frequencies follow Zipf's law.
fn prose(dice: &mut Dice, words: &[String]) -> String {
    let mut line = "    ".repeat(dice.below(4));
    for _ in 0..dice.below(10) {
        let word = &words[(words.len() as f64).powf(fraction(dice)) as usize - 1];
        line += &if dice.below(10) == 0 { word.to_uppercase() } else { word.clone() };
        line += *dice.pick(&[" ", " ", " ", " ", "_", ".", ", ", "(", ") = ", " 42 "]);
    }
    line
}
