//! Requests and answers in both formats, schemas, retries, fallback and redaction.

use super::*;
use crate::support::SCHEDULES;

const SCHEMA: &str = "schema = { type = 'object', required = ['n'], \
    properties.n = { type = 'number', maximum = 1 } }";
const KEY: &str = "sk-0123456789";

#[test]
fn each_api_gets_its_own_form_and_no_trace_has_the_key() {
    let head = format!(
        "option.key = {{ default = '{KEY}', secret = true }}\noption.heat.default = 0.5\n\
         openai.key = '{{{{ option.key }}}}'\nanthropic.key = '{{{{ option.key }}}}'\n\
         openai.max_tokens = 9"
    );
    let step = |api| {
        format!(
            "{{ ask = 'Hi {{{{ name }}}}', model = '{api}', system = 'Be {{{{ mood }}}}', \
             history = 'past', params.temperature = '{{{{ option.heat }}}}', into = '{api}' }},"
        )
    };
    let scene = Scene::new(json!({})).steps(&head, &APIS.map(step).concat());
    let [said, answered, asked] = [("user", "A"), ("assistant", "B"), ("user", "Hi Jo")]
        .map(|(role, content)| json!({"role": role, "content": content}));
    let input = json!({"name": "Jo", "mood": "brief", "past": [said, answered]}).to_string();
    let outcome = scene.flow.run(&format!("{NET} --trace t --metrics"), &input);
    assert_eq!(APIS.map(|api| printed(&outcome)[api].clone()), ["Hi Jo", "Hi Jo"]);

    let [openai, anthropic] = &scene.requests()[..] else { panic!("not two requests") };
    assert_eq!(openai["headers"]["authorization"], format!("Bearer {KEY}"));
    assert_eq!(anthropic["headers"]["x-api-key"], KEY);
    let messages = json!([{"role": "system", "content": "Be brief"}, said, answered, asked]);
    assert_eq!(
        openai["body"],
        json!({"model": "from-openai", "messages": messages, "max_tokens": 9, "temperature": 0.5})
    );
    assert_eq!(
        anthropic["body"],
        json!({"model": "from-anthropic", "messages": [said, answered, asked], "max_tokens": 4096,
            "system": "Be brief", "temperature": 0.5})
    );
    assert!(!scene.flow.read("t").contains(KEY));
    for options in ["--replay t --metrics", "--answers t --metrics"] {
        let again = scene.flow.run(options, &input);
        assert_eq!(printed(&again), printed(&outcome));
        for (api, outcome) in APIS.into_iter().flat_map(|api| [(api, &outcome), (api, &again)]) {
            assert_eq!(counter(outcome, &format!("tokens/{api}/input")), Some(10), "{options}");
            assert_eq!(counter(outcome, &format!("tokens/{api}/output")), Some(5));
        }
    }
    assert_eq!(scene.requests().len(), 2);
}

#[test]
fn answers_keep_their_order_under_every_schedule() {
    let script = json!({"a": [{"delay": 0.05}], "c": [{"status": 400}]});
    let steps = "{ try = [{ ask = '{{ this }}', model = 'openai', when = 'this != \"d\"' }], \
        catch = [{ map = 'error.step' }] }";
    let scene = Scene::new(script).steps("", steps);
    for schedule in SCHEDULES {
        scene.run(schedule, &["a", "b", "c", "d", "e"]).succeeded("a\nb\ntry/ask\nd\ne\n");
    }
}

#[test]
fn an_answer_that_is_not_whole_is_a_failure_that_says_so() {
    let cases = [
        (
            "cut",
            json!({"text": "Half a sen", "end": "cut"}),
            "was cut off by `max_tokens` or by the size of its context, after 10 tokens of input \
             and 5 of output: \"Half a sen\"",
        ),
        (
            "refuse",
            json!({"text": "Not that.", "end": "refusal"}),
            "refused to answer: \"Not that.",
        ),
        ("blank", json!({"text": " "}), "gave an empty answer"),
        (
            "page",
            json!({"raw": "<html>"}),
            "failed 3 times: the server answered with status 200 and no JSON",
        ),
        ("other", json!({"raw": {"ok": true}}), "gave an answer that its `api` does not have"),
    ];
    let script = Value::from_iter(cases.iter().map(|(key, reply, _)| (*key, json!([reply]))));
    for api in APIS {
        let scene = Scene::new(script.clone()).asks(&[api], "");
        for (prompt, _, words) in &cases {
            let cause = format!("step `ask` failed: the model `{api}` {words}");
            let record = format!("record = \"{prompt}\"\n  from line 2");
            scene.run("", &["fine", prompt, "late"]).failed("fine\n", &[&cause, &record]);
        }
        scene.run("", &[""]).failed("", &["the prompt is empty"]);
    }
}

