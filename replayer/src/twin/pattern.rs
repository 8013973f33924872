//! A regular expression of the configuration.

#[derive(Clone, Debug)]
pub(super) struct Pattern(pub(super) regex::Regex);

impl PartialEq for Pattern {
    fn eq(&self, other: &Self) -> bool {
        self.0.as_str() == other.0.as_str()
    }
}

impl Pattern {
    /// `None` for what only PCRE can do, such as looking around.
    pub(super) fn new(text: &str, ignores_case: bool) -> Option<Self> {
        regex::Regex::new(&format!("{}{text}", if ignores_case { "(?i)" } else { "" })).ok().map(Self)
    }
}
