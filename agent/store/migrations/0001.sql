CREATE TABLE messages (
    id INTEGER PRIMARY KEY,
    stream TEXT NOT NULL,
    seq INTEGER NOT NULL,
    urgency INTEGER NOT NULL,  -- 0 for a flag, 1 for an aggregate: the order of delivery
    topic TEXT NOT NULL,       -- without the prefix
    stored_s REAL NOT NULL,    -- on the store's running time, which no clock step disturbs
    sent INTEGER NOT NULL,
    payload TEXT NOT NULL,
    UNIQUE (stream, seq)
);
CREATE INDEX unsent ON messages (urgency, stream, seq, stored_s) WHERE sent = 0;

CREATE TABLE hours (
    id INTEGER PRIMARY KEY,
    meter TEXT NOT NULL,
    start_s INTEGER NOT NULL,
    hour TEXT NOT NULL,        -- JSON
    UNIQUE (meter, start_s)
);

CREATE TABLE state (
    name TEXT PRIMARY KEY,
    value BLOB NOT NULL        -- JSON, compressed with zlib
);
