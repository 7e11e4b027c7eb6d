-- The tables that commit dcee682 makes on PostgreSQL. Their rows come from the SQLite dumps.
CREATE TABLE fairobd_version (
    version_num varchar(32) NOT NULL,
    CONSTRAINT fairobd_version_pkc PRIMARY KEY (version_num)
);
CREATE TABLE owner (
    fleet text PRIMARY KEY,
    shadow boolean NOT NULL,
    epoch bigint NOT NULL,
    lease_expires double precision NOT NULL,
    delivered bigint NOT NULL
);
CREATE TABLE settings (
    digest text PRIMARY KEY,
    body text NOT NULL
);
CREATE TABLE decisions (
    sequence bigint PRIMARY KEY,
    time bigint NOT NULL,
    decided_at double precision NOT NULL,
    degraded text,
    settings text NOT NULL,
    payload bytea NOT NULL,
    workings text NOT NULL
);
CREATE INDEX ix_decisions_time ON decisions (time);
CREATE TABLE readings (
    series text,
    time double precision,
    value double precision NOT NULL,
    duration double precision,
    issued double precision,
    PRIMARY KEY (series, time)
);
CREATE TABLE history (
    time bigint PRIMARY KEY,
    means text NOT NULL
);
CREATE TABLE overrides (
    position serial PRIMARY KEY,
    received double precision NOT NULL,
    site text NOT NULL,
    standing boolean NOT NULL,
    body text NOT NULL
);
CREATE TABLE meter_readings (
    site text,
    time double precision,
    value double precision NOT NULL,
    duration double precision,
    issued double precision,
    ends double precision NOT NULL,
    PRIMARY KEY (site, time)
);
CREATE INDEX ix_meter_readings_ends ON meter_readings (ends);
CREATE TABLE unsettled (
    time bigint,
    site text,
    energy double precision NOT NULL,
    hours double precision NOT NULL,
    noted_in bigint NOT NULL,
    PRIMARY KEY (time, site)
);
CREATE TABLE pulse (
    id integer PRIMARY KEY,
    time double precision NOT NULL,
    concerns text NOT NULL
);
