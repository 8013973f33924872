//! Results and requests as CSV files. A figure that is not known is an empty cell.

use std::fs::File;
use std::path::{Path, PathBuf};

use anyhow::Context;
use cachecast_formats::text::spreadsheet_cell;
use cachecast_formats::units::spell_epoch;
use cachecast_replayer::{ReplayResult, ReplayedRequest};

use super::replay::miss_reasons;

/// A CSV file that names itself in its errors.
pub(crate) struct CsvFile {
    writer: csv::Writer<File>,
    path: PathBuf,
}

fn cannot_write(path: &Path) -> impl Fn() -> String {
    move || format!("cannot write {}", path.display())
}

impl CsvFile {
    pub(crate) fn create(path: &Path, headings: &[&str]) -> anyhow::Result<Self> {
        let mut file =
            Self { writer: csv::Writer::from_path(path).with_context(cannot_write(path))?, path: path.into() };
        file.add(headings).map(|()| file)
    }

    pub(crate) fn add<C: AsRef<[u8]>>(&mut self, cells: &[C]) -> anyhow::Result<()> {
        self.writer.write_record(cells).with_context(cannot_write(&self.path))
    }

    pub(crate) fn finish(mut self) -> anyhow::Result<()> {
        self.writer.flush().with_context(cannot_write(&self.path))
    }
}

pub(crate) fn cell(figure: Option<impl ToString>) -> String {
    figure.map_or_else(String::new, |figure| figure.to_string())
}

type Field = (&'static str, fn(&ReplayResult) -> String);

const FIELDS: &[Field] = &[
    ("name", |r| spreadsheet_cell(&r.name).into()),
    ("size", |r| cell(r.size)),
    ("items", |r| cell(r.items)),
    ("policy", |r| r.policy.clone()),
    ("consistency", |r| r.consistency.clone()),
    ("requests", |r| r.requests.to_string()),
    ("hits", |r| r.hits.to_string()),
    ("revalidated", |r| r.revalidated.to_string()),
    ("hit_ratio", |r| r.hit_ratio.to_string()),
    ("hit_ratio_error", |r| cell(r.hit_ratio_error)),
    ("byte_hit_ratio", |r| cell(r.byte_hit_ratio)),
    ("origin_requests", |r| r.origin_requests.to_string()),
    ("origin_bytes", |r| cell(r.origin_bytes)),
    ("mean_latency_ms", |r| cell(r.mean_latency_ms)),
    ("mean_retrieval_ms", |r| cell(r.mean_retrieval_ms)),
    ("p50_retrieval_ms", |r| cell(r.retrieval_percentiles_ms.map(|within| within.p50))),
    ("p90_retrieval_ms", |r| cell(r.retrieval_percentiles_ms.map(|within| within.p90))),
    ("p95_retrieval_ms", |r| cell(r.retrieval_percentiles_ms.map(|within| within.p95))),
    ("p99_retrieval_ms", |r| cell(r.retrieval_percentiles_ms.map(|within| within.p99))),
    ("no_cache_retrieval_ms", |r| cell(r.no_cache_retrieval_ms)),
    ("retrieval_reduction", |r| cell(r.retrieval_reduction)),
    ("stale_min", |r| r.stale.min.to_string()),
    ("stale_max", |r| r.stale.max.to_string()),
    ("peak_bytes", |r| cell(r.peak_bytes)),
    ("messages", |r| r.messages.to_string()),
    ("peak_disk_bytes", |r| cell(r.twin.as_ref().map(|twin| twin.peak_disk_bytes))),
    ("peak_keys", |r| cell(r.twin.as_ref().map(|twin| twin.peak_keys))),
    ("cooperation", |r| cell(r.mesh.as_ref().map(|mesh| &mesh.cooperation))),
    ("local_hits", |r| cell(r.mesh.as_ref().map(|mesh| mesh.flow.local_hits))),
    ("sibling_hits", |r| cell(r.mesh.as_ref().map(|mesh| mesh.flow.sibling_hits))),
    ("parent_hits", |r| cell(r.mesh.as_ref().map(|mesh| mesh.flow.parent_hits))),
    ("duplicated_bytes", |r| cell(r.mesh.as_ref().and_then(|mesh| mesh.duplicated_bytes))),
];

pub(crate) fn write_results(path: &Path, results: &[ReplayResult]) -> anyhow::Result<()> {
    let reasons = miss_reasons(results);
    let reason_headings: Vec<_> = reasons.iter().map(|reason| format!("misses_{reason}")).collect();
    let headings: Vec<_> =
        FIELDS.iter().map(|field| field.0).chain(reason_headings.iter().map(String::as_str)).collect();
    let mut file = CsvFile::create(path, &headings)?;
    for result in results {
        let misses = reasons.iter().map(|&reason| result.misses.get(reason).unwrap_or(&0).to_string());
        file.add(&FIELDS.iter().map(|field| field.1(result)).chain(misses).collect::<Vec<_>>())?;
    }
    file.finish()
}

/// The file that `--requests` writes.
pub(crate) struct RequestList(CsvFile);

impl RequestList {
    pub(crate) fn create(path: &Path) -> anyhow::Result<Self> {
        #[rustfmt::skip]
        let headings = [
            "time", "url", "logged", "simulated", "reason", "cache", "delivered_stamp", "ideal_stamp", "retrieval_ms",
            "freshness", "generation", "rule",
        ];
        CsvFile::create(path, &headings).map(Self)
    }

    pub(crate) fn add(&mut self, request: &ReplayedRequest) -> anyhow::Result<()> {
        self.0.add::<&str>(&[
            &spell_epoch(request.time_us),
            &spreadsheet_cell(request.url),
            &spreadsheet_cell(request.logged),
            request.word,
            request.reason.map_or("", |reason| reason.name()),
            &spreadsheet_cell(request.cache),
            &cell(request.delivered_stamp),
            &cell(request.ideal_stamp),
            &cell(request.retrieval_ms.map(|ms| format!("{ms:.3}"))),
            request.freshness.name(),
            &cell(request.generation),
            &spreadsheet_cell(request.rule),
        ])
    }

    pub(crate) fn finish(self) -> anyhow::Result<()> {
        self.0.finish()
    }
}
