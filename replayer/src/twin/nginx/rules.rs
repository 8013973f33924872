//! The cache directives of one location, how they are inherited, and what they make of an answer.

use cachecast_formats::Flags;
use cachecast_formats::config::{ConfigError, Directive, split_variables};

use super::locate::url_variable;
use super::site::{Zone, time_ms};
use super::{FAMILIES, cache_directive};
use crate::MissReason;
use crate::twin::{Notes, RuleId};
use crate::workload::{Headers, Reply};

/// The headers that `proxy_ignore_headers` can name.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct Ignored {
    accel_expires: bool,
    cache_control: bool,
    expires: bool,
    set_cookie: bool,
    vary: bool,
}

/// Text and variables, each with whether it is a variable.
pub(super) type Pieces = Vec<(bool, String)>;

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Rules {
    /// `None` where nothing is cached.
    pub(super) zone: Option<usize>,
    /// The line that turns the cache on or off.
    pub(super) rule: RuleId,
    pub(super) key: Pieces,
    pub(super) upstream: String,
    /// Status (0 for any), lifetime, and line.
    valid: Vec<(u16, i64, RuleId)>,
    pub(super) min_uses: (u32, RuleId),
    pub(super) lock: Option<RuleId>,
    pub(super) lock_timeout_us: i64,
    pub(super) lock_age_us: i64,
    pub(super) uses_stale: Option<RuleId>,
    pub(super) updates_in_background: bool,
    pub(super) revalidates: bool,
    pub(super) caches_post: bool,
    ignored: Ignored,
    pub(super) bypass: Vec<(Pieces, RuleId)>,
    pub(super) no_cache: Vec<(Pieces, RuleId)>,
    header_rule: RuleId,
    /// Its place among `FAMILIES`.
    pub(super) family: usize,
    /// The location's first line, and its cache directives, each with whether it stands in the location itself.
    pub(super) location: Option<Directive>,
    pub(super) lines: Vec<(Directive, bool)>,
}

/// The rules of each of `FAMILIES`, as a block hands them down.
#[derive(Clone)]
pub(super) struct Inherited([Rules; FAMILIES.len()]);

/// The variables that the URL does not settle.
fn unsettled(pieces: &Pieces) -> impl Iterator<Item = &str> {
    pieces
        .iter()
        .filter(|(is_variable, name)| *is_variable && url_variable(name, "/").is_none())
        .map(|(_, name)| name.as_str())
}

impl Inherited {
    pub(super) fn new(notes: &mut Notes) -> Self {
        let (key, header_rule) =
            (split_variables("$proxy_host$request_uri"), notes.add_rule("the answer's own headers".into()));
        let rules = Rules {
            key,
            min_uses: (1, 0),
            lock_timeout_us: 5_000_000,
            lock_age_us: 5_000_000,
            header_rule,
            ..Rules::default()
        };
        Self(FAMILIES.map(|_| rules.clone()))
    }

    /// With a block's own directives, each of which replaces all that was inherited under its name.
    pub(super) fn with(
        &self,
        directives: &[Directive],
        zones: &[Zone],
        notes: &mut Notes,
    ) -> Result<Self, ConfigError> {
        let (mut own, mut seen) = (self.clone(), std::collections::HashSet::new());
        own.0.iter_mut().flat_map(|rules| &mut rules.lines).for_each(|(_, is_own)| *is_own = false);
        for directive in directives {
            if let Some((family, name)) = cache_directive(&directive.name) {
                own.0[family].lines.retain(|(line, is_own)| *is_own || line.name != directive.name);
                own.0[family].lines.push((directive.clone(), true));
                own.0[family].set(name, directive, seen.insert(&directive.name), zones, notes)?;
            } else if directive.name == "slice" {
                notes.remark(directive, "each logged range counts as one slice; log $slice_range, with log_subrequest on, to have the real ones");
            } else if directive.name.ends_with("_buffering")
                && !directive.name.contains("request")
                && directive.args == ["off"]
            {
                notes.remark(directive, "NGINX stores nothing while buffering is off, which the twin does not model");
            }
        }
        Ok(own)
    }

