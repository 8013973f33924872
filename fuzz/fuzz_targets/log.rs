//! Feeds arbitrary bytes to one parser, which the variable `PARSER` names: `nginx`, `json`, `squid`, `csv`, `dec`,
//! `oracle`, `config` or `any`.
//!
//! `PARSER=squid cargo fuzz run --sanitizer none log fuzz/corpus/log collector/tests/samples -- -max_total_time=600`

#![no_main]

use std::sync::LazyLock;

use cachecast_collector::{Family, Options, Template, parse_in_memory};
use cachecast_formats::config::Config;

static PARSER: LazyLock<String> = LazyLock::new(|| std::env::var("PARSER").unwrap_or_default());

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut options = Options::default();
    match PARSER.as_str() {
        "nginx" | "json" => options.family = Some(Family::Nginx),
        "squid" => options.family = Some(Family::Squid),
        "dec" => options.family = Some(Family::Dec),
        "csv" => options.family = Some(Family::Csv),
        "oracle" => options.family = Some(Family::Oracle),
        // A configuration, a form feed, and a log written under it.
        "config" => {
            let config = bytes.split(|&byte| byte == 0x0c).next().unwrap_or_default();
            // An include would read this machine's files.
            if !config.windows(3).any(|word| word == b"inc")
                && let Ok(config) = Config::from_bytes("conf".as_ref(), config.into())
            {
                options.templates = Template::all_in(&config).0;
            }
        }
        _ => {}
    }
    parse_in_memory(bytes, &options);
});
