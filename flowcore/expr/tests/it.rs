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

#[test]
fn a_rounded_division_of_integers_is_exact() {
    check(
        r#"
        int(1766286501123456999 / 1000) => 1766286501123456
        [floor(-1766286501123456001 / 1000), ceil(1766286501123456001 / 1000)] => [-1766286501123457,1766286501123457]
        [round(18446744073709551615u / 2), round(-5 / 2), round(4 / 3), trunc(7 / -2), floor(7 / -2)] => [9223372036854775808,-3,1,-3,-4]
        [int(7.5 / 2), round(1 / 8, 2)] => [3,0.13]
        int(1 / 0) => fails: cannot compute 1 / 0: the divisor is zero"#,
    );
}

#[test]
fn every_half_cent_rounds_away_from_zero() {
    for whole in [0_u64, 1, 2, 1234, 99_999_999_999] {
        for mills in 0..1000 {
            let given: f64 = format!("{whole}.{mills:03}").parse().unwrap();
            let cents: f64 = format!("{}e-2", whole * 100 + (mills + 5) / 10).parse().unwrap();
            assert_eq!(flowexpr::round_decimal(given, 2), cents, "{given}");
            assert_eq!(flowexpr::round_decimal(-given, 2), -cents, "{given}");
        }
    }
    check(
        "[round(1e300, 15), round(5e-16, 15), round(1e-300, 2), round(9.995, 2)] => [1e+300,1e-15,0.0,10.0]",
    );
}

#[test]
fn times_are_read_computed_and_leave_as_text() {
    check(
        r#"
        timestamp('2026-03-01T01:30:00.250+02:00') - duration('1d') => "2026-02-27T23:30:00.25Z"
        [timestamp('2026-03-01'), timestamp(-1.5), {'t': [timestamp(0)]}] => ["2026-03-01T00:00:00Z","1969-12-31T23:59:58.5Z",{"t":["1970-01-01T00:00:00Z"]}]
        [duration('1h30m'), duration('-.5s'), duration('0'), 1.5 * duration('2ms'), duration('90m') / duration('1h')] => ["5400s","-0.5s","0s","0.003s",1.5]
        [timestamp(60) - timestamp(0) == duration('1m'), timestamp(1) < timestamp(1.5), timestamp(1) in [timestamp(1)]] => [true,true,true]
        [max(timestamp(9), timestamp(10)), sum([duration('1m'), duration('1s')]), int(timestamp(-0.5))] => ["1970-01-01T00:00:10Z","61s",-1]
        cel.bind(t, timestamp('2024-12-31T23:45:06.789Z'), [t.getFullYear('Asia/Tokyo'), t.getMonth(), t.getDate(), t.getDayOfMonth(), t.getDayOfYear(), t.getDayOfWeek(), t.getHours('-3:30'), t.getMinutes(), t.getSeconds(), t.getMilliseconds()]) => [2025,11,31,30,365,2,20,45,6,789]
        cel.bind(d, duration('2h1.5s'), [d.getHours(), d.getMinutes(), d.getSeconds(), d.getMilliseconds()]) => [2,120,7201,500]
        [string(timestamp(0)), string([duration('1s')]), type(timestamp(0)) == google.protobuf.Timestamp] => ["1970-01-01T00:00:00Z","[\"1s\"]",true]
        formatTime(timestamp('9999-12-31T23:59:59Z'), '%F %T %z') => "9999-12-31 23:59:59 +0000"
        timestamp('9999-12-31T23:59:59Z') + duration('1s') => fails: a timestamp must lie in the years 1 to 9999
        timestamp(1766286501123) => fails: `timestamp` needs seconds since 1970, within the years 1 to 9999, but got 1766286501123
        duration('1h') * 1e300 => fails: a duration must be at most 10,000 years
        timestamp(0) + 1 => fails: cannot compute timestamp("1970-01-01T00:00:00Z") + 1: it is not defined for these kinds of value
        size(duration('1s')) => fails: `size` needs a string, a list or a map, but got duration("1s")
        duration('1s').map(k, k) => fails: `map` or `filter` needs a list or a map, but got duration("1s")
        [duration('1s')].x => fails: there is no field `x` in ["1s"]"#,
    );
}

