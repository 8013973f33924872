//! The counts that `cachecast stats` gives.

use cachecast_formats::{Columns, Flags, Number, Requests, Text, url};
use serde::Serialize;

use crate::ReplayError;
use crate::workload::Ids;

/// What a trace holds.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Stats {
    /// Every record, tunnels and denied requests too.
    pub requests: u64,
    /// Those whose method is GET.
    pub get_requests: u64,
    /// The sum of the logged sizes, if any is logged.
    pub bytes: Option<u64>,
    /// The first start, in epoch seconds.
    pub first: Option<f64>,
    /// The last start, in epoch seconds.
    pub last: Option<f64>,
    /// Distinct documents: URLs, and logged ranges of them.
    pub documents: u64,
    /// Distinct clients, if any is logged.
    pub clients: Option<u64>,
}

impl Stats {
    /// Reads all of `requests`.
    pub fn of(requests: &Requests) -> Result<Self, ReplayError> {
        let (mut stats, mut documents, mut clients) = (Self::default(), Ids::default(), Ids::default());
        let columns = Columns::of(&[Number::UrlHash, Number::Flags, Number::Size], &[Text::Client, Text::Range]);
        requests.scan(columns, |batch, rows| {
            let seconds = |row| Some(batch.start_us(row) as f64 / 1e6);
            (stats.first, stats.last) = (stats.first.or(seconds(rows.start)), seconds(rows.end - 1));
            let (mut document_keys, mut client_keys) = (Vec::new(), Vec::new());
            for row in rows {
                let (flags, client) = (batch.flags(row), batch.text(Text::Client, row));
                stats.requests += 1;
                stats.get_requests += u64::from(flags.has(Flags::GET));
                stats.bytes = batch.size(row).map(|size| size.saturating_add(stats.bytes.unwrap_or(0))).or(stats.bytes);
                document_keys.extend(flags.outcome().asks_for_document().then(|| batch.document_hash(row) as i64));
                client_keys.extend((!client.is_empty()).then(|| url::hash(client) as i64));
            }
            documents.number_all(&document_keys).and(clients.number_all(&client_keys)).map(drop)
        })?;
        Ok(Self { documents: documents.len() as u64, clients: Some(clients.len() as u64).filter(|&n| n > 0), ..stats })
    }
}
