//! Advice as text and as JSON.

use cachecast_formats::config::{Config, Edit};
use cachecast_formats::units::{counted, show_bytes, show_count, show_share};
use cachecast_replayer::{Advice, Change, Goal, HeldOut, ReplayResult, Validation, Verdict};
use serde::Serialize;

use super::replay::show_name;
use super::table::{bytes_cell, ms_cell, paragraph, table};
use super::{Basis, show_cost};
use crate::sizes::show_capacity;

pub(crate) const CHANGE_HEADINGS: [&str; 6] =
    ["setting", "from", "to", "gain alone", "gain with the others", "outdated, alone"];

#[derive(Serialize)]
pub(crate) struct AdviceReport {
    #[serde(flatten)]
    pub(crate) advice: Advice,
    /// The twin against the log, if there is a twin and the log has statuses.
    pub(crate) validation: Option<Validation>,
    pub(crate) warnings: Vec<String>,
    pub(crate) diff: String,
    #[serde(flatten)]
    pub(crate) basis: Basis,
}

fn diff(config: &Config, edits: &[Edit]) -> String {
    let of_file = |(file, bytes): (&cachecast_formats::config::ConfigFile, Vec<u8>)| {
        let (path, [old, new]) =
            (file.path.display().to_string(), [&file.bytes, &bytes].map(|bytes| String::from_utf8_lossy(bytes)));
        similar::TextDiff::from_lines(&old, &new).unified_diff().context_radius(2).header(&path, &path).to_string()
    };
    config.changed_files(edits).into_iter().map(of_file).collect()
}

pub(crate) fn change_cells(change: &Change) -> Vec<String> {
    let signed = |share: f64| format!("{}{}", if share < 0.0 { "-" } else { "+" }, show_share(share.abs()));
    let stale = change.stale_alone.map_or(super::table::NOT_KNOWN.into(), signed);
    let words = [change.setting.clone(), change.from.clone(), change.to.clone()];
    words.into_iter().chain([change.gain_alone, change.gain_with_the_others].map(show_share)).chain([stale]).collect()
}

impl AdviceReport {
    pub(crate) fn new(advice: Advice, validation: Option<Validation>, basis: Basis, asked: Goal) -> Self {
        let diff = advice.experiments[0].twin().map_or(String::new(), |twin| diff(twin.config(), &advice.edits));
        let mut report = Self { advice, validation, warnings: Vec::new(), diff, basis };
        report.warnings = report.find_warnings(asked);
        if report
            .compared()
            .iter()
            .any(|(_, result)| result.peak_bytes.zip(result.size).is_some_and(|(peak, size)| peak > size))
        {
            let why = "The peak can pass the size, as in the real cache: room is freed only now and then, and Squid's memory is apart from its disk.";
            report.basis.notes.push(why.into());
        }
        report.basis.notes.extend(report.advice.left_alone.iter().map(|why| format!("Left alone: {why}.")));
        report
    }

    pub(super) fn has_twin(&self) -> bool {
        self.advice.experiments[0].twin().is_some()
    }

    /// What there is and what is advised, or just the former if they are the same.
    pub(crate) fn compared(&self) -> Vec<(&'static str, &ReplayResult)> {
        let current = (if self.has_twin() { "today" } else { "no cache" }, &self.advice.current);
        [current]
            .into_iter()
            .chain((self.advice.verdict == Verdict::Change).then_some(("advised", &self.advice.recommended)))
            .collect()
    }

    fn limits(&self) -> String {
        let size = self.advice.max_size.map(|bytes| format!("a size of {}", show_bytes(bytes)));
        let stale = self.advice.max_stale.map(|share| format!("{} outdated answers at worst", show_share(share)));
        let limits: Vec<_> = size.into_iter().chain(stale).collect();
        if limits.is_empty() { String::new() } else { format!(" within {}", limits.join(" and ")) }
    }