#[test]
fn formats_and_zones() {
    check(
        r#"
        ['+0100', '+01:00', 'Z'].map(z, parseTime('2026-01-02 03:04 ' + z, '%F %R %z', 'Asia/Tokyo')) => ["2026-01-02T02:04:00Z","2026-01-02T02:04:00Z","2026-01-02T03:04:00Z"]
        ['2026-03-29 02:30', '2026-10-25 02:30'].map(t, parseTime(t, '%F %R', 'Europe/Berlin')) => ["2026-03-29T01:30:00Z","2026-10-25T00:30:00Z"]
        [parseTime('Feb 2026', '%b %Y'), parseTime('86400', '%s'), parseTime('2026 32', '%Y %j')] => ["2026-02-01T00:00:00Z","1970-01-02T00:00:00Z","2026-02-01T00:00:00Z"]
        formatTime('2026-07-01T00:00:00Z', '%A %-d %B %H:%M %Z', 'America/New_York') => "Tuesday 30 June 20:00 EDT""#,
    );
    for (text, format) in [("30.02.2026", "%d.%m.%Y"), ("Feb 3", "%b %d"), ("2026 x", "%Y")] {
        let outcome = result(&format!("parseTime(value, '{format}')"), &text.into());
        assert!(outcome.starts_with(&format!("fails: cannot read \"{text}\"")), "{outcome}");
    }
}

#[test]
fn no_input_passes_for_a_time() {
    let text = r#"{"\u0000timestamp":{},"\u0000content":0,"\u0000nanoseconds":0}"#;
    assert_eq!(result("optional.of(value)", &json(text)), text);
}

#[test]
fn optionals() {
    check(
        r#"
        [value.?n.orValue(1 / 0), value.?x.y[0].orValue('none'), value.?l[1].value(), value.l[?7].hasValue()] => [3,"none",2,false]
        [value.?x.or(value.?n), value.?x, value.?n.optMap(n, n + 1), value.?l.optFlatMap(l, l.last())] => [3,null,4,3]
        [[0, ?value.?x, ?value.?n, value.?x], {?'a': value.?x, 'b': 1, ?'c': [5].first()}] => [[0,3,null],{"b":1,"c":5}]
        [null, '', 0.0, [], {}, 'a', duration('0')].map(x, optional.ofNonZeroValue(x)).unwrapOpt() => ["a"]
        [optional.of(1) == optional.of(1.0), optional.none() == optional.of(null), has({'a': value}.?a.n), has(value.?x.n)] => [true,false,true,false]
        optional.of(optional.of(timestamp(0))) => "1970-01-01T00:00:00Z"
        value.?x.value() => fails: `value` needs an optional that has a value, but got optional.none()
        value.n.orValue(0) => fails: `orValue` needs an optional, such as `a.?b`, but got 3
        value.?n > 1 => fails: cannot compare optional.of(3) with 1"#,
    );
}

#[test]
fn what_is_known_of_a_result_covers_the_new_forms() {
    let parse = |text| Expression::parse(text).unwrap();
    for (text, may_be_null) in [
        ("a.?b", true),
        ("a.?b.c.orValue(0)", false),
        ("a.?b.orValue(null)", true),
        ("[?a.?b]", false),
    ] {
        assert_eq!(parse(text).has_null_literal(), may_be_null, "{text}");
    }
    for text in ["json.decode(a)", "a.?b.orValue(1)", "a.transformMap(k, v, v)", "{?'x': a.?b}"] {
        assert_eq!(parse(text).field("x"), flowexpr::Field::Possible, "{text}");
    }
}