    /// The rules of a request that these directives pass on. `proxy_pass` is not inherited.
    pub(super) fn rules_of(&self, directives: &[Directive], notes: &mut Notes) -> Rules {
        let pass = |directive: &Directive| {
            let family = FAMILIES.iter().position(|family| directive.name.strip_suffix("_pass") == Some(family))?;
            Some((family, directive.args.first()?.clone()))
        };
        match directives.iter().find_map(pass) {
            Some((family, upstream)) => Rules { upstream, family, ..self.0[family].clone() },
            None => Rules { rule: notes.add_rule("no location passes it to an upstream".into()), ..Rules::default() },
        }
    }
}

impl Rules {
    fn set(
        &mut self,
        name: &str,
        directive: &Directive,
        is_first: bool,
        zones: &[Zone],
        notes: &mut Notes,
    ) -> Result<(), ConfigError> {
        let (args, rule) = (&directive.args, notes.rule(directive));
        let wrong = |example: &str| {
            directive.mistake(format!("cannot read {} {}; expected {example}", directive.name, args.join(" ")))
        };
        let first = args.first().ok_or_else(|| wrong("a value"))?.as_str();
        let is_on = || if matches!(first, "on" | "off") { Ok(first == "on") } else { Err(wrong("on or off")) };
        let time_us = |text: &str| time_ms(text).map(|ms| 1000 * ms).ok_or_else(|| wrong("a time such as 10m"));
        let has = |word: &str| args.iter().any(|arg| arg.eq_ignore_ascii_case(word));
        match name {
            "" if first.contains('$') => {
                (self.zone, self.rule) = (Some(0), rule);
                notes.remark(directive, "the twin cannot tell the zone from a variable, and uses the first");
            }
            "" => {
                (self.zone, self.rule) = (zones.iter().position(|zone| zone.name == first), rule);
                if self.zone.is_none() && first != "off" {
                    return Err(directive.mistake(format!(
                        "there is no keys_zone named {first}; give the output of `nginx -T`, which holds every file"
                    )));
                }
            }
            "key" => {
                self.key = split_variables(first);
                for name in unsettled(&self.key)
                    .filter(|name| !matches!(*name, "proxy_host" | "slice_range" | "request_method"))
                {
                    notes.remark(directive, format!("the twin leaves ${name} out of the key, and so hits too often; to settle it, log the key in place of $request"));
                }
            }
            "valid" => {
                self.valid.retain(|_| !is_first);
                let (time, codes) = args.split_last().ok_or_else(|| wrong("a time"))?;
                let codes: Option<Vec<u16>> =
                    codes.iter().map(|code| if code == "any" { Some(0) } else { code.parse().ok() }).collect();
                let codes = codes.ok_or_else(|| wrong("statuses and a time, as in 200 10m"))?;
                let lifetime_s = time_us(time)? / 1_000_000;
                self.valid.extend(
                    if codes.is_empty() { vec![200, 301, 302] } else { codes }
                        .into_iter()
                        .map(|code| (code, lifetime_s, rule)),
                );
            }
            "min_uses" => self.min_uses = (first.parse().map_err(|_| wrong("a number such as 2"))?, rule),
            "lock" => self.lock = is_on()?.then_some(rule),
            "lock_timeout" => self.lock_timeout_us = time_us(first)?,
            "lock_age" => self.lock_age_us = time_us(first)?,
            "background_update" => self.updates_in_background = is_on()?,
            "revalidate" => self.revalidates = is_on()?,
            "methods" => self.caches_post = has("POST"),
            "use_stale" => {
                self.uses_stale = has("updating").then_some(rule).or(self.uses_stale.filter(|_| !is_first));
                if args.iter().any(|arg| arg != "updating" && arg != "off") {
                    notes.remark(directive, "the twin's upstream never fails, so it logs no STALE for errors; $upstream_status shows how often that matters");
                }
            }
            "ignore_headers" => {
                let old = if is_first { Ignored::default() } else { self.ignored };
                self.ignored = Ignored {
                    accel_expires: old.accel_expires || has("X-Accel-Expires"),
                    cache_control: old.cache_control || has("Cache-Control"),
                    expires: old.expires || has("Expires"),
                    set_cookie: old.set_cookie || has("Set-Cookie"),
                    vary: old.vary || has("Vary"),
                };
            }
            "bypass" | "no_cache" => {
                let conditions = if name == "bypass" { &mut self.bypass } else { &mut self.no_cache };
                conditions.retain(|_| !is_first);
                let added: Vec<_> = args.iter().map(|arg| split_variables(arg)).collect();
                let names: Vec<_> = added.iter().flat_map(unsettled).map(|name| format!("${name}")).collect();
                conditions.extend(added.into_iter().map(|pieces| (pieces, rule)));
                if !names.is_empty() {
                    notes.remark(
                        directive,
                        format!("counts as unset unless the log has it; add {} to log_format", names.join(" ")),
                    );
                }
            }
            "path" => {}
            _ => notes.remark(directive, "not modelled"),
        }
        Ok(())
    }

