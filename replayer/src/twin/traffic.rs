//! What passes through each location or pattern of a configuration, which decides whether advice may touch it.

use cachecast_formats::Flags;

use crate::{Doc, ReplayError, Workload};

/// More would only slow the search.
const MOST_TUNED: usize = 12;

#[derive(Clone, Copy, Default)]
pub(super) struct Traffic {
    pub(super) requests: u64,
    /// Answers marked `private`, `no-store` or `no-cache`, and those that set a cookie.
    pub(super) private: u64,
    pub(super) with_cookie: u64,
    /// Good answers with no lifetime of their own, and those of them that are known to have a Last-Modified.
    pub(super) unruled: u64,
    pub(super) stamped: u64,
}

/// The traffic of each of so many `places`. `place_of` gives a URL's.
pub(super) fn by_place(
    workload: &Workload,
    places: usize,
    place_of: impl Fn(&str) -> Option<usize> + Sync,
) -> Result<Vec<Traffic>, ReplayError> {
    use rayon::prelude::*;
    let place = |doc| place_of(workload.url(doc)).unwrap_or(places) as u32;
    let of_documents: Vec<u32> = (0..workload.documents() as Doc).into_par_iter().map(place).collect();
    let mut all = vec![Traffic::default(); places + 1];
    workload.for_each_stretch(|blocks| {
        for (block, row) in blocks.iter().flat_map(|block| (0..block.len()).map(move |row| (block, row))) {
            let (traffic, reply) = (&mut all[of_documents[block.docs[row] as usize] as usize], &block.replies[row]);
            let control = workload.headers(reply).control;
            let is_private = control.forbids_storing() || control.no_cache;
            let is_unruled =
                reply.status == 200 && !is_private && control.lifetime_s().is_none() && reply.expires_in_s().is_none();
            traffic.requests += 1;
            traffic.private += u64::from(is_private);
            traffic.with_cookie += u64::from(reply.flags.has(Flags::SET_COOKIE));
            traffic.unruled += u64::from(is_unruled);
            traffic.stamped += u64::from(is_unruled && reply.is_known_to_have_stamp());
        }
        Ok::<_, ReplayError>(())
    })?;
    all.truncate(places);
    Ok(all)
}

/// The busiest places, in the order of the file.
pub(super) fn busiest(all: &[Traffic]) -> Vec<(usize, Traffic)> {
    let mut busiest: Vec<_> = all.iter().copied().enumerate().filter(|(_, traffic)| traffic.requests > 0).collect();
    busiest.sort_by_key(|(_, traffic)| std::cmp::Reverse(traffic.requests));
    busiest.truncate(MOST_TUNED);
    busiest.sort_by_key(|&(place, _)| place);
    busiest
}
