//! Counts over every record of a trace, tunnels and denied requests too.

use cachecast_formats::trace::Trace;
use cachecast_formats::{Columns, Flags, Number, Outcome, Requests, Text, url};
use foldhash::{HashMap, HashSet};
use serde::Serialize;

use super::{MOST_LISTED, Portion, busiest};
use crate::ReplayError;

/// What the logging cache did with the requests for documents.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Logged {
    /// The share that it answered without asking upstream.
    pub hit_ratio: f64,
    /// The share that it answered from a copy after asking.
    pub revalidated_ratio: f64,
    /// The share of the logged bytes that were in hits.
    pub byte_hit_ratio: Option<f64>,
}

/// What the records of a trace say as they stand.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct RecordStats {
    /// Every record.
    pub requests: u64,
    /// Those whose method is GET.
    pub get_requests: u64,
    /// The sum of the logged sizes.
    pub bytes: Option<u64>,
    /// The first start, in epoch seconds.
    pub first: Option<f64>,
    /// The last start, in epoch seconds.
    pub last: Option<f64>,
    /// Distinct clients.
    pub clients: Option<u64>,
    /// Distinct servers.
    pub servers: Option<u64>,
    /// The hit ratio that the log itself shows.
    pub logged: Option<Logged>,
    /// The share of the requests for documents whose server the probe has measured.
    pub probe_coverage: Option<f64>,
    /// The busiest servers.
    pub top_servers: Vec<Portion>,
    /// The most common content types.
    pub top_content_types: Vec<Portion>,
}

/// The portions with the same name joined, once each name is `plain`.
fn joined(portions: HashMap<u64, Portion>, plain: impl Fn(&str) -> String) -> impl Iterator<Item = Portion> {
    let mut joined = HashMap::<String, Portion>::default();
    portions.into_values().for_each(|one| joined.entry(plain(&one.name)).or_default().add(one.requests, one.bytes));
    joined.into_iter().map(|(name, portion)| Portion { name, ..portion })
}

impl RecordStats {
    /// Also gives the records that ask for no document.
    pub(super) fn of(requests: &Requests, traces: &[Trace]) -> Result<(Self, Vec<Portion>), ReplayError> {
        let mut probed = HashSet::default();
        for trace in traces {
            let figures = cachecast_formats::trace::ServerFigures::from_samples(&trace.probe_samples()?);
            probed.extend(figures.iter().map(|figures| figures.server_hash));
        }
        let (mut stats, mut clients, mut probed_requests) = (Self::default(), HashSet::default(), 0);
        let (mut servers, mut kinds, mut outcomes) =
            (HashMap::default(), HashMap::default(), <[Portion; 8]>::default());
        let named = |name: &str| Portion { name: name.into(), ..Portion::default() };
        let columns = Columns::of(
            &[Number::ServerHash, Number::Flags, Number::Size],
            &[Text::Url, Text::Client, Text::ContentType],
        );
        requests.scan(columns, |batch, rows| {
            let seconds = |row| Some(batch.start_us(row) as f64 / 1e6);
            (stats.first, stats.last) = (stats.first.or(seconds(rows.start)), seconds(rows.end - 1));
            for row in rows {
                let (flags, size, server) = (batch.flags(row), batch.size(row), batch.server_hash(row));
                stats.get_requests += u64::from(flags.has(Flags::GET));
                outcomes[flags.outcome() as usize].add(1, size);
                clients.insert(batch.text_hash(Text::Client, row));
                servers.entry(server).or_insert_with(|| named(url::server(batch.text(Text::Url, row)))).add(1, size);
                let kind = kinds.entry(batch.text_hash(Text::ContentType, row));
                kind.or_insert_with(|| named(batch.text(Text::ContentType, row))).add(1, size);
                probed_requests += u64::from(flags.outcome().asks_for_document() && probed.contains(&server));
            }
            Ok::<_, ReplayError>(())
        })?;
        let sum = |chosen: &[Outcome]| {
            let mut sum = Portion::default();
            chosen.iter().map(|&outcome| &outcomes[outcome as usize]).for_each(|one| sum.add(one.requests, one.bytes));
            sum
        };
        use Outcome::*;
        let (asking, hits) = (sum(&[NotLogged, Hit, Revalidated, Miss, UnknownCode]), sum(&[Hit]));
        let left_out = [("tunnel", Tunnel), ("denied", Denied), ("icp_query", Icp)];
        let left_out = left_out.map(|(name, outcome)| Portion { name: name.into(), ..sum(&[outcome]) });
        let mut all = asking.clone();
        left_out.iter().for_each(|one| all.add(one.requests, one.bytes));
        let share = |count: u64| count as f64 / asking.requests as f64;
        stats.logged = (sum(&[Hit, Revalidated, Miss]).requests > 0).then(|| Logged {
            hit_ratio: share(hits.requests),
            revalidated_ratio: share(sum(&[Revalidated]).requests),
            byte_hit_ratio: asking
                .bytes
                .filter(|&bytes| bytes > 0)
                .map(|bytes| hits.bytes.unwrap_or(0) as f64 / bytes as f64),
        });
        clients.remove(&url::hash(""));
        servers.retain(|_, server: &mut Portion| !server.name.is_empty());
        let media_type = |kind: &str| kind.split(';').next().unwrap_or("").trim().to_ascii_lowercase();
        let stats = Self {
            requests: all.requests,
            bytes: all.bytes,
            clients: Some(clients.len() as u64).filter(|&count| count > 0),
            servers: Some(servers.len() as u64).filter(|&count| count > 0),
            probe_coverage: (asking.requests > 0).then(|| share(probed_requests)),
            top_servers: busiest(servers.into_values(), MOST_LISTED),
            top_content_types: busiest(joined(kinds, media_type), MOST_LISTED),
            ..stats
        };
        Ok((stats, left_out.into()))
    }
}
