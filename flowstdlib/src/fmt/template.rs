//! Text from a value.

use flowcore::signature::{Class, Signature, Traits, port};
use flowcore::{Failure, Native, Outputs, Value};

use super::jinja;
use crate::input;

pub(crate) static FUNCTION: Native = Native {
    signature: Signature {
        path: "fmt/template",
        doc: "Fills in a [template](expressions.md#templates). The whole input is `value`, and an \
              object's fields are variables too. A null gives null.",
        inputs: &[port("value", ""), port("template", "string")],
        outputs: &[port("", "string")],
        class: Class::Quick,
        traits: Traits::NONE,
    },
    run,
};

fn run(inputs: &mut [Value], outputs: &mut Outputs) -> Result<(), Failure> {
    let template = input::prepared(&inputs[1], "template", jinja::template)?;
    if inputs[0].is_null() {
        outputs.set(0, Value::Null);
        return Ok(());
    }
    outputs.set(0, template.render(&inputs[0])?);
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::describe;

    fn render(template: &str) -> String {
        let value = Value::from_json(r#"{"z":"<b>","l":[1,2.5,null,true],"o":{"b":1,"a":2}}"#);
        describe(&FUNCTION, &[value.unwrap(), template.into()])
    }

    #[test]
    fn round_goes_by_the_decimal_digits_and_away_from_zero() {
        assert_eq!(
            render("{{ 1.005 | round(2) }} {{ 2.675 | round(precision=2) }}"),
            r#""1.01 2.68""#
        );
        assert_eq!(
            render("{{ l[1] | round }} {{ -2.5 | round }} {{ 7 | round }}"),
            r#""3.0 -3.0 7""#
        );
        assert_eq!(render("{{ 250 | round(-2) }} {{ 250.0 | round(-2) }}"), r#""300 300.0""#);
        assert_eq!(render("{{ 1.29 | round(1, method='floor') }}"), r#""1.2""#);
    }

    #[test]
    fn fields_are_variables_and_print_as_in_json() {
        assert_eq!(render("{{ z }} {{ value.z | escape }}\n"), r#""<b> &lt;b&gt;\n""#);
        assert_eq!(render("{{ l }} {{ l[2] }} {{ l[-1] }}"), r#""[1,2.5,null,true] null true""#);
        assert_eq!(render("{% for k, v in o | items %}{{ k }}{{ v }}{% endfor %}"), r#""b1a2""#);
        assert_eq!(render("{{ z | urlencode }} {{ o | urlencode }}"), r#""%3Cb%3E b=1&a=2""#);
        assert_eq!(render("{{ x | default(7) }}"), r#""7""#);
    }

    #[test]
    fn an_integer_beyond_128_bits_is_printed_whole_and_never_compared_wrongly() {
        let digits = "-1234567890".to_owned() + &"1".repeat(35);
        let value = Value::from_json(&format!(r#"{{"n":{digits},"m":7}}"#)).unwrap();
        let render = |template: &str| describe(&FUNCTION, &[value.clone(), template.into()]);
        assert_eq!(
            render("{{ n }} {{ 'x' ~ n }} {{ m > 5 }}"),
            format!("\"{digits} x{digits} true\"")
        );
        for template in ["{{ n > 0 }}", "{{ [n, m] | max }}", "{{ n is number }}"] {
            assert!(render(template).contains("but not compare it"), "{template}");
        }
    }

    #[test]
    fn what_is_undefined_is_named() {
        assert_eq!(render("\n{{ o.c }}"), "fails: line 2 of the template: `c` is not defined");
        assert_eq!(render("{{ x }}"), "fails: line 1 of the template: `x` is not defined");
    }

    #[test]
    fn an_unknown_filter_or_test_is_refused_even_where_no_value_goes() {
        let unreached = |tag: &str| render(&format!("{{% if not z %}}\n{tag}{{% endif %}}"));
        let refused = "fails: in `template`: line 2 of the template: there is no";
        assert_eq!(unreached("{{ l | lenght }}"), format!("{refused} filter `lenght`"));
        assert_eq!(unreached("{{ z is not stirng }}"), format!("{refused} test `stirng`"));
        assert_eq!(unreached("{{ l | length is odd }} {{ '| x' }} | y"), r#""""#);
        assert_eq!(render("{% raw %}{{ z | x }}{% endraw %}"), r#""{{ z | x }}""#);
    }

    #[test]
    fn a_number_or_a_boolean_finds_the_field_that_it_made() {
        let value = Value::from_json(r#"{"7":"a","1.5":"b","true":"c"}"#).unwrap();
        let template =
            "{% for k in [7, 7.0, 1.5, true, 1, 8] if k in value %}{{ value[k] }}{% endfor %}";
        assert_eq!(describe(&FUNCTION, &[value, template.into()]), r#""aabc""#);
    }

    #[test]
    fn a_mistake_that_the_engine_panics_at_fails_the_job() {
        let result = render("{% for x in l %}{{ loop.cycle() }}{% endfor %}");
        assert_eq!(result, "fails: the template misuses a filter or a function");
        assert_eq!(render("{{ [1] | tojson(indent = 2) }}"), r#""[\n  1\n]""#);
    }

    #[test]
    fn time_memory_and_depth_are_bounded() {
        for template in [
            "{% for a in range(9999) %}{% for b in range(9999) %}{% endfor %}{% endfor %}".into(),
            "{% for a in range(9) %}{% set s = z * 30000000 %}{% endfor %}".into(),
            "{% set z = z ~ z %}".repeat(60),
            "{% set z = [z] %}".repeat(50_000) + "{{ z }}",
            "{{ l | tojson(indent=1000000000) }}".into(),
            format!("{{{{ z{} }}}}", " ~ '}}'".repeat(50_000)),
            format!("{{% if z %}}{}{{% endif %}}", "{% elif z %}".repeat(50_000)),
        ] {
            let result = render(&template);
            assert!(result.starts_with("fails") && result.contains("limit"), "{result:.200}");
        }
        assert_eq!(render(&format!("{{{{ o.b{} }}}}", " + 1".repeat(199))), r#""200""#);
    }
}
