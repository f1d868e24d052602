CREATE TABLE identity (
    id TEXT NOT NULL PRIMARY KEY,
    partitions INTEGER NOT NULL
) WITHOUT ROWID;

-- Outlives the records, so that offsets never go backwards.
CREATE TABLE heads (
    topic TEXT NOT NULL,
    partition INTEGER NOT NULL,
    next_offset INTEGER NOT NULL,
    committed INTEGER NOT NULL,
    PRIMARY KEY (topic, partition)
) WITHOUT ROWID;

CREATE TABLE chunks (
    id INTEGER PRIMARY KEY,
    topic TEXT NOT NULL,
    partition INTEGER NOT NULL,
    end_offset INTEGER NOT NULL,
    expires_at INTEGER,
    data BLOB NOT NULL
);
CREATE UNIQUE INDEX chunks_by_offset ON chunks (topic, partition, end_offset);
CREATE INDEX chunks_by_expiry ON chunks (partition, expires_at) WHERE expires_at IS NOT NULL;

-- Changelog records that never expire: the newest of each key, as a chunk of one.
CREATE TABLE lasting (
    partition INTEGER NOT NULL,
    key BLOB NOT NULL,
    end_offset INTEGER NOT NULL,
    data BLOB NOT NULL,
    PRIMARY KEY (partition, key)
);
CREATE UNIQUE INDEX lasting_by_offset ON lasting (partition, end_offset);
