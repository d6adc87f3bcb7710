//! The web page at `/`. Its files hold no data: the page asks the API, as any client does.

use axum::Router;
use axum::http::header;
use axum::routing::get;

/// The page may load only its own files, talk only to this server, and be in no other page's frame.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
                      connect-src 'self'; base-uri 'none'; form-action 'none'; \
                      frame-ancestors 'none'";
const SCRIPT: &str = "text/javascript; charset=utf-8";

/// The path, the type and the text of each file.
const FILES: &[(&str, &str, &str)] = &[
    ("/", "text/html; charset=utf-8", include_str!("index.html")),
    ("/page/style.css", "text/css; charset=utf-8", include_str!("style.css")),
    ("/page/icon.svg", "image/svg+xml", include_str!("icon.svg")),
    ("/page/api.js", SCRIPT, include_str!("api.js")),
    ("/page/dom.js", SCRIPT, include_str!("dom.js")),
    ("/page/flows.js", SCRIPT, include_str!("flows.js")),
    ("/page/form.js", SCRIPT, include_str!("form.js")),
    ("/page/main.js", SCRIPT, include_str!("main.js")),
    ("/page/picture.js", SCRIPT, include_str!("picture.js")),
    ("/page/run.js", SCRIPT, include_str!("run.js")),
    ("/page/runs.js", SCRIPT, include_str!("runs.js")),
];

/// The routes of the page's files. They need no token, since a browser cannot send one for them.
pub(super) fn routes<S: Clone + Send + Sync + 'static>() -> Router<S> {
    FILES.iter().fold(Router::new(), |router, &(path, kind, text)| {
        let headers = [
            (header::CONTENT_TYPE, kind),
            (header::CONTENT_SECURITY_POLICY, POLICY),
            (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
            (header::REFERRER_POLICY, "same-origin"),
            (header::CACHE_CONTROL, "no-cache"),
        ];
        router.route(path, get(move || async move { (headers, text) }))
    })
}
