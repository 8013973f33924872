//! Whether Squid stores an answer, and until when it is fresh: `http.cc` and `refresh.cc` of 5.7.

use cachecast_formats::config::{ConfigError, Directive};

use super::settings::Settings;
use crate::MissReason;
use crate::twin::pattern::Pattern;
use crate::twin::{Notes, RuleId};
use crate::workload::{Headers, Reply};

const YEAR_S: i64 = 365 * 86_400;

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct RefreshPattern {
    /// `None` matches everything.
    pub(super) pattern: Option<Pattern>,
    /// Its line and the place of MIN among the arguments; `None` for the built-in one.
    pub(super) line: Option<(Directive, usize)>,
    pub(super) min_s: i64,
    pub(super) percent: f64,
    pub(super) max_s: i64,
    overrides_expiry: bool,
    overrides_last_modified: bool,
    pub(super) ignores_no_store: bool,
    ignores_private: bool,
    rule: RuleId,
}

impl RefreshPattern {
    pub(super) fn built_in(notes: &mut Notes) -> Self {
        Self {
            percent: 20.0,
            max_s: 4320 * 60,
            rule: notes.add_rule("the default refresh_pattern . 0 20% 4320".into()),
            ..Self::default()
        }
    }

    /// Its regular expression as written.
    pub(super) fn text(&self) -> &str {
        self.line.as_ref().map_or(".", |(line, first)| &line.args[first - 1])
    }

    pub(super) fn read(directive: &Directive, notes: &mut Notes) -> Result<Option<Self>, ConfigError> {
        let wrong =
            || directive.mistake("expected refresh_pattern [-i] REGEX MINUTES PERCENT MINUTES, as in . 0 20% 4320");
        let ignores_case = directive.args.first().is_some_and(|word| word == "-i");
        let skipped = usize::from(ignores_case || directive.args.first().is_some_and(|word| word == "+i"));
        let [pattern, min, percent, max, options @ ..] = &directive.args[skipped..] else { return Err(wrong()) };
        let seconds = |minutes: &str| {
            minutes.parse::<u32>().map(|minutes| (60 * i64::from(minutes)).min(YEAR_S)).map_err(|_| wrong())
        };
        let percent = percent
            .trim_end_matches('%')
            .parse::<f64>()
            .ok()
            .filter(|percent| (0.0..1e9).contains(percent))
            .ok_or_else(wrong)?;
        let has = |option: &str| options.iter().any(|own| own == option);
        if has("reload-into-ims") || has("refresh-ims") {
            notes.remark(directive, "clients' reloads are not modelled; %{Cache-Control}>h shows them");
        }
        let Some(pattern) = Pattern::new(pattern, ignores_case) else {
            notes.remark(directive, "the twin cannot read this pattern, and takes it to match nothing");
            return Ok(None);
        };
        Ok(Some(Self {
            pattern: Some(pattern),
            min_s: seconds(min)?,
            percent,
            line: Some((directive.clone(), skipped + 1)),
            max_s: seconds(max)?,
            overrides_expiry: has("override-expire"),
            overrides_last_modified: has("override-lastmod"),
            ignores_no_store: has("ignore-no-store"),
            ignores_private: has("ignore-private"),
            rule: notes.rule(directive),
        }))
    }

    /// For how many whole seconds an answer is fresh that was `age_s` old at the origin, or why it is not stored;
    /// with the line that says so.
    #[inline(always)]
    pub(super) fn lifetime_s(
        &self,
        reply: &Reply,
        headers: &Headers,
        age_s: Option<i64>,
        settings: &Settings,
    ) -> (Result<i64, MissReason>, RuleId) {
        let (control, by_headers) = (headers.control, |lifetime| (lifetime, settings.header_rule));
        let explicit_s = control.lifetime_s().map(i64::from).or(reply.expires_in_s());
        if control.no_store && !self.ignores_no_store
            || control.private && !self.ignores_private
            || headers.varies_by_anything
        {
            return by_headers(Err(MissReason::Private));
        }
        match reply.document_status() {
            200 | 203 | 300 | 301 | 308 | 410 => {}
            302 | 307 if explicit_s.is_some_and(|seconds| seconds > 0) => {}
            204 | 305 | 400 | 403..=405 | 414 | 421 | 500..=504 if settings.negative_ttl_s > 0 => {
                return by_headers(Ok(explicit_s.unwrap_or(settings.negative_ttl_s)));
            }
            _ => return by_headers(Err(MissReason::Status)),
        }
        let must_revalidate = control.must_revalidate || control.shared_max_age_s.is_some();
        let floor_s = |overrides: bool| if overrides && !must_revalidate { self.min_s } else { 0 };
        let lifetime_s = match (explicit_s, age_s.filter(|&age_s| age_s > 0)) {
            _ if control.no_cache || control.private => return by_headers(Ok(0)),
            (Some(seconds), _) if seconds >= floor_s(self.overrides_expiry) => return by_headers(Ok(seconds)),
            (Some(_), _) => floor_s(self.overrides_expiry),
            (None, Some(age_s)) => ((age_s as f64 * (self.percent / 100.0)) as i64)
                .max(floor_s(self.overrides_last_modified))
                .min(self.max_s + 1),
            (None, None) => self.min_s.min(self.max_s + 1),
        };
        (Ok(lifetime_s), self.rule)
    }
}
