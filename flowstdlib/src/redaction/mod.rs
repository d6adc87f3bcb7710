//! Replaces private parts of a text with placeholders such as `[EMAIL_1]`, and puts them back.

mod detect;

use std::collections::HashMap;
use std::sync::Arc;

use flowcore::{Failure, Object, Value};
use regex::{Captures, Regex};

use self::detect::{Found, PLACEHOLDER};
use crate::constant::{self, ConstantError};

/// What to hide beyond the kinds that are always found.
#[derive(Default)]
pub struct Rules {
    patterns: Vec<Arc<Regex>>,
    secrets: Vec<String>,
}

impl Rules {
    /// Also hides each match of a regular expression.
    pub fn add_pattern(&mut self, pattern: &str) -> Result<(), ConstantError> {
        constant::pattern(pattern).map(|pattern| self.patterns.push(pattern))
    }

    /// Also hides this text, as it is and as JSON writes it.
    pub fn add_secret(&mut self, secret: &str) {
        let quoted = Value::from(secret).to_string();
        for form in [secret, secret.trim(), &quoted[1..quoted.len() - 1]] {
            if !form.is_empty() && self.secrets.iter().all(|known| known != form) {
                self.secrets.push(form.into());
            }
        }
    }
}

/// Hides the same text behind the same placeholder, however many values it is given.
pub struct Redactor<'r> {
    rules: &'r Rules,
    /// The text behind each placeholder.
    hidden: Object,
    placeholders: HashMap<String, String>,
    /// The last number that each kind of placeholder has used.
    numbers: HashMap<&'static str, usize>,
    /// Hidden texts that only their surroundings gave away, and so are looked for as words.
    words: Vec<String>,
}

impl<'r> Redactor<'r> {
    /// Goes on from the placeholders in `hidden`.
    pub fn new(rules: &'r Rules, hidden: Object) -> Redactor<'r> {
        let known = hidden.iter().filter_map(|(name, text)| Some((text.as_str()?, name)));
        let placeholders = known.map(|(text, name)| (text.to_owned(), name.to_string()));
        let placeholders = HashMap::<String, String>::from_iter(placeholders);
        let is_unremarkable = |text: &&String| {
            !text.is_empty()
                && detect::all(text, rules, &[]).iter().all(|it| it.0.len() < text.len())
        };
        let words = placeholders.keys().filter(is_unremarkable).cloned().collect();
        Redactor { rules, hidden, placeholders, numbers: HashMap::new(), words }
    }

    /// The text behind each placeholder so far.
    pub fn into_hidden(self) -> Object {
        self.hidden
    }

    /// Redacts a text.
    pub fn text(&mut self, text: &str) -> String {
        let (mut out, mut at) = (String::new(), 0);
        for Found(range, kind) in detect::all(text, self.rules, &self.words) {
            out.push_str(&text[at..range.start]);
            at = range.end;
            out.push_str(self.placeholder(&text[range], kind));
        }
        out + &text[at..]
    }

    /// Redacts the strings and keys in a value. A number that must be hidden becomes a string.
    pub fn value(&mut self, value: &Value) -> Value {
        match value {
            Value::String(text) => self.text(text).into(),
            Value::Array(list) => list.iter().map(|element| self.value(element)).collect(),
            Value::Object(object) if !object.is_number() => {
                Object::from_iter(object.iter().map(|(key, it)| (self.text(key), self.value(it))))
                    .into()
            }
            Value::Null | Value::Bool(_) => value.clone(),
            number => {
                let digits = number.to_string();
                let redacted = self.text(&digits);
                if redacted == digits { number.clone() } else { redacted.into() }
            }
        }
    }

    fn placeholder(&mut self, text: &str, kind: &'static str) -> &str {
        self.placeholders.entry(text.into()).or_insert_with(|| {
            let number = self.numbers.entry(kind).or_default();
            loop {
                *number += 1;
                let name = format!("[{kind}_{number}]");
                if self.hidden.get(&name).is_none() {
                    self.hidden.insert(&*name, text.into());
                    return name;
                }
            }
        })
    }
}

/// Puts back what is behind the placeholders in the strings and keys of a value.
pub fn restore(value: &Value, hidden: &Object) -> Result<Value, Failure> {
    Restorer { hidden, added_bytes: 0 }.value(value)
}

struct Restorer<'h> {
    hidden: &'h Object,
    added_bytes: u128,
}