#[test]
fn types_and_namespaces_leave_variables_alone() {
    let text =
        "[int + 1, math.size(), duration, optional.x, sets.contains(1), url.trim(), cel, json.?a]";
    let names = ["int", "math", "duration", "optional", "sets", "url", "cel", "json"];
    assert_eq!(Expression::parse(text).unwrap().variables(), names);
    check(
        r#"
        [type(1) == 'int', int == type(dyn(1)), type(1.5) in [int, double], [7].map(int, int)] => [true,true,true,[7]]
        cel.bind(a, 2, value.l.map(x, cel.bind(a, a * x, a + x))) => [3,6,9]"#,
    );
}

#[test]
fn the_string_and_math_extensions() {
    check(
        r#"
        [value.s.charAt(1), value.s.charAt(4), 'éaéa'.indexOf('a', 2), 'éaéa'.lastIndexOf('é'), 'éaéa'.lastIndexOf('éa', 1), value.s.reverse()] => ["é","",3,2,0,"b éN"]
        ['a,b,c'.split(',', 2), 'abc'.split('', 2), 'a'.split('', 0), ''.split(''), 'aaa'.replace('a', 'b', 2)] => [["a","b,c"],["a","bc"],[],[],"bba"]
        '%s %d%% %.1f %f %.2e %X %o %b %x'.format([{'b': [2.0, null], 'a': 'é'}, 5, 0.25, 3, 12345, -255, 8, 5, 'é']) => "{a: é, b: [2, null]} 5% 0.2 3.000000 1.23e+04 -FF 10 101 c3a9"
        '%s %s'.format([1]) => fails: the format "%s %s" has more clauses than values
        '%d'.format(['1']) => fails: `%d` needs a number, but got "1"
        strings.quote('a\t"é') => "\"a\\t\\\"é\""
        [math.greatest(1, 2.5), math.least(4), math.least(value.l), math.sign(-2.5), math.trunc(-2.5), math.isNaN(1.0)] => [2.5,4,1,-1.0,-2,false]
        [math.bitAnd(6, -3), math.bitOr(1, 4), math.bitXor(3, 1), math.bitNot(5), math.bitShiftLeft(3, 2), math.bitShiftLeft(3, 64), math.bitShiftRight(-1, 60)] => [4,5,2,-6,12,0,15]"#,
    );
}

#[test]
fn the_list_extensions() {
    check(
        r#"
        [null, 'b', true, '10', [0], 9.5, 'B', '007'].sort() => ["007",9.5,"10","B","b",true,[0],null]
        ['18446744073709551617', 1e30, '18446744073709551616', 18446744073709551615u, '018446744073709551618'].sort() => [18446744073709551615,"18446744073709551616","18446744073709551617","018446744073709551618",1e+30]
        [['bb', 'c', 'aa'].sortBy(s, size(s)), value.l.slice(1, 3), value.l.reverse(), lists.range(3)] => [["c","bb","aa"],[2,3],[3,2,1],[0,1,2]]
        [1, 1.0, '1', {'a': 1, 'b': 2}, {'b': 2.0, 'a': 1}, null, null].distinct() => [1,"1",{"a":1,"b":2},null]
        [[1, [2, [3]]].flatten(), [1, [2, [3]]].flatten(2)] => [[1,2,[3]],[1,2,3]]
        [sets.contains(value.l, [3.0]), sets.intersects(value.l, [4]), sets.equivalent([1, 1], [1]), sets.equivalent([1, 2], [1])] => [true,false,true,false]
        [value.l.all(i, x, x == i + 1), value.l.transformList(i, x, i > 0, i * x), {'a': 1}.transformMap(k, v, k + string(v))] => [true,[2,6],{"a":"a1"}]
        value.l.slice(1, 4) => fails: `slice` needs a position from 0 to 3, but got 4"#,
    );
}

