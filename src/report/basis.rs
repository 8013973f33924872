//! What was replayed, and every assumption behind the figures.

use cachecast_formats::units::{counted, show_bytes, show_count, show_duration, show_share, show_time};
use cachecast_replayer::{
    Experiment, Filter, LeftOut, Network, Remark, ReplayResult, Summary, Timing, TwinConfig, Workload, WorkloadOptions,
};
use serde::Serialize;

use super::table::{NOT_KNOWN, paragraph, share_of};

#[derive(Serialize)]
pub(crate) struct Basis {
    left_out: LeftOut,
    documents: u64,
    distinct_bytes: Option<u64>,
    /// Where fetch times came from.
    pub(crate) network: Option<Timing>,
    /// The share of the requests whose document's version is certain.
    pub(crate) certain_share: f64,
    /// The assumptions in words.
    pub(crate) notes: Vec<String>,
    /// The directives that a twin does not follow in full.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) not_modelled: Vec<Remark>,
    #[serde(skip)]
    pub(crate) summary: Summary,
    #[serde(skip)]
    pub(crate) options: WorkloadOptions,
}

impl Basis {
    pub(crate) fn of(workload: &Workload, experiments: &[Experiment]) -> anyhow::Result<Self> {
        let (summary, twin) = (workload.summary().clone(), experiments.first().and_then(Experiment::twin));
        let mut basis = Self {
            left_out: summary.left_out,
            documents: summary.documents,
            distinct_bytes: summary.has_sizes.then_some(summary.distinct_bytes),
            network: workload.timing()?,
            certain_share: workload.certain_share()?,
            notes: Vec::new(),
            summary,
            options: workload.options().clone(),
            not_modelled: twin.map_or(Vec::new(), |twin| twin.remarks().into()),
        };
        basis.notes = [
            basis.times_note(),
            basis.changes_note(),
            twin.map_or_else(|| basis.filter_note(), |twin| basis.twin_note(twin)),
        ]
        .into_iter()
        .chain(basis.log_notes())
        .collect();
        if experiments.iter().any(Experiment::hangs_on_stamps) {
            let note = "Under alex, headers and invalidation a lifetime hangs on known changes, so a change that \
                        nobody saw could also alter which requests hit.";
            basis.notes.push(note.into());
        }
        Ok(basis)
    }

    /// The first lines of a report.
    pub(crate) fn heading(&self) -> String {
        let Summary { requests, logged_bytes, left_out, documents, first_us, last_us, .. } = self.summary;
        let bytes = self.distinct_bytes.map_or(String::new(), |bytes| format!(" ({})", show_bytes(bytes)));
        let mut text = paragraph(&format!(
            "{} for {}{bytes} over {} from {} UTC.",
            counted(requests - self.summary.preloaded, "request"),
            counted(documents, "document"),
            show_duration(last_us - first_us),
            show_time(first_us),
        ));
        if left_out.requests > 0 {
            let is_most = left_out.requests > requests || left_out.bytes > logged_bytes;
            text += &paragraph(&format!(
                "Left out as tunnels, denied requests or ICP queries: {} more, {} of the requests and {} of the bytes.{}",
                show_count(left_out.requests),
                share_of(left_out.requests, left_out.requests + requests),
                share_of(left_out.bytes, left_out.bytes.saturating_add(logged_bytes)),
                if is_most {
                    " No cache setting can help that traffic, and it is most of what this proxy handles."
                } else {
                    ""
                },
            ));
        }
        text
    }

    fn times_note(&self) -> String {
        let Some(timing) = self.network else {
            return match self.options.network {
                Network::None => "Times: none, as --network none asks.".into(),
                _ => "Times are not known, because nothing measured the origins. Run `cachecast probe` on the trace, \
                      or give --network LATENCY,BANDWIDTH such as 50ms,8Mbit/s."
                    .into(),
            };
        };
        let sources = [
            (timing.own, "the document's own time in the log"),
            (timing.probe, "the probe"),
            (timing.server_fit, "a fit to the log's fetches from the same server"),
            (timing.overall_fit, "a fit to the log's fetches from all servers"),
            (timing.other_probes, "the probe's median for other servers"),
        ];
        let sources: Vec<_> = sources
            .iter()
            .filter(|(share, _)| *share > 0.0)
            .map(|(s, from)| format!("{} from {from}", show_share(*s)))
            .collect();
        let mut note = match self.options.network {
            Network::Fixed(link) => format!("Fetch times: {link} to every origin, as given."),
            _ if self.options.spread => {
                format!("Fetch times: {}, drawn from the measured spread.", sources.join(", "))
            }
            _ => format!("Fetch times: {}.", sources.join(", ")),
        };
        if timing.without_bandwidth > 0.0 {
            note += &format!(
                " For {} no bandwidth could be measured, so size costs no time.",
                show_share(timing.without_bandwidth)
            );
        }
        note + &format!(" The client's link adds {}.", self.options.client_link)
    }

