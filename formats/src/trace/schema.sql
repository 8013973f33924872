CREATE TABLE meta (key TEXT PRIMARY KEY, value) WITHOUT ROWID;

-- A segment counts once it is listed here.
CREATE TABLE segments (
    id INTEGER PRIMARY KEY,
    file TEXT NOT NULL,
    checksum INTEGER NOT NULL,
    requests INTEGER NOT NULL,
    first_us INTEGER NOT NULL,
    last_us INTEGER NOT NULL,
    columns INTEGER NOT NULL,
    flags INTEGER NOT NULL
);

-- How far each log has been read. A log is known by the hash of its first record.
CREATE TABLE logs (
    id INTEGER PRIMARY KEY,
    first_hash INTEGER NOT NULL,
    first_record INTEGER NOT NULL,
    lines INTEGER NOT NULL,
    open_end INTEGER NOT NULL
);

-- One byte for each line read.
CREATE TABLE marks (
    log INTEGER NOT NULL,
    first_line INTEGER NOT NULL,
    first_us INTEGER NOT NULL,
    last_us INTEGER NOT NULL,
    marks BLOB NOT NULL,
    PRIMARY KEY (log, first_line)
);

-- The robot's answers.
CREATE TABLE observations (
    url_hash INTEGER NOT NULL,
    url TEXT NOT NULL,
    asked_us INTEGER NOT NULL,
    outcome TEXT NOT NULL,
    status INTEGER NOT NULL,
    last_modified INTEGER,
    clock_ahead_s INTEGER NOT NULL,
    age_s INTEGER NOT NULL,
    size INTEGER,
    content_encoding TEXT NOT NULL,
    etag TEXT NOT NULL,
    cache_control TEXT NOT NULL,
    expires_in_s INTEGER,
    vary TEXT NOT NULL,
    sets_cookie INTEGER NOT NULL
);

-- The probe's measurements.
CREATE TABLE probe_samples (
    server_hash INTEGER NOT NULL,
    server TEXT NOT NULL,
    asked_us INTEGER NOT NULL,
    dns_us INTEGER,
    connect_us INTEGER,
    first_byte_us INTEGER NOT NULL,
    bytes INTEGER NOT NULL,
    transfer_us INTEGER NOT NULL
);
