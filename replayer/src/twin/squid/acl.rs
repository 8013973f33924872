//! The ACLs of squid.conf that a URL alone settles.

use cachecast_formats::config::Config;
use cachecast_formats::url;

use crate::twin::pattern::Pattern;

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Test {
    All,
    Url(Pattern),
    Path(Pattern),
    HostPattern(Pattern),
    Domain(String),
}

impl Test {
    pub(super) fn matches(&self, whole_url: &str) -> bool {
        match self {
            Self::All => true,
            Self::Url(pattern) => pattern.0.is_match(whole_url),
            Self::Path(pattern) => pattern.0.is_match(url::split(whole_url).2),
            Self::HostPattern(pattern) => pattern.0.is_match(url::host(whole_url)),
            Self::Domain(domain) => {
                let host = url::host(whole_url);
                host == domain.trim_start_matches('.') || domain.starts_with('.') && host.ends_with(domain)
            }
        }
    }
}

/// The tests of all `acl` lines with this name; `None` if the URL does not settle them.
pub(super) fn acl(config: &Config, name: &str) -> Option<Vec<Test>> {
    let mut tests = Vec::from_iter((name == "all").then_some(Test::All));
    for args in config
        .directives
        .iter()
        .filter(|line| line.name == "acl" && name != "all")
        .map(|line| &line.args)
        .filter(|args| args.len() > 1 && args[0] == name)
    {
        let mut ignores_case = false;
        for word in &args[2..] {
            let pattern = || Pattern::new(word, ignores_case);
            match (args[1].as_str(), word.as_str()) {
                (_, "-i" | "+i") => ignores_case = word == "-i",
                (_, "-n") => {}
                (_, file) if file.starts_with('"') => return None,
                ("url_regex", _) => tests.push(Test::Url(pattern()?)),
                ("urlpath_regex", _) => tests.push(Test::Path(pattern()?)),
                ("dstdom_regex", _) => tests.push(Test::HostPattern(pattern()?)),
                ("dstdomain", domain) => tests.push(Test::Domain(domain.to_ascii_lowercase())),
                _ => return None,
            }
        }
    }
    Some(tests).filter(|tests| !tests.is_empty())
}