    fn changes_note(&self) -> String {
        if !self.summary.has_history {
            return "Outdated answers are not known, because nothing was observed of when documents change: any hit may be \
                    one, and no expired copy is known to be unchanged. Run `cachecast enrich` on the trace."
                .into();
        }
        let note = format!(
            "Outdated answers lie between those proven and those not ruled out. The version is certain for {} of the requests.",
            show_share(self.certain_share)
        );
        match self.summary.contradicted_documents {
            0 => note,
            count => {
                note + &format!(
                    " Observations of {} contradict each other; those spans count as unknown.",
                    counted(count, "document")
                )
            }
        }
    }

    fn twin_note(&self, twin: &TwinConfig) -> String {
        let start = twin.started_us.map_or("with the log's first line (see --started)".into(), |time_us| {
            format!("at {} UTC", show_time(time_us))
        });
        let blind_spots = [
            (
                self.summary.has_whole_seconds,
                "without milliseconds it cannot tell on which side of an expiry or a fetch a request fell",
            ),
            (
                !self.summary.has_cache_control,
                "without Cache-Control it stores private answers and misses the origin's own lifetimes (`cachecast enrich` sees them)",
            ),
            (
                !self.summary.has_logged_stamps,
                "without Last-Modified it takes a document to be as old as the robot found it, else 30 days, and unchanged unless a change was seen",
            ),
        ];
        let blind_spots: Vec<_> = blind_spots.iter().filter(|(holds, _)| *holds).map(|(_, words)| *words).collect();
        let limits = if blind_spots.is_empty() {
            String::new()
        } else {
            format!(" This log tells it less than it needs: {}.", blind_spots.join("; "))
        };
        let is_squid = twin.dialect() == cachecast_formats::config::Dialect::Squid;
        let date = if is_squid { " Origins are taken to send Date." } else { "" };
        format!(
            "The twin takes the real cache to have started {start}, with 4 KiB disk blocks. It keeps one copy whatever Vary \
             names, and sees Set-Cookie only if the log or the robot does.{date}{limits}"
        )
    }

    /// The assumptions, and the directives that a twin does not follow.
    pub(crate) fn all_notes(&self) -> impl Iterator<Item = String> {
        let remarks = self.not_modelled.iter().map(|remark| {
            format!("Not followed in full, {}:{}: {}: {}.", remark.file, remark.line, remark.directive, remark.why)
        });
        self.notes.iter().cloned().chain(remarks)
    }

    pub(crate) fn notes_text(&self) -> String {
        self.all_notes().map(|note| paragraph(&note)).collect()
    }

    /// The interval of a result's outdated answers.
    pub(crate) fn outdated(&self, result: &ReplayResult) -> String {
        let [min, max] = [result.stale.min, result.stale.max].map(|count| share_of(count, result.requests));
        match () {
            () if !self.summary.has_history && result.stale.max > 0 => NOT_KNOWN.into(),
            () if min == max => min,
            () => format!("{min} to {max}"),
        }
    }

    fn filter_note(&self) -> String {
        let rule = match self.options.filter {
            Filter::All => return "Cacheable (--filter all): everything.".into(),
            Filter::Classic => "a GET with a cacheable status that is not private and has no ? or cgi-bin",
            _ => "a GET with a cacheable status that is not private",
        };
        let caveat = if self.summary.has_cache_control {
            ""
        } else {
            " No Cache-Control was seen, so nothing counts as private."
        };
        format!("Cacheable (--filter {}): {rule}.{caveat}", self.options.filter)
    }

    fn log_notes(&self) -> impl Iterator<Item = String> {
        let start = match self.options.warmup_us {
            1 if self.summary.preloaded > 0 => format!(
                "Caches start with the {} of --preload, all just fetched.",
                counted(self.summary.preloaded, "key")
            ),
            0 => "Caches start empty; --warmup leaves the start uncounted.".into(),
            warmup_us => format!("The first {} warm the caches and are not counted.", show_duration(warmup_us)),
        };
        let seconds = "The log has whole seconds, so each second's requests are spread evenly over it.";
        let sizes = "No sizes are logged, so each document counts as one byte; give --size in items, as in 5000items.";
        let others = [(self.summary.has_whole_seconds, seconds), (!self.summary.has_sizes, sizes)];
        let sample = self.options.sample.map(|share| {
            format!(
                "Every figure is an estimate from {} of the documents and all heavy hitters ({}); ± is the hit ratio's \
                 95% interval. Byte figures are less sure.",
                show_share(share),
                counted(self.summary.replayed, "request")
            )
        });
        std::iter::once(start)
            .chain(sample)
            .chain(others.into_iter().filter(|(holds, _)| *holds).map(|(_, note)| note.into()))
    }
}
