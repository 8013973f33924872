//! Changes a directive wherever it applies, as `--set` asks.

use cachecast_formats::config::{Config, Dialect, Directive};
use cachecast_formats::units::parse_bytes;

const NGINX_PARAMETERS: [&str; 3] = ["max_size", "inactive", "keys_zone"];
const NGINX_DIRECTIVES: [&str; 11] = [
    "valid",
    "min_uses",
    "lock",
    "lock_timeout",
    "lock_age",
    "use_stale",
    "background_update",
    "revalidate",
    "methods",
    "key",
    "ignore_headers",
];
const SQUID_SIZES: [&str; 4] =
    ["cache_mem", "maximum_object_size", "maximum_object_size_in_memory", "minimum_object_size"];
const SQUID_OTHERS: [&str; 8] = [
    "cache_dir",
    "cache_swap_low",
    "cache_swap_high",
    "cache_replacement_policy",
    "memory_replacement_policy",
    "refresh_pattern",
    "collapsed_forwarding",
    "negative_ttl",
];

/// Changes each directive that `change` accepts, and says whether there was one.
fn change_all(directives: &mut [Directive], change: &mut impl FnMut(&mut Directive) -> bool) -> bool {
    let mut has_changed = false;
    for directive in directives {
        has_changed |= change(directive) | directive.block.as_mut().is_some_and(|block| change_all(block, change));
    }
    has_changed
}

/// A directive that stands in no file, placed beside `like` for messages.
fn new_directive(like: &Directive, name: &str, args: Vec<String>) -> Directive {
    let mut directive = like.clone();
    (directive.name, directive.args, directive.block) = (name.into(), args, None);
    directive
}

pub(super) fn apply(config: &mut Config, name: &str, value: &str) -> Result<(), String> {
    let words: Vec<String> = value.split_whitespace().map(String::from).collect();
    if words.is_empty() {
        return Err("expected a value, as in max_size=1g,4g".into());
    }
    match config.dialect {
        Dialect::Nginx if NGINX_PARAMETERS.contains(&name) => {
            set_zone_parameter(config, name, value);
            Ok(())
        }
        Dialect::Nginx => set_nginx_directive(config, name, &words),
        Dialect::Squid => set_squid_directive(config, name, words),
    }
}

fn set_zone_parameter(config: &mut Config, name: &str, value: &str) {
    // Sizes may be spelled as for --size, too.
    let value = if name == "inactive" {
        value.into()
    } else {
        parse_bytes(value.rsplit(':').next().unwrap_or(value)).map_or(value.into(), |bytes| bytes.to_string())
    };
    change_all(&mut config.directives, &mut |directive| {
        if directive.name.ends_with("_cache_path") {
            let place = directive.args.iter().position(|arg| arg.split_once('=').is_some_and(|(key, _)| key == name));
            let old = place.map(|place| directive.args.remove(place)).unwrap_or_default();
            let zone = old.split_once(':').filter(|_| name == "keys_zone").map(|(zone, _)| format!("{zone}:"));
            if value != "inf" {
                directive.args.push(format!("{}{value}", zone.unwrap_or(format!("{name}="))));
            }
        }
        true
    });
}

fn set_nginx_directive(config: &mut Config, name: &str, words: &[String]) -> Result<(), String> {
    let short = super::nginx::cache_directive(name).map_or(name, |(_, short)| short);
    if !NGINX_DIRECTIVES.contains(&short) {
        return Err(format!(
            "expected one of {}, or proxy_cache_ and one of {}",
            NGINX_PARAMETERS.join(", "),
            NGINX_DIRECTIVES.join(", ")
        ));
    }
    let is_named =
        |directive: &Directive| super::nginx::cache_directive(&directive.name).is_some_and(|(_, own)| own == short);
    let (codes, time) = words.split_at(words.len() - 1);
    change_all(&mut config.directives, &mut |directive| {
        let own_codes = &directive.args[..directive.args.len().saturating_sub(1)];
        // A lifetime is for the lines that cover its status, which is 200 unless it names one.
        let covers = |code: &str| {
            own_codes.iter().any(|own| own == code || own == "any") || own_codes.is_empty() && code == "200"
        };
        if is_named(directive) && short != "valid" {
            directive.args = words.into();
        } else if is_named(directive) && covers(codes.first().map_or("200", String::as_str)) {
            directive.args = [own_codes, time].concat();
        }
        true
    });
    // Where no block has it, each inherits it from the top.
    let top = match config.directives.iter().position(|directive| directive.name == "http") {
        Some(http) => config.directives[http].block.get_or_insert_default(),
        None => &mut config.directives,
    };
    let like = top.first().cloned().ok_or("the configuration is empty")?;
    for family in super::nginx::FAMILIES {
        let name =
            if short == "ignore_headers" { format!("{family}_{short}") } else { format!("{family}_cache_{short}") };
        top.push(new_directive(&like, &name, words.into()));
    }
    Ok(())
}

fn set_squid_directive(config: &mut Config, name: &str, mut words: Vec<String>) -> Result<(), String> {
    let bytes = || parse_bytes(&words.concat());
    if name == "cache_dir" {
        let megabytes = if words[0].parse::<u64>().is_ok() && words.len() == 1 {
            words[0].clone()
        } else {
            (bytes()? >> 20).to_string()
        };
        let mut resize = |directive: &mut Directive| {
            directive.name == name && directive.args.get_mut(2).map(|size| *size = megabytes.clone()).is_some()
        };
        if change_all(&mut config.directives, &mut resize) {
            return Ok(());
        }
        let added = config
            .directives
            .last()
            .map(|like| new_directive(like, name, ["ufs", "cache", &megabytes, "16", "256"].map(String::from).into()));
        config.directives.extend(added);
        return Ok(());
    } else if SQUID_SIZES.contains(&name) {
        words = vec![bytes()?.to_string(), "bytes".into()];
    } else if name.ends_with("replacement_policy") && words.len() == 1 && !words[0].eq_ignore_ascii_case("lru") {
        words = vec![
            "heap".into(),
            words[0].to_ascii_uppercase().trim_start_matches("HEAP").trim_start_matches([':', '-', '_']).into(),
        ];
    } else if !SQUID_OTHERS.contains(&name) {
        return Err(format!("expected one of {}, {}", SQUID_SIZES.join(", "), SQUID_OTHERS.join(", ")));
    }
    let is_replaced = |old: &Directive| {
        old.name == name
            && (name != "refresh_pattern" || old.args.iter().take(2).any(|word| *word == words[0] && word != "-i"))
    };
    let place = config.directives.iter().position(is_replaced).filter(|_| name == "refresh_pattern").unwrap_or(0);
    let like = config
        .directives
        .iter()
        .find(|old| is_replaced(old))
        .or(config.directives.first())
        .ok_or("the configuration is empty")?;
    let directive = new_directive(like, name, words.clone());
    config.directives.retain(|old| !is_replaced(old));
    // At the top it comes before every cache_dir, and a new pattern before those that would hide it.
    config.directives.insert(place, directive);
    Ok(())
}
