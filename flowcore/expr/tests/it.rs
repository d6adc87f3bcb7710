//! Expressions from their text to their result.

use flowcore::Value;
use flowexpr::Expression;

fn json(text: &str) -> Value {
    Value::from_json(text).unwrap()
}

fn result(text: &str, value: &Value) -> String {
    let expression = Expression::parse_over(text, &["value"]).unwrap();
    let result = expression.evaluate(std::slice::from_ref(value));
    result.map_or_else(|cause| format!("fails: {cause}"), |value| value.to_string())
}

/// Each line is an expression, `=>` and its result.
#[track_caller]
fn check(table: &str) {
    let value = json(r#"{"n":3,"s":"Né b","l":[1,2,3],"a b":1}"#);
    for line in table.trim().lines() {
        let (text, expected) = line.split_once(" => ").unwrap();
        assert_eq!(result(text, &value), expected, "{text}");
    }
}

#[test]
fn numbers_mix_and_stay_exact() {
    check(
        r#"
        value.n * 1.5 => 4.5
        [7 / 2, 6 / 3, 6.0 / 3, -7 % 2, 7.5 % 2, -value.n, 1 - 2u] => [3.5,2,2.0,-1,1.5,-3,-1]
        9223372036854775807 + 1 => 9223372036854775808
        [1 == 1.0, 9007199254740993 > 9007199254740992.0, 'a' < 'b', 1 != '1'] => [true,true,true,true]
        18446744073709551615u + 1 => fails: cannot compute 18446744073709551615 + 1: the result overflows 64 bits
        1 % 0 => fails: cannot compute 1 % 0: the divisor is zero
        '1' + 1 => fails: cannot compute "1" + 1: it takes two numbers, two strings or two lists
        '1' >= 1 => fails: cannot compare "1" with 1
        [abs(-2), floor(-1.5), math.ceil(1.2), round(2.5), round(0.1 + 0.2, 2)] => [2,-2,2,3,0.3]
        [pow(2, 63), pow(2, -1), sqrt(4), min(2, 1.5), max(value.l), sum(value.l)] => [9223372036854775808,0.5,2.0,1.5,3,6]
        sqrt(-1) => fails: sqrt(-1) is not a finite number"#,
    );
}

#[test]
fn logic_absorbs_a_failure_on_either_side() {
    check(
        r#"
        [1 / 0 > 0 || true, false && 1 / 0 > 0, 1 / 0 > 0 && false] => [true,false,false]
        1 / 0 > 0 || false => fails: cannot compute 1 / 0: the divisor is zero
        [0, 1].exists(x, 1 / x == 1) => true
        value.n && true => fails: `&&` needs true or false, but got 3
        !has(value.x) ? value['a b'] : value.x => 1"#,
    );
}

#[test]
fn lists_and_maps() {
    check(
        r#"
        {'z': 1, 'a': value.l[2]} => {"z":1,"a":3}
        value.filter(k, size(k) == 1) => ["n","s","l"]
        value.l.map(x, x > 1, value.l.map(y, x * y)) => [[2,4,6],[3,6,9]]
        [value.l.all(x, x > 1), value.l.exists_one(x, x > 2), 2.0 in value.l, 'n' in value] => [false,true,true,true]
        value.l[3] => fails: there is no element 3 in [1,2,3]
        value.l.total => fails: there is no field `total` in [1,2,3]
        {'a': 1, 'a': 2} => fails: the key "a" is given twice"#,
    );
}

#[test]
fn a_number_or_a_boolean_as_a_key_stands_for_its_text() {
    check(
        r#"
        {7.0: 1, 1.5: 2, true: 3, -0.0: 4, 18446744073709551615u: 5} => {"7":1,"1.5":2,"true":3,"0":4,"18446744073709551615":5}
        [7, 7.0, '7', 1.5, true].map(k, {'7': 1, '1.5': 2, 'true': 3}[k]) => [1,1,1,2,3]
        [7, 7.0, true, 8, '7.0', false, null].map(k, k in {'7': 1, 'true': 2, 'null': 3}) => [true,true,true,false,false,false,false]
        {'7': 1}[8] => fails: there is no field `8` in {"7":1}
        {'7': 1, 7.0: 2} => fails: the key 7.0 is given twice
        {null: 1} => fails: `{}` needs keys that are strings, numbers or booleans, but got null
        value.l[true] => fails: there is no element true in [1,2,3]"#,
    );
}

#[test]
fn strings_and_conversions() {
    check(
        r#"
        [size(value.s), value.s.indexOf('b'), value.s.substring(1, 2), value.s.upper()] => [4,3,"é","NÉ B"]
        [value.s.matches('^N'), value.s.matches('b' + '$'), value.s.contains('x')] => [true,true,false]
        value.s.split('').join('-').replace(' ', '_') => "N-é-_-b"
        [int('12'), int(-1.9), double('1.5'), string(1.5), bool('true')] => [12,-1,1.5,"1.5",true]
        [type(1.0), type(value.s) == string] => ["double",true]
        int('1,5') => fails: int("1,5") is not an integer of 64 bits
        uint(-1) => fails: `uint` needs a number from 0 up, but got -1"#,
    );
}

#[test]
fn variables_are_in_order_of_first_appearance() {
    let expression = Expression::parse("b.map(x, x * a + size(b)) + [x, string]").unwrap();
    assert_eq!(expression.variables(), ["b", "a", "x", "string"]);
}

#[test]
fn errors_point_at_their_cause() {
    for (text, place, message) in [
        ("a > 1 and a < 3", "and", "`and` is written `&&`"),
        ("(a OR b)", "OR", "`OR` is written `||`"),
        ("a && not b", "not", "`not` is written `!`"),
        ("len(a)", "len", "`len` is called `size` here"),
        ("'éé' + sizes(a)", "sizes", "unknown function `sizes`"),
        ("a.contains()", "contains", "`contains` is written `text.contains(part)`"),
        ("a.matches('(x')", "(x", "bad regular expression \"(x\": unclosed group"),
        ("'éé' +\n'éé' + * 2", "*", ""),
        ("a >", "", ""),
    ] {
        let error = Expression::parse(text).unwrap_err();
        assert_eq!(&text[error.range], place, "{}", error.message);
        assert!(error.message.starts_with(message), "{}", error.message);
    }
}

#[test]
fn deep_and_long_text_is_refused() {
    let shapes = [
        ("[", "]"),
        ("size(", ")"),
        ("", "+1"),
        ("", ".a"),
        ("", "in[]"),
        ("", "in{}"),
        ("", "==a"),
        ("", ".f()"),
        ("", "[0]"),
        ("a?a:", ""),
        ("-(", ")"),
    ];
    for (before, after) in shapes {
        for count in [256, 2048, 3276, 4095, 8000, 100_000] {
            let text = format!("{}a{}", before.repeat(count), after.repeat(count));
            assert!(Expression::parse(&text).is_err(), "{before}a{after} × {count}");
        }
    }
    assert_eq!(result(&format!("value{}", "+1".repeat(127)), &0.into()), "127");
}

#[test]
fn any_three_tokens_parse_or_are_refused_in_range() {
    let tokens =
        Vec::from_iter(r#"a . ( ) [ { ' "\u "é" é ` - 0x 1e999 ? b'' has( ''' \"#.split(' '));
    let count = tokens.len();
    for n in 0..count.pow(3) {
        let text = [n, n / count, n / count / count].map(|n| tokens[n % count]).concat();
        if let Err(error) = Expression::parse(&text) {
            assert!(text.get(error.range).is_some(), "{text}");
        }
    }
}

#[test]
fn limits_stop_an_evaluation_and_cannot_be_absorbed() {
    let numbers = Value::from_iter(0..10_000);
    assert_eq!(
        result("value.all(a, value.all(b, value == value)) || true", &numbers),
        "fails: the expression passed its limit of 10 million steps"
    );
    assert_eq!(
        result("value.replace('', value) == '' || true", &"x".repeat(100_000).into()),
        "fails: the expression passed its limit of 256MiB of new values"
    );
    assert!(result("value.map(x, value)", &numbers).contains("the limits for one value"));
}

#[test]
fn an_update_appends_in_place_or_changes_nothing() {
    let expression = Expression::parse("total + [1 / value] + [0]").unwrap();
    let mut values = [Value::from(Vec::<Value>::with_capacity(8)), 1.into()];
    let before = values[0].as_array().unwrap().as_ptr();
    expression.update(&mut values).unwrap();
    values[1] = 0.into();
    assert!(expression.update(&mut values).is_err());
    assert_eq!(values[0], json("[1,0]"));
    assert_eq!(values[0].as_array().unwrap().as_ptr(), before);
}
