//! Signs and checks webhooks, and compares tokens. Every comparison takes constant time.

use base64::prelude::{BASE64_STANDARD, BASE64_STANDARD_NO_PAD, Engine};
use ring::hmac::{self, HMAC_SHA256, Key};
use ring::rand::{SecureRandom, SystemRandom};

use crate::hex::hex;

const PREFIX: &str = "whsec_";
/// How far the timestamp of a Standard Webhook may be from now.
const TOLERANCE_SECONDS: u64 = 5 * 60;

pub(super) fn random<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    SystemRandom::new().fill(&mut bytes).expect("the system gives random bytes");
    bytes
}

/// A key of Standard Webhooks.
pub(super) struct StandardKey(Key);

impl StandardKey {
    pub(super) fn new_secret() -> String {
        format!("{PREFIX}{}", BASE64_STANDARD.encode(random::<32>()))
    }

    pub(super) fn parse(secret: &str) -> Result<StandardKey, &'static str> {
        let secret = secret.trim();
        let encoded = secret.strip_prefix(PREFIX).unwrap_or(secret).trim_end_matches('=');
        let bytes = BASE64_STANDARD_NO_PAD.decode(encoded).ok().filter(|it| !it.is_empty());
        let bytes = bytes.ok_or("it must be `whsec_` and then a key in base64")?;
        Ok(StandardKey(Key::new(HMAC_SHA256, &bytes)))
    }

    /// Returns the value of the header `webhook-signature`.
    pub(super) fn sign(&self, id: &str, timestamp: &str, body: &[u8]) -> String {
        let tag = hmac::sign(&self.0, &signed_content(id, timestamp, body));
        format!("v1,{}", BASE64_STANDARD.encode(tag))
    }

    /// Checks the headers `webhook-id`, `webhook-timestamp` and `webhook-signature`.
    pub(super) fn verify(
        &self,
        [id, timestamp, signatures]: [&str; 3],
        body: &[u8],
        now_seconds: i64,
    ) -> Result<(), &'static str> {
        let sent: i64 = timestamp.parse().map_err(|_| "its timestamp is not a whole number")?;
        if sent.abs_diff(now_seconds) > TOLERANCE_SECONDS {
            return Err("its timestamp is more than 5 minutes from now");
        }
        // One tag is made however many are offered, so a long list costs no more hashing.
        let right = Token::new(&self.sign(id, timestamp, body));
        let is_right = signatures.split(' ').any(|offered| right.matches(offered));
        is_right.then_some(()).ok_or("its signature is wrong")
    }
}

fn signed_content(id: &str, timestamp: &str, body: &[u8]) -> Vec<u8> {
    [id.as_bytes(), b".", timestamp.as_bytes(), b".", body].concat()
}

/// Checks the header `X-Hub-Signature-256`.
pub(super) fn verify_github(secret: &str, header: &str, body: &[u8]) -> Result<(), &'static str> {
    let tag = hmac::sign(&Key::new(HMAC_SHA256, secret.as_bytes()), body);
    let right = Token::new(&format!("sha256={}", hex(tag.as_ref())));
    right.matches(&header.to_ascii_lowercase()).then_some(()).ok_or("its signature is wrong")
}

/// A secret text. It is compared by way of a keyed hash, which also hides its length.
pub(super) struct Token(Key, hmac::Tag);

impl Token {
    pub(super) fn new(text: &str) -> Token {
        let key = Key::new(HMAC_SHA256, &random::<32>());
        let tag = hmac::sign(&key, text.as_bytes());
        Token(key, tag)
    }

    pub(super) fn matches(&self, offered: &str) -> bool {
        hmac::verify(&self.0, offered.as_bytes(), self.1.as_ref()).is_ok()
    }
}
