-- Version 1 of the store. Times count microseconds from 1970, and values are JSON.

-- The number of the last group of writes. Events are read by it.
CREATE TABLE journal (position INTEGER NOT NULL);
INSERT INTO journal VALUES (0);

CREATE TABLE runs (
    number INTEGER PRIMARY KEY,
    id TEXT NOT NULL UNIQUE,
    flow TEXT NOT NULL,
    version TEXT NOT NULL,
    status TEXT NOT NULL,
    started_by TEXT NOT NULL,
    group_name TEXT,
    callback TEXT,
    parent TEXT,
    -- The parent's request that waits for this run, and how many runs wait above it in all.
    request INTEGER,
    depth INTEGER NOT NULL,
    -- What keeps a queued run from starting: `limit` or `schedule`.
    hold TEXT,
    -- The status that a running run gets when its slice ends.
    intent TEXT,
    is_retry INTEGER NOT NULL DEFAULT 0,
    created_at INTEGER NOT NULL,
    started_at INTEGER,
    finished_at INTEGER,
    wake_at INTEGER,
    -- The run is not removed while an idempotency key gives it.
    keep_until INTEGER NOT NULL DEFAULT 0,
    error TEXT
);
CREATE INDEX runs_by_flow ON runs (flow);
CREATE INDEX runs_by_status ON runs (status);
CREATE INDEX runs_by_version ON runs (version);
CREATE INDEX runs_by_parent ON runs (parent) WHERE parent IS NOT NULL;
CREATE INDEX runs_by_group ON runs (group_name, flow, finished_at) WHERE group_name IS NOT NULL;
CREATE INDEX runs_by_timer ON runs (wake_at) WHERE wake_at IS NOT NULL;
CREATE INDEX runs_by_end ON runs (finished_at) WHERE finished_at IS NOT NULL;
CREATE INDEX runs_by_hold ON runs (flow, hold) WHERE finished_at IS NULL;
CREATE INDEX runs_by_schedule ON runs (flow, hold)
    WHERE finished_at IS NULL AND started_by = 'schedule';

-- What a run was given. It is apart from `runs`, whose rows are often written.
CREATE TABLE details (
    run INTEGER PRIMARY KEY,
    options TEXT NOT NULL,
    shown_options TEXT NOT NULL,
    inherited TEXT,
    shown_input TEXT,
    input TEXT NOT NULL
);
CREATE TABLE notes (run INTEGER PRIMARY KEY, counters TEXT, log TEXT NOT NULL);
CREATE TABLE snapshots (run INTEGER PRIMARY KEY, bytes BLOB NOT NULL);

-- A part of a snapshot is all of its rows, in order.
CREATE TABLE parts (
    number INTEGER PRIMARY KEY,
    run INTEGER NOT NULL,
    name TEXT NOT NULL,
    bytes BLOB NOT NULL
);
CREATE INDEX parts_by_run ON parts (run, name);

-- The values that a run has printed from the index `first` on, with commas between them.
CREATE TABLE output (
    run INTEGER NOT NULL,
    first INTEGER NOT NULL,
    count INTEGER NOT NULL,
    position INTEGER NOT NULL,
    -- Whether no snapshot accounts for them, so that a retry prints them again.
    is_tentative INTEGER NOT NULL,
    json TEXT NOT NULL,
    PRIMARY KEY (run, first)
);

CREATE TABLE steps (
    run INTEGER NOT NULL,
    function INTEGER NOT NULL,
    position INTEGER NOT NULL,
    json TEXT NOT NULL,
    PRIMARY KEY (run, function)
) WITHOUT ROWID;

-- The requests that a run has not closed. One with neither a reply nor an error still waits.
CREATE TABLE requests (
    run INTEGER NOT NULL,
    id INTEGER NOT NULL,
    signal TEXT,
    deadline INTEGER,
    child TEXT,
    error TEXT,
    reply TEXT,
    PRIMARY KEY (run, id)
) WITHOUT ROWID;
CREATE INDEX requests_by_deadline ON requests (deadline) WHERE deadline IS NOT NULL;

CREATE TABLE signals (
    number INTEGER PRIMARY KEY,
    run INTEGER NOT NULL,
    name TEXT NOT NULL,
    -- The request that has it as its reply.
    request INTEGER,
    body TEXT NOT NULL
);
CREATE INDEX signals_by_run ON signals (run, name, request);

-- The key-value store. The group is empty for a key of the whole flow.
CREATE TABLE entries (
    flow TEXT NOT NULL,
    group_name TEXT NOT NULL,
    key TEXT NOT NULL,
    value TEXT NOT NULL,
    PRIMARY KEY (flow, group_name, key)
);

CREATE TABLE idempotency_keys (
    route TEXT NOT NULL,
    key TEXT NOT NULL,
    fingerprint BLOB NOT NULL,
    run INTEGER NOT NULL,
    expires_at INTEGER NOT NULL,
    PRIMARY KEY (route, key)
) WITHOUT ROWID;
CREATE INDEX idempotency_keys_by_expiry ON idempotency_keys (expires_at);

-- One that is not due at any time has been delivered or, if it has an error, given up.
CREATE TABLE callbacks (
    number INTEGER PRIMARY KEY,
    run INTEGER NOT NULL,
    id TEXT NOT NULL,
    url TEXT NOT NULL,
    attempts INTEGER NOT NULL DEFAULT 0,
    due_at INTEGER,
    error TEXT,
    body TEXT
);
CREATE INDEX callbacks_by_run ON callbacks (run);
CREATE INDEX callbacks_by_time ON callbacks (due_at) WHERE due_at IS NOT NULL;

-- Each time of the schedule up to `done_until` has had its run, or has been passed over.
CREATE TABLE schedules (flow TEXT PRIMARY KEY, times TEXT NOT NULL, done_until INTEGER NOT NULL);

-- Bytes that belong at `start` in a file, and that may not be there yet.
CREATE TABLE appends (
    number INTEGER PRIMARY KEY,
    path BLOB NOT NULL,
    start INTEGER NOT NULL,
    bytes BLOB NOT NULL
);
