//! Modules and large payloads, in the format of a NATS object store.
//!
//! The client's own object store does not suit a queue. It leaves a consumer behind each read and
//! a marker behind each deletion, has no flow control, and cannot find the chunks of an upload that
//! was cut short.

use async_nats::{HeaderMap, header};
use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE};
use serde::{Deserialize, Serialize};
use serde_json::json;
use sha2::{Digest, Sha256};

use super::api::{Api, Error};
use super::window::{CHUNK_BYTES, Window};

pub(super) const STREAM: &str = "OBJ_FLOW1";
/// The start of the subjects that hold the objects' bytes.
pub(super) const CHUNKS: &str = "$O.FLOW1.C";
/// The start of the subjects that hold the objects' descriptions.
pub(super) const DESCRIPTIONS: &str = "$O.FLOW1.M";
const BUCKET: &str = "FLOW1";
const MAX_OBJECT_BYTES: u64 = 4 << 30;

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Description {
    name: String,
    bucket: String,
    /// The end of the chunks' subject.
    nuid: String,
    size: u64,
    chunks: u64,
    digest: Option<String>,
    deleted: bool,
}

pub(super) struct Objects {
    api: Api,
    pub uploads: Window,
    pub downloads: Window,
}

fn description_subject(name: &str) -> String {
    format!("{DESCRIPTIONS}.{}", URL_SAFE.encode(name))
}

fn digest_text(hasher: Sha256) -> String {
    format!("SHA-256={}", URL_SAFE.encode(hasher.finalize()))
}

impl Objects {
    pub(super) fn new(api: Api) -> Objects {
        Objects { api, uploads: Window::new(), downloads: Window::new() }
    }

    /// Stores an object, whose name must start with the run's and a slash.
    pub(super) async fn put(&self, run: &str, name: &str, bytes: &[u8]) -> Result<(), Error> {
        // With the run in their subject, chunks can be removed even if they have no description.
        let nuid = format!("{run}.{:016x}", fastrand::u64(..));
        let subject = format!("{CHUNKS}.{nuid}");
        let chunk_bytes = CHUNK_BYTES.min(self.api.client.max_payload() / 2);
        let upload = async {
            let permit = self.uploads.reserve(chunk_bytes.min(bytes.len())).await;
            let mut hasher = Sha256::new();
            for chunk in bytes.chunks(chunk_bytes) {
                hasher.update(chunk);
                let stored = self.api.store(subject.clone(), HeaderMap::new(), chunk.into());
                permit.carry(chunk.len(), stored).await?;
            }
            let description = serde_json::to_vec(&Description {
                name: name.into(),
                bucket: BUCKET.into(),
                nuid,
                size: bytes.len() as u64,
                chunks: bytes.len().div_ceil(chunk_bytes) as u64,
                digest: Some(digest_text(hasher)),
                deleted: false,
            })?;
            let mut headers = HeaderMap::new();
            headers.insert(header::NATS_ROLLUP, "sub");
            self.api.store(description_subject(name), headers, description).await
        };
        let outcome = upload.await.map(drop);
        if outcome.is_err() {
            self.api.purge(STREAM, &subject).await.ok();
        }
        outcome
    }

    /// Returns an object's bytes, or `None` if it is gone, in whole or in part.
    pub(super) async fn get(&self, name: &str) -> Result<Option<Vec<u8>>, Error> {
        let description = self.describe(&description_subject(name)).await?;
        let Some(object) = description.filter(|it| !it.deleted && it.size <= MAX_OBJECT_BYTES)
        else {
            return Ok(None);
        };
        let subject = format!("{CHUNKS}.{}", object.nuid);
        let chunk_bytes = object.size.div_ceil(object.chunks.max(1)) as usize;
        let permit = self.downloads.reserve(chunk_bytes).await;
        let (mut bytes, mut hasher, mut next) = (Vec::new(), Sha256::new(), 1);
        while (bytes.len() as u64) < object.size {
            let found = permit.carry(chunk_bytes, self.next_chunk(&subject, next)).await?;
            let Some((sequence, chunk)) = found else { return Ok(None) };
            hasher.update(&chunk);
            bytes.extend(chunk);
            next = sequence + 1;
        }
        Ok(object.digest.is_none_or(|digest| digest == digest_text(hasher)).then_some(bytes))
    }

    /// Returns the first chunk whose sequence number is at least `from`, with that number.
    async fn next_chunk(&self, subject: &str, from: u64) -> Result<Option<(u64, Vec<u8>)>, Error> {
        let query = json!({"seq": from, "next_by_subj": subject});
        let direct = format!("$JS.API.DIRECT.GET.{STREAM}");
        if let Ok(chunk) =
            self.api.request(direct, HeaderMap::new(), query.to_string().into()).await
            && let Some(sequence) =
                chunk.headers.as_ref().and_then(|it| it.get(header::NATS_SEQUENCE))
        {
            return Ok(Some((sequence.as_str().parse()?, chunk.payload.into())));
        }
        // A direct read may be turned off, or be answered by a replica that is behind.
        self.read_from_leader(query).await
    }

    async fn read_from_leader(
        &self,
        query: serde_json::Value,
    ) -> Result<Option<(u64, Vec<u8>)>, Error> {
        let Some(answer) = self.api.find(&format!("STREAM.MSG.GET.{STREAM}"), query).await? else {
            return Ok(None);
        };
        let data = STANDARD.decode(answer["message"]["data"].as_str().unwrap_or_default())?;
        Ok(answer["message"]["seq"].as_u64().map(|sequence| (sequence, data)))
    }

    async fn describe(&self, subject: &str) -> Result<Option<Description>, Error> {
        let found = self.read_from_leader(json!({"last_by_subj": subject})).await?;
        // A wildcard would make one object's deletion take the chunks of others.
        let is_sound = |it: &Description| !it.nuid.is_empty() && !it.nuid.contains(['*', '>']);
        Ok(found.and_then(|(_, json)| serde_json::from_slice(&json).ok()).filter(is_sound))
    }

    pub(super) async fn delete(&self, name: &str) -> Result<(), Error> {
        self.delete_described_at(&description_subject(name)).await
    }

    /// The description goes last, so that a deletion that is cut short can be finished later.
    async fn delete_described_at(&self, subject: &str) -> Result<(), Error> {
        if let Some(object) = self.describe(subject).await? {
            self.api.purge(STREAM, &format!("{CHUNKS}.{}", object.nuid)).await?;
        }
        self.api.purge(STREAM, subject).await
    }

    /// Removes all that a run has in the store, including the remains of unfinished uploads and
    /// deletions.
    pub(super) async fn delete_all_of(&self, run: &str) -> Result<(), Error> {
        self.api.purge(STREAM, &format!("{CHUNKS}.{run}.*")).await?;
        let query = json!({"subjects_filter": format!("{DESCRIPTIONS}.*")});
        let info = self.api.call(&format!("STREAM.INFO.{STREAM}"), query).await?;
        let is_of_run = |subject: &&String| {
            let name = subject.rsplit('.').next().and_then(|name| URL_SAFE.decode(name).ok());
            name.is_some_and(|name| name.starts_with(format!("{run}/").as_bytes()))
        };
        let subjects = info["state"]["subjects"].as_object().into_iter().flat_map(|it| it.keys());
        for subject in Vec::from_iter(subjects.filter(is_of_run)) {
            self.delete_described_at(subject).await?;
        }
        Ok(())
    }
}