#[test]
fn only_what_may_pass_is_retried() {
    let fails = |status: u16, headers: Value| json!({"status": status, "headers": headers});
    for api in APIS {
        let script = json!({
            "busy": [fails(429, json!({"retry-after-ms": "20"})), {"status": 529}, {}],
            "locked": [{"status": 409}, fails(400, json!({"x-should-retry": "true"})), {}],
            "down": [{"status": 500}],
            "wrong": [{"status": 401, "error": "bad key"}],
            "final": [fails(500, json!({"x-should-retry": "false"}))],
            "later": [fails(429, json!({"retry-after": "1800"}))],
            "broke": [{"status": 429, "raw": {"error": {"code": "insufficient_quota"}}}],
        });
        let scene = Scene::new(script).asks(&[api], "");
        scene.run("", &["busy", "locked"]).succeeded("busy\nlocked\n");
        for (prompt, tries, words) in [
            ("down", 3, "failed 3 times: the server answered with status 500"),
            ("wrong", 1, "status 401: \"bad key\""),
            ("final", 1, "status 500"),
            ("later", 1, "asks for a pause of 30"),
            ("broke", 1, "insufficient_quota"),
        ] {
            let before = scene.requests().len();
            scene.run("", &[prompt]).failed("", &[words]);
            assert_eq!(scene.requests().len() - before, tries, "{prompt}");
        }
    }
}

#[test]
fn an_answer_is_mended_until_it_matches_the_schema() {
    for api in APIS {
        let script = json!({
            "mend": [{"text": "Sure!"}, {"text": "{\"n\": 2}"}, {"text": "```json\n{\"n\": 1}\n```"}],
            "never": [{"text": "{}"}],
        });
        let scene = Scene::new(script).asks(&[api], SCHEMA);
        scene.run("", &["mend"]).succeeded("{\"n\":1}\n");
        let last = scene.bodies().pop().unwrap().to_string();
        for words in ["it is not JSON", "at /n: must be <=1", "json_schema", "this JSON Schema"] {
            assert!(last.contains(words), "{words}: {last}");
        }
        scene
            .run("", &["never"])
            .failed("", &["gave 3 answers that the schema rejects", "'n'", "it said \"{}\""]);
        assert_eq!(scene.requests().len(), 6);
    }
}

#[test]
fn the_next_model_takes_over_and_the_user_is_told_once() {
    for (first, words) in [
        (json!({"status": 529}), "status 529"),
        (json!({"delay": 600}), "timeout"),
        (json!({"text": "{\"n\": 1", "end": "cut"}), "cut off"),
        (json!({"text": "{\"n\": 7}"}), "the schema rejects"),
    ] {
        let head = if words == "timeout" { "openai.timeout = '50ms'" } else { "" };
        let script = json!({"from-openai": [first], "from-anthropic": [{"text": "{\"n\": 0}"}]});
        let steps = format!("{{ ask = '{{{{ this }}}}', model = {APIS:?}, {SCHEMA} }}");
        let scene = Scene::new(script).steps(head, &steps);
        let outcome = scene.run("--metrics", &["a", "b"]);
        assert_eq!((outcome.status, &*outcome.stdout), (Some(0), "{\"n\":0}\n{\"n\":0}\n"));
        outcome.said(&["warning: `anthropic` is asked, because the model `openai`", words]);
        assert_eq!(outcome.stderr.matches("warning").count(), 1, "{}", outcome.stderr);
        assert_eq!(counter(&outcome, "failures/model/openai"), Some(2));
        let mut taken_over =
            scene.bodies().into_iter().filter(|it| it["model"] == "from-anthropic");
        assert!(taken_over.all(|body| body["messages"].as_array().unwrap().len() == 1));
    }
    let scene = Scene::new(json!({"a": [{"status": 400}]})).asks(&APIS, "");
    scene.run("", &["a"]).failed("", &["`openai` failed: ", "; then the model `anthropic` failed"]);
    scene.flow.run("", "1").failed("", &["`--allow-net 127.0.0.1` opens it"]);
}

#[test]
fn nothing_private_leaves_and_the_answer_has_it_back() {
    let script = json!({"Help": [
        {"calls": [["owner", {"mail": "[EMAIL_1]"}]]},
        {"text": "\"[EMAIL_9]\""},
        {"text": "\"[EMAIL_2]\""},
    ]});
    let owner = "flow = 'owner'\ndescription = 'Finds it.'\nstep = [\
        { map = { mail = 'mail', boss = '\"chief.\" + mail', card = '4111111111111111' } }]";
    let head =
        format!("option.key = {{ default = '{KEY}', secret = true }}\noption.word.env = 'WORD'");
    let steps = "{ ask = '{{ this }} {{ option.key }}', model = 'openai', system = 'At 10.1.2.3', \
        history = [{ role = '\"user\"', content = '\"db.corp.internal \" + option.word' }], \
        tools = ['owner.toml'], redact = ['ACC-\\d+'], schema = { type = 'string', format = 'email' } }";
    let scene = Scene::new(script).file("owner.toml", owner).steps(&head, steps);
    let mut command = scene.flow.command(&format!("{NET} --allow-env WORD --trace t"));
    let input = b"\"Help jo@shop.com with ACC-77 at https://me:pw123@wiki/\"";
    let child = command.env("WORD", "hunter22").spawn().unwrap();
    crate::support::finish(child, input).succeeded("chief.jo@shop.com\n");
    let sent = scene.flow.read("requests.jsonl");
    for private in
        ["jo@", "shop.com", "10.1.2.3", "corp", "hunter22", "ACC-7", "41111111", "pw123", KEY]
    {
        assert!(!sent.contains(private), "{private}: {sent}");
    }
    assert!(sent.contains("Help [EMAIL_1] with [PRIVATE_1] at [SECRET_2]/ [SECRET_3]"), "{sent}");
    let trace = scene.flow.read("t");
    assert!(["pw123", "hunter22", KEY].iter().all(|secret| !trace.contains(secret)), "{trace}");
    scene.flow.run("--replay t", "").succeeded("chief.jo@shop.com\n");
}
