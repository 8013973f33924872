//! robots.txt as RFC 9309 has it, with Crawl-delay.

use std::time::Duration;

/// The name that a site can address us by.
pub(crate) const PRODUCT_TOKEN: &str = "cachecast";

/// Longer than any run will wait, and short enough to add to a clock.
const LONGEST_DELAY_S: f64 = 365.0 * 86_400.0;

/// The rules that apply to us. The default allows everything.
#[derive(Debug, Default)]
pub(crate) struct RobotsTxt {
    rules: Vec<Rule>,
    pub(crate) crawl_delay: Option<Duration>,
}

#[derive(Debug)]
struct Rule {
    /// The stretches between `*`s, each in [`canonical`] spelling.
    parts: Vec<String>,
    must_end: bool,
    length: usize,
    allows: bool,
}

/// One spelling for paths that mean the same (§2.2.2). A literal `*` or `$` is escaped, as a rule must write it.
fn canonical(path: &str) -> String {
    let mut text = String::with_capacity(path.len());
    let mut rest = path.as_bytes();
    while let [first, after @ ..] = rest {
        let digit = |at: usize| after.get(at).and_then(|&digit| char::from(digit).to_digit(16));
        let escaped = digit(0).zip(digit(1)).filter(|_| *first == b'%').map(|(high, low)| (high * 16 + low) as u8);
        let byte = escaped.unwrap_or(*first);
        let is_delimiter = escaped.is_none() && b"/?&=;+".contains(&byte);
        if byte.is_ascii_alphanumeric() || b"-._~".contains(&byte) || is_delimiter {
            text.push(byte.into());
        } else {
            text.push_str(percent_encoding::percent_encode_byte(byte));
        }
        rest = &after[if escaped.is_some() { 2 } else { 0 }..];
    }
    text
}

impl Rule {
    fn new(pattern: &str, allows: bool) -> Self {
        let (stem, must_end) = pattern.strip_suffix('$').map_or((pattern, false), |stem| (stem, true));
        let parts: Vec<_> = stem.split('*').map(canonical).collect();
        let length = parts.iter().map(|part| part.len() + 1).sum::<usize>() + usize::from(must_end);
        Self { parts, must_end, length, allows }
    }

    /// Takes the earliest place for each part, so no pattern can cause backtracking.
    fn matches(&self, path: &str) -> bool {
        let Some((first, others)) = self.parts.split_first() else { return false };
        let Some(rest) = path.strip_prefix(first.as_str()) else { return false };
        let Some((last, middle)) = others.split_last() else { return !self.must_end || rest.is_empty() };
        let rest = middle.iter().try_fold(rest, |rest, part| Some(rest.split_once(part.as_str())?.1));
        rest.is_some_and(
            |rest| if self.must_end { rest.ends_with(last.as_str()) } else { rest.contains(last.as_str()) },
        )
    }
}

impl RobotsTxt {
    /// Merges the groups that name us, or else those for `*`. Lines that make no sense are passed over.
    pub(crate) fn parse(text: &str) -> Self {
        let (mut ours, mut anyones) = (None, Self::default());
        let (mut names_us, mut names_anyone, mut among_names) = (false, false, false);
        for line in text.trim_start_matches('\u{feff}').split(['\n', '\r']) {
            let Some((key, value)) = line.split('#').next().and_then(|line| line.split_once(':')) else { continue };
            let (key, value) = (key.trim().to_ascii_lowercase(), value.trim());
            if key == "user-agent" {
                let token = value.split(['/', ' ', '\t']).next().unwrap_or_default();
                names_us = (among_names && names_us) || token.eq_ignore_ascii_case(PRODUCT_TOKEN);
                names_anyone = (among_names && names_anyone) || token == "*";
                among_names = true;
                if names_us {
                    ours.get_or_insert_with(Self::default);
                }
            } else if matches!(key.as_str(), "allow" | "disallow" | "crawl-delay") {
                among_names = false;
                match &mut ours {
                    Some(ours) if names_us => ours.add(&key, value),
                    _ if names_anyone => anyones.add(&key, value),
                    _ => {}
                }
            }
        }
        ours.unwrap_or(anyones)
    }

    fn add(&mut self, key: &str, value: &str) {
        if key == "crawl-delay" {
            let delay_s = value.parse().ok().filter(|&delay_s: &f64| delay_s > 0.0);
            self.crawl_delay = self.crawl_delay.max(delay_s.map(|s| Duration::from_secs_f64(s.min(LONGEST_DELAY_S))));
        } else if !value.is_empty() {
            self.rules.push(Rule::new(value, key == "allow"));
        }
    }

    /// Whether a path with its query may be asked for: the longest match wins, and Allow on a tie.
    pub(crate) fn allows(&self, path: &str) -> bool {
        let path = canonical(path);
        let matching = self.rules.iter().filter(|rule| rule.matches(&path));
        matching.max_by_key(|rule| (rule.length, rule.allows)).is_none_or(|rule| rule.allows)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn allowed<'a>(text: &str, paths: &'a str) -> Vec<&'a str> {
        let robots = RobotsTxt::parse(text);
        paths.split(' ').filter(|path| robots.allows(path)).collect()
    }

    #[test]
    fn groups_that_name_us_are_merged_and_replace_the_rest() {
        let text = "User-agent: *\nDisallow: /\nUser-agent: CacheCast/1\nUser-agent: b\nDisallow: /a # why\n\
            User-agent: cachecaster\nDisallow: /b\nuser-agent: cachecast\rdisallow: /c";
        assert_eq!(allowed(text, "/a /b /c /d"), ["/b", "/d"]);
        assert_eq!(allowed("User-agent: *\nDisallow: /\nUser-agent: cachecast\nDisallow:", "/a"), ["/a"]);
        assert_eq!(allowed("\u{feff}User-agent: *\nDisallow: /a", "/a /b"), ["/b"]);
    }

    #[test]
    fn the_longest_match_wins_and_allow_on_a_tie() {
        let text = "User-agent: *\nDisallow: /a\nAllow: /a/b\nDisallow: /a/b/c\nAllow: /t\nDisallow: /t";
        assert_eq!(allowed(text, "/a /a/b /a/b/c /t"), ["/a/b", "/t"]);
    }

    #[test]
    fn wildcards_ends_and_escapes_match() {
        let text =
            "User-agent: *\nDisallow: /*.pdf$\nDisallow: /*?*sort=\nDisallow: /x$\nDisallow: /é\nDisallow: /%7ea";
        let paths = "/a.pdf.pdf /a.pdfs /l?a&sort=1 /sort= /x /xy /%c3%a9 /~a /%";
        assert_eq!(allowed(text, paths), ["/a.pdfs", "/sort=", "/xy", "/%"]);
    }

    #[test]
    fn any_crawl_delay_can_be_read() {
        let delay = |value| RobotsTxt::parse(&format!("User-agent: *\nCrawl-delay: {value}")).crawl_delay;
        assert_eq!(delay("1.5"), Some(Duration::from_millis(1500)));
        assert_eq!(delay("1e999"), Some(Duration::from_secs_f64(LONGEST_DELAY_S)));
        assert_eq!([delay("-1"), delay("NaN"), delay("soon")], [None; 3]);
    }
}