impl Restorer<'_> {
    fn value(&mut self, value: &Value) -> Result<Value, Failure> {
        Ok(match value {
            _ if self.hidden.is_empty() => value.clone(),
            Value::String(text) => self.text(text)?.into(),
            Value::Array(list) => list.iter().map(|it| self.value(it)).collect::<Result<_, _>>()?,
            Value::Object(object) if !object.is_number() => {
                let fields = object.iter().map(|(key, it)| Ok((self.text(key)?, self.value(it)?)));
                fields.collect::<Result<Object, Failure>>()?.into()
            }
            _ => value.clone(),
        })
    }

    fn text(&mut self, text: &str) -> Result<String, Failure> {
        let behind = |name: &str| self.hidden.get(name).and_then(Value::as_str);
        let originals = PLACEHOLDER.find_iter(text).filter_map(|it| behind(it.as_str()));
        self.added_bytes += originals.map(|it| it.len() as u128).sum::<u128>();
        flowcore::limits::check_value_size(self.added_bytes)?;
        let original = |found: &Captures| behind(&found[0]).unwrap_or(&found[0]).to_owned();
        Ok(PLACEHOLDER.replace_all(text, original).into_owned())
    }
}

#[cfg(test)]
mod tests {
    use flowcore::dice::Dice;

    use super::*;

    fn rules() -> Rules {
        let mut rules = Rules::default();
        rules.add_pattern(r"ACC-\d+|x*").unwrap();
        rules.add_secret("pa\"ss word");
        rules
    }

    #[test]
    fn each_kind_is_found_wherever_it_stands() {
        for (text, expected) in [
            ("Mail jo.o'neil+a@mail.shop.co.uk.", "Mail [EMAIL_1]."),
            ("'zoë@bücher.de', a@b.io, a@b.io", "'[EMAIL_1]', [EMAIL_2], [EMAIL_2]"),
            ("?to=ann%40shop.com&n=1", "?to=[EMAIL_1]&n=1"),
            ("at 10.0.0.1:80, ip_192.168.001.001.", "at [IP_1]:80, ip_[IP_2]."),
            ("10.0.0.1-10.0.0.9", "[IP_1]-[IP_2]"),
            ("[2001:db8::1]:443 ip:fe80::1.", "[[IP_1]]:443 ip:[IP_2]."),
            ("::ffff:10.1.2.3 and ::1: down", "[IP_1] and [IP_2]: down"),
            ("db-1.corp.internal, Shop.COM/a, a.de", "[HOST_1], [HOST_2]/a, [HOST_3]"),
            ("www.shop.pizza and shop.com.Then", "[HOST_1] and [HOST_2].Then"),
            ("postgres://me:pw@db:5432/a", "[SECRET_1]:5432/a"),
            ("4111 1111 1111 1111 12/30", "[CARD_1] 12/30"),
            ("no 7 3782-822463-10005, 5555555555554444", "no 7 [CARD_1], [CARD_2]"),
            ("ACC-12 pa\"ss word pa\\\"ss word", "[PRIVATE_1] [SECRET_1] [SECRET_2]"),
            (r#"{"a":"b\nann@b.io\t10.0.0.1"}"#, r#"{"a":"b\n[EMAIL_1]\t[IP_1]"}"#),
            (r"hans.m\u00fcller@b.io \u003cjo@b.io\u003e", r"[EMAIL_1] \u003c[EMAIL_2]\u003e"),
            ("a@b.io is not [EMAIL_1]", "[EMAIL_1] is not [LITERAL_1]"),
        ] {
            assert_eq!(Redactor::new(&rules(), Object::default()).text(text), expected);
        }
    }

    #[test]
    fn what_only_looks_private_is_left() {
        let text = "main.rs, report.pdf, e.g. std::vec at 12:30:45, 300.1.1.1, v1.2.3, \
                    4111111111111112, 0.4111111111111111, 1703157600000, user.name, a :: b";
        assert_eq!(Redactor::new(&rules(), Object::default()).text(text), text);
    }

    #[test]
    fn a_later_text_gets_the_same_placeholders() {
        let rules = rules();
        let mut first = Redactor::new(&rules, Object::default());
        first.text("http://db/ a@b.io");
        let value = Value::from_json(r#"{"c@d.io":["a@b.io","db feedback",4111111111111111,7]}"#);
        assert_eq!(
            Redactor::new(&rules, first.into_hidden()).value(&value.unwrap()).to_string(),
            r#"{"[EMAIL_2]":["[EMAIL_1]","[HOST_1] feedback","[CARD_1]",7]}"#
        );
    }

    #[test]
    fn any_text_is_restored_exactly() {
        const PIECES: [&str; 20] = [
            "a@b.io",
            "10.0.0.1",
            "::1",
            "[EMAIL_1]",
            "[IP_",
            "1]",
            "[",
            "]",
            " ",
            ".",
            ":",
            "é",
            "\\n",
            "\\",
            "http://",
            "@",
            "4111111111111111",
            "ACC-1",
            "shop.com",
            "x",
        ];
        let (rules, mut dice) = (rules(), Dice::new(18));
        for _ in 0..1000 {
            let text = String::from_iter((0..8).map(|_| PIECES[dice.below(PIECES.len())]));
            let mut redactor = Redactor::new(&rules, Object::default());
            let redacted = redactor.text(&text);
            assert!(!redacted.contains("a@b.io") && !redacted.contains("ACC-1"), "{text}");
            assert_eq!(restore(&redacted.into(), &redactor.into_hidden()), Ok(text.into()));
        }
    }
}
