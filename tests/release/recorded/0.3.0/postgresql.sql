-- The tables that commit 5c0c5f7 makes on PostgreSQL. Their rows come from the SQLite dumps.
CREATE TABLE fairobd_version (
    version_num varchar(32) NOT NULL,
    CONSTRAINT fairobd_version_pkc PRIMARY KEY (version_num)
);
CREATE TABLE owner (
    fleet TEXT NOT NULL,
    shadow BOOLEAN NOT NULL,
    epoch BIGINT NOT NULL,
    lease_expires DOUBLE PRECISION NOT NULL,
    delivered BIGINT NOT NULL,
    PRIMARY KEY (fleet)
);
CREATE TABLE settings (
    digest TEXT NOT NULL,
    body TEXT NOT NULL,
    PRIMARY KEY (digest)
);
CREATE TABLE decisions (
    sequence BIGINT NOT NULL,
    time BIGINT NOT NULL,
    decided_at DOUBLE PRECISION NOT NULL,
    degraded TEXT,
    settings TEXT NOT NULL,
    payload BYTEA NOT NULL,
    workings TEXT NOT NULL,
    PRIMARY KEY (sequence)
);
CREATE INDEX ix_decisions_time ON decisions (time);
CREATE TABLE readings (
    series TEXT NOT NULL,
    time DOUBLE PRECISION NOT NULL,
    from_producer BOOLEAN NOT NULL,
    value DOUBLE PRECISION NOT NULL,
    duration DOUBLE PRECISION,
    issued DOUBLE PRECISION,
    feed TEXT,
    PRIMARY KEY (series, time, from_producer)
);
CREATE TABLE ledger (
    time BIGINT NOT NULL,
    ends BIGINT NOT NULL,
    round_length BIGINT NOT NULL,
    downtime BOOLEAN NOT NULL,
    settings TEXT NOT NULL,
    sequence BIGINT NOT NULL,
    episode_start BIGINT NOT NULL,
    account_start BIGINT NOT NULL,
    override_share DOUBLE PRECISION NOT NULL,
    stand_in_share DOUBLE PRECISION NOT NULL,
    assumed_values BYTEA NOT NULL,
    assumed_load BYTEA NOT NULL,
    series_values BYTEA NOT NULL,
    series_known BYTEA NOT NULL,
    decided BYTEA NOT NULL,
    baseline BYTEA NOT NULL,
    load BYTEA NOT NULL,
    load_share BYTEA NOT NULL,
    load_spread_since BYTEA NOT NULL,
    power BYTEA NOT NULL,
    meter_share BYTEA NOT NULL,
    metered_load BYTEA NOT NULL,
    meter_spread_since BYTEA NOT NULL,
    doubted_share BYTEA NOT NULL,
    phases TEXT NOT NULL,
    PRIMARY KEY (time)
);
CREATE TABLE ledger_parts (
    time BIGINT NOT NULL,
    facts BYTEA NOT NULL,
    PRIMARY KEY (time)
);
CREATE TABLE ledger_debts (
    time BIGINT NOT NULL,
    ends BIGINT NOT NULL,
    settings TEXT NOT NULL,
    debt BYTEA NOT NULL,
    usual BYTEA NOT NULL,
    seconds BYTEA NOT NULL,
    breaches TEXT NOT NULL,
    PRIMARY KEY (time)
);
CREATE TABLE ledger_readings (
    series TEXT NOT NULL,
    time DOUBLE PRECISION NOT NULL,
    key_end DOUBLE PRECISION NOT NULL,
    from_producer BOOLEAN NOT NULL,
    ends DOUBLE PRECISION NOT NULL,
    value DOUBLE PRECISION NOT NULL,
    duration DOUBLE PRECISION,
    issued DOUBLE PRECISION,
    feed TEXT,
    PRIMARY KEY (series, time, key_end, from_producer)
);
CREATE INDEX ix_ledger_readings_ends ON ledger_readings (series, ends);
CREATE TABLE ledger_agenda (
    id INTEGER NOT NULL,
    body TEXT NOT NULL,
    PRIMARY KEY (id)
);
CREATE TABLE pulse (
    id INTEGER NOT NULL,
    time DOUBLE PRECISION NOT NULL,
    concerns TEXT NOT NULL,
    PRIMARY KEY (id)
);
CREATE TABLE override_requests (
    position SERIAL NOT NULL,
    payload BYTEA NOT NULL,
    PRIMARY KEY (position)
);
CREATE TABLE subscriptions (
    topic TEXT NOT NULL,
    PRIMARY KEY (topic)
);
CREATE TABLE feed_memory (
    feed TEXT NOT NULL,
    body TEXT NOT NULL,
    PRIMARY KEY (feed)
);
CREATE TABLE history (
    time BIGINT NOT NULL,
    means TEXT NOT NULL,
    PRIMARY KEY (time)
);
CREATE TABLE overrides (
    position SERIAL NOT NULL,
    received DOUBLE PRECISION NOT NULL,
    site TEXT NOT NULL,
    standing BOOLEAN NOT NULL,
    body TEXT NOT NULL,
    PRIMARY KEY (position)
);