    pub(crate) fn finding(&self) -> String {
        let Advice { goal, current, recommended, changes, .. } = &self.advice;
        let figure = match goal {
            Goal::RetrievalTime => "the mean wait",
            Goal::OriginBytes => "the bytes from the origins",
            _ => "the requests to the origins",
        };
        let [before, after] = [current, recommended].map(|result| goal.costs(result).0);
        let (from, to, limits) = (show_cost(*goal, before), show_cost(*goal, after), self.limits());
        let outdated = match self.basis.outdated(recommended) {
            known if known.ends_with('%') => format!(", with {known} of the answers outdated"),
            _ => String::new(),
        };
        let subject = match self.has_twin() {
            true => format!("Changing {}", counted(changes.len() as u64, "setting")),
            false => format!("A cache of {}", show_name(recommended).replace(" none", " that never expires")),
        };
        match self.advice.verdict {
            Verdict::Change if after < before => format!(
                "{subject} cuts {figure} by {}, from {from} to {to}{outdated}.",
                show_share(1.0 - after / before)
            ),
            Verdict::Change if !self.basis.summary.has_history && recommended.hits < current.hits / 2 => {
                format!("Run `cachecast enrich` first: with nothing known of changes, only caching less stays{limits}.")
            }
            Verdict::Change if after <= before * 1.01 => {
                format!("{subject} brings the cache{limits}, and leaves {figure} at {to}.")
            }
            Verdict::Change => {
                format!("{subject} brings the cache{limits}, at the price of raising {figure} from {from} to {to}.")
            }
            Verdict::Keep | Verdict::NotConfirmed if !self.has_twin() => {
                format!("No cache tried{limits} lowers {figure}, {from}, by more than 1%.")
            }
            Verdict::Keep => {
                format!("Keep what you have: nothing tried{limits} lowers {figure}, now {from}, by more than 1%.")
            }
            Verdict::NotConfirmed => {
                "Keep what you have: what the search found did worse on the part of the trace that it had not seen."
                    .into()
            }
            _ if self.advice.front.is_empty() => {
                "This cache cannot be made as small as --max-size asks; raise it. Squid's least is 1 MB.".into()
            }
            _ => format!(
                "Nothing tried stays{limits}: today {} may be outdated, and at the least {}. Raise a limit, or learn more about changes.",
                self.judged_stale(current),
                self.judged_stale(self.advice.front.first().unwrap_or(current))
            ),
        }
    }

    /// The worst case, with the last quarter's where only that breaks the limit.
    fn judged_stale(&self, result: &ReplayResult) -> String {
        let (whole, limit) = (result.worst_stale_share(), self.advice.max_stale.unwrap_or(1.0));
        match result.held_out.as_ref().map(HeldOut::worst_stale_share).filter(|&last| whole <= limit && limit < last) {
            Some(last) => format!("{} ({} in the last quarter)", show_share(whole), show_share(last)),
            None => show_share(whole),
        }
    }

    pub(crate) fn agreement_text(&self) -> String {
        self.validation.as_ref().map_or(String::new(), super::validation::finding)
    }

    pub(crate) fn method_text(&self) -> String {
        let Advice { goal, current, recommended, tried, corrections, sample, .. } = &self.advice;
        let sample = sample.map_or(String::new(), |share| {
            format!(
                " The search, the gains and the front are estimates from {} of the documents and all heavy hitters.",
                show_share(share)
            )
        });
        let mut text = format!(
            "The search tried {} on the first three quarters of the trace{}.{sample}",
            counted(*tried as u64, "configuration"),
            self.limits().replacen(" within", ", for the best within", 1)
        );
        if let (Verdict::Change, Some(part), Some(before), Some(after)) =
            (self.advice.verdict, &recommended.held_out, goal.costs(current).1, goal.costs(recommended).1)
        {
            let outdated = if self.basis.summary.has_history {
                format!(", with at worst {} outdated", show_share(part.worst_stale_share()))
            } else {
                String::new()
            };
            text += &format!(
                " Checked on the last quarter, its choice gives {} against {}{outdated}.",
                show_cost(*goal, after),
                show_cost(*goal, before)
            );
        }
        if *corrections > 0 {
            text += &format!(
                " That check turned down {} first, for too many outdated answers.",
                counted(*corrections as u64, "choice")
            );
        }
        text
    }

    pub(crate) fn text(&self) -> String {
        let mut text = if self.validation.is_some() { paragraph(&self.agreement_text()) + "\n" } else { String::new() };
        text += &paragraph(&self.finding());
        let row = |(name, result): (&str, &ReplayResult)| {
            vec![
                name.into(),
                show_capacity(result.size, result.items),
                show_share(result.hit_ratio),
                ms_cell(result.mean_retrieval_ms),
                self.basis.outdated(result),
                show_count(result.origin_requests),
                bytes_cell(result.origin_bytes),
                bytes_cell(result.peak_bytes),
            ]
        };
        let headings = ["", "size", "hits", "mean wait", "outdated", "origin requests", "origin bytes", "peak stored"];
        text += &format!("\n{}\n", table(&headings, 1, self.compared().into_iter().map(row)));
        if !self.advice.changes.is_empty() {
            text += &format!("{}\n", table(&CHANGE_HEADINGS, 3, self.advice.changes.iter().map(change_cells)));
        }
        if !self.diff.is_empty() {
            text += &format!("{}\n", self.diff);
        }
        text + &paragraph(&self.method_text()) + &self.basis.heading() + &self.basis.notes_text()
    }
}
