//! The structdef language of Brandão and Anido's simulator. Their paper gives no units; ours are in docs/meshes.md.

use super::{CachePlan, Mistake, PeerPlan, Scenario, Setting, Word, mistake};

/// What the weakest cache of a scenario handles. The language gives only each cache's power relative to the others'.
const WEAKEST_MESSAGES_PER_S: f64 = 1000.0;

fn statements(text: &str) -> impl Iterator<Item = (usize, String, &str)> {
    let lines = (1..).zip(text.lines().map(str::trim));
    lines.filter(|(_, line)| !line.is_empty() && !line.starts_with('#') && !line.starts_with("//")).map(
        |(number, line)| {
            let (word, rest) = line.split_once([' ', '\t']).unwrap_or((line, ""));
            (number, word.to_ascii_lowercase(), rest.trim())
        },
    )
}

pub(super) fn fits(text: &str) -> bool {
    statements(text).any(|(_, word, _)| word == "structdef" || word == "cachedef")
}

fn setting(key: &str, text: impl ToString, line: usize) -> Setting {
    Setting { key: key.into(), values: vec![Word { text: text.to_string(), line }] }
}

fn number(text: &str, line: usize) -> Result<f64, Mistake> {
    text.parse()
        .ok()
        .filter(|number| (0.0..1e15).contains(number))
        .map_or_else(|| mistake(line, format!("expected a number, not '{text}'")), Ok)
}

/// A link of so many Mbit/s, where 0 sets no limit.
fn link(text: &str, line: usize) -> Result<Word, Mistake> {
    let megabits = number(text, line)?;
    Ok(Word { text: format!("0ms,{}Mbit/s", if megabits == 0.0 { 1e9 } else { megabits }), line })
}

fn add_to_cache(cache: &mut CachePlan, line: usize, word: &str, rest: &str) -> Result<(), Mistake> {
    let peer = |name: &str, megabits| {
        Ok(PeerPlan { name: Word { text: name.into(), line }, link: Some(link(megabits, line)?) })
    };
    match (word, &rest.split_whitespace().collect::<Vec<_>>()[..]) {
        ("logfile", [none]) if none.eq_ignore_ascii_case("none") => {}
        ("logfile", [_, ..]) => cache.logs.push(Word { text: rest.trim_matches('"').into(), line }),
        ("resolvemiss", ["0", megabits]) if number(megabits, line)? == 0.0 => {}
        ("resolvemiss", ["0", megabits]) => {
            cache.settings.push(setting("origin_link", link(megabits, line)?.text, line))
        }
        ("resolvemiss", [name, megabits]) => cache.parents.push(peer(name, megabits)?),
        ("cachecoop", [name, megabits]) => cache.siblings.push(peer(name, megabits)?),
        ("sub", [size, least, most, policy]) => {
            let (size, least) = (format!("{}M", number(size, line)?), number(least, line)?);
            let most =
                Some(number(most, line)?).filter(|&bytes| bytes > 0.0).map_or("inf".into(), |bytes| bytes.to_string());
            let policy = if policy.eq_ignore_ascii_case("din") { "dynamic" } else { policy };
            let settings = [("size", size), ("min", least.to_string()), ("max", most), ("policy", policy.into())];
            cache.partitions.push((line, settings.map(|(key, text)| setting(key, text, line)).into()));
        }
        _ => {
            let forms = "label TEXT, cachedef ID CAPACITY, logfile PATH, resolveMiss ID LINK, sub SIZE MIN MAX POLICY, cacheCoop ID LINK";
            return mistake(line, format!("cannot read '{word} {rest}'; expected one of {forms}, end."));
        }
    }
    Ok(())
}

fn complete(scenario: &mut Scenario, powers: &[f64]) -> Result<(), Mistake> {
    let weakest = powers.iter().copied().filter(|&power| power > 0.0).fold(f64::INFINITY, f64::min);
    let has_logs = scenario.caches.iter().any(|cache| !cache.logs.is_empty());
    for (cache, &power) in scenario.caches.iter_mut().zip(powers) {
        if cache.partitions.is_empty() {
            return mistake(cache.line, "this cache has no room; add a line such as sub 100 0 0 lru");
        }
        cache
            .settings
            .extend((power > 0.0).then(|| setting("capacity", WEAKEST_MESSAGES_PER_S * power / weakest, cache.line)));
        cache.clients = has_logs.then(Vec::new);
    }
    Ok(())
}

pub(super) fn parse(text: &str) -> Result<Vec<Scenario>, Mistake> {
    let (mut scenarios, mut is_open) = (Vec::<(Scenario, Vec<f64>)>::new(), false);
    for (line, word, rest) in statements(text) {
        match (word.as_str(), scenarios.last_mut().filter(|_| is_open)) {
            ("structdef", _) => {
                scenarios.push((Scenario { line, name: rest.into(), ..Scenario::default() }, Vec::new()));
                is_open = true;
            }
            ("end." | "end", _) => is_open = false,
            (_, None) => return mistake(line, "expected structdef, which begins a scenario"),
            ("label", Some((scenario, _))) => scenario.name = rest.trim_matches('"').into(),
            ("cachedef", Some((scenario, powers))) => match rest.split_whitespace().collect::<Vec<_>>()[..] {
                [name, power] if name != "0" => {
                    powers.push(number(power, line)?);
                    scenario.caches.push(CachePlan { name: name.into(), line, ..CachePlan::default() });
                }
                _ => {
                    return mistake(
                        line,
                        "expected cachedef ID CAPACITY, with an ID other than 0, such as cachedef 1 100",
                    );
                }
            },
            (_, Some((scenario, _))) => match scenario.caches.last_mut() {
                Some(cache) => add_to_cache(cache, line, &word, rest)?,
                None => return mistake(line, "expected cachedef ID CAPACITY, which begins a cache"),
            },
        }
    }
    scenarios.into_iter().map(|(mut scenario, powers)| complete(&mut scenario, &powers).map(|()| scenario)).collect()
}