#[test]
fn encodings() {
    check(
        r#"
        [json.encode(['é', timestamp(0)]), json.encode('a'), json.decode('{"a": [1]}').a] => ["[\"é\",\"1970-01-01T00:00:00Z\"]","\"a\"",[1]]
        [base64.encode('é??>'), base64.decode('w6k/Pz4='), base64.decode('w6k_Pz4'), hex.encode('é'), hex.decode('C3a9')] => ["w6k/Pz4=","é??>","é??>","c3a9","é"]
        [url.encode('a b/é~+'), url.decode('a%20b+%C3%A9')] => ["a%20b%2F%C3%A9~%2B","a b+é"]
        sha256('abc') => "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"
        hex.decode('ff') => fails: `hex.decode` needs the encoding of UTF-8 text, but got "ff"
        hex.decode('616') => fails: `hex.decode` needs pairs of hex digits, but got "616"
        url.decode('5%') => fails: `url.decode` needs two hex digits after each `%`, but got "5%""#,
    );
}

#[test]
fn wrong_constants_and_calls_are_refused_before_the_run() {
    for (text, place, message) in [
        ("a + duration('1 hour')", "1 hour", "\"1 hour\" is not a duration"),
        ("timestamp('2026-02-30')", "2026-02-30", "\"2026-02-30\" is not a time"),
        ("a.getHours('Berlin')", "Berlin", "\"Berlin\" is not a time zone"),
        ("formatTime(a, '%J')", "%J", "cannot write a time as \"%J\""),
        ("a.sortBy(1)", "sortBy", "`sortBy` is written"),
        ("json.decode()", "decode", "`decode` is written `json.decode(text)`"),
        ("greatest(a, 1)", "greatest", "`greatest` is written `math.greatest("),
    ] {
        let error = Expression::parse(text).unwrap_err();
        assert_eq!(&text[error.range], place, "{}", error.message);
        assert!(error.message.starts_with(message), "{}", error.message);
    }
}

#[test]
fn the_extensions_pay_for_their_work() {
    let text = Value::from("1".repeat(1 << 20));
    // This uses up most of the memory and of the steps in little time.
    let nearly_spent =
        "lists.range(600).all(i, i < 250 ? value.substring(0, 0) == '' : value.startsWith('1'))";
    assert_eq!(result(nearly_spent, &text), "true");
    for expression in [
        "lists.range(1000000000000)",
        "lists.range(999).map(i, value).sort()",
        "'%s'.format([lists.range(999).map(i, value)])",
        "json.encode(lists.range(999).map(i, value))",
        "lists.range(999).map(i, value).distinct()",
        "lists.range(999).all(i, size(base64.encode(value)) > 0)",
        "lists.range(999).all(i, formatTime(0, value) != '')",
    ] {
        let outcome = result(&format!("{nearly_spent} ? {expression} : null"), &text);
        assert!(outcome.starts_with("fails: the expression passed its limit"), "{expression}");
    }
}

#[test]
fn a_fold_gathers_times_as_text() {
    for (step, total) in
        [("total + [duration(value)]", r#"["60s"]"#), ("[duration(value), total]", r#"["60s",[]]"#)]
    {
        let mut values = [json("[]"), "1m".into()];
        Expression::parse_over(step, &["total", "value"]).unwrap().update(&mut values).unwrap();
        assert_eq!(values[0], json(total));
    }
}

#[test]
fn integers_beyond_64_bits_keep_their_digits_in_the_extensions() {
    let (low, high) = ("-9223372036854775809", "18446744073709551617");
    let list = json(&format!(
        "[{high}, 18446744073709551616, {low}, -9223372036854775808, -9223372036854775810]"
    ));
    for (text, expected) in [
        (
            "value.sort().map(n, string(n).substring(18)).join(' ')",
            r#""10 09 08 16 17""#.to_string(),
        ),
        ("size((value + value + [18446744073709551616.0]).distinct())", "5".into()),
        ("[value[0] > value[1], int(value[2]), value[?0]]", format!("[true,{low},{high}]")),
        ("'%s %.1f'.format([value[2], value[0]])", format!(r#""{low} {high}.0""#)),
        (
            "size(value[0])",
            format!("fails: `size` needs a string, a list or a map, but got {high}"),
        ),
    ] {
        assert_eq!(result(text, &list), expected, "{text}");
    }
}