    /// The lifetime of a good answer that has none of its own.
    pub(super) fn usual_lifetime_s(&self) -> Option<i64> {
        self.valid.iter().find(|(code, ..)| matches!(code, 0 | 200)).map(|&(_, seconds, _)| seconds)
    }

    /// All that advice can change in it, wherever the lines stand.
    pub(super) fn tuning(&self) -> (Option<i64>, u32, [bool; 4]) {
        let switches = [self.lock.is_some(), self.uses_stale.is_some(), self.updates_in_background, self.revalidates];
        (self.usual_lifetime_s(), self.min_uses.0, switches)
    }

    /// Whether it stores what Cache-Control forbids, and what sets a cookie.
    pub(super) fn ignores_privacy(&self) -> (bool, bool) {
        (self.ignored.cache_control, self.ignored.set_cookie)
    }

    /// The line of the first of `conditions` that is neither empty nor 0.
    pub(super) fn first_true(conditions: &[(Pieces, RuleId)], url: &str, set_variables: &str) -> Option<RuleId> {
        let is_set = |(is_variable, text): &(bool, String)| match url_variable(text, url) {
            _ if !is_variable => text != "0",
            Some(value) => !matches!(&*value, "" | "0"),
            None => set_variables.split(' ').any(|name| name == text),
        };
        conditions.iter().find(|(pieces, _)| pieces.iter().any(is_set)).map(|&(_, rule)| rule)
    }

    /// How long an answer is valid and then usable while it is updated, or why it is not stored; with the line that says so.
    #[inline(always)]
    pub(super) fn lifetime_s(
        &self,
        reply: &Reply,
        headers: &Headers,
        now_s: i64,
    ) -> (Result<(i64, i64), MissReason>, RuleId) {
        let accel_s = headers
            .accel_expires
            .filter(|_| !self.ignored.accel_expires)
            .map(|(is_absolute, s)| if is_absolute { s - now_s } else { s });
        let control =
            if self.ignored.cache_control || accel_s.is_some() { Default::default() } else { headers.control };
        let expires_s = reply.expires_in_s().filter(|_| !self.ignored.expires);
        let by_headers = accel_s.or(control.lifetime_s().map(i64::from)).or(expires_s);
        let veto = match () {
            () if control.private || control.no_store || control.no_cache => MissReason::Private,
            () if reply.flags.has(Flags::SET_COOKIE) && !self.ignored.set_cookie => MissReason::SetCookie,
            () if headers.varies_by_anything && !self.ignored.vary => MissReason::Private,
            () if by_headers.is_some_and(|seconds| seconds <= 0) => MissReason::NoLifetime,
            () => {
                let status = reply.document_status();
                let by_line = self
                    .valid
                    .iter()
                    .find(|&&(code, ..)| code == 0 || code == status)
                    .map(|&(_, seconds, rule)| (seconds, rule));
                let (seconds, rule) =
                    by_headers.map(|seconds| (seconds, self.header_rule)).or(by_line).unwrap_or((0, self.rule));
                let unstored = if status == 200 { MissReason::NoLifetime } else { MissReason::Status };
                return (
                    if seconds > 0 {
                        Ok((seconds, control.stale_while_revalidate_s.map_or(0, i64::from)))
                    } else {
                        Err(unstored)
                    },
                    rule,
                );
            }
        };
        (Err(veto), self.header_rule)
    }
}
