//! Describes traffic, apart from any cache.

mod certainty;
mod entropy;
mod misses;
mod stats;
mod validation;

pub use certainty::certain_share;
pub(crate) use entropy::{MeanEntropy, WindowCounts};
pub use misses::{MissCounter, Offender};
pub use stats::{Changes, DocumentStats, Logged, Portion, RecordStats, Sizes, Stats, WorkingSet};
pub use validation::{Agreement, Both, Parting, Period, Validation, Validator};

/// The site and the first folder of a URL, or for a file at the top its kind: `http://shop.test/img/`, `/*.css`.
fn url_group(url: &str) -> String {
    let (site, uri) = url.split_at(url.len() - cachecast_formats::url::split(url).2.len());
    let path = uri.split('?').next().unwrap_or(uri);
    match (path.strip_prefix('/').and_then(|rest| rest.split_once('/')), path.rsplit_once('.')) {
        (Some((folder, _)), _) => format!("{site}/{folder}/"),
        (None, Some((_, kind))) => format!("{site}/*.{kind}"),
        (None, None) => format!("{site}/*"),
    }
}
