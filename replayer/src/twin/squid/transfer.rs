//! An answer on its way in. Memory is judged write by write, so a fetch is its headers, its pieces and its end.

use super::stores::{FILE_PREFIX_BYTES, Object, pages};
use super::{HEADER_BYTES, Squid, Step};
use crate::agenda::after;
use crate::twin::RuleId;
use crate::twin::keys::Keyed;
use crate::twin::origin::{second, stored_bytes};
use crate::workload::{Event, Reply};
use crate::{Doc, MissReason};

/// What Squid reads of a body at a time.
const PIECE_BYTES: u64 = 16 << 10;
/// Larger bodies are taken in fewer, larger pieces.
const MOST_PIECES: u64 = 32;
/// An answer that will not be kept still fills memory while it passes. Up to this much of it is assumed to.
const MOST_PASSING_BYTES: u64 = 4 << 20;

#[derive(Clone, Copy)]
pub(super) struct Transfer {
    key: Doc,
    /// What it is to be stored as, if at all.
    object: Option<Object>,
    /// The generation that it has under its key, once its headers are in.
    generation: Option<u32>,
    /// Whether it takes the place of an expired object even if it is not stored.
    replaces: Option<(MissReason, RuleId)>,
    /// The bytes that stay in memory until it ends.
    bytes: u64,
    written_bytes: u64,
    stands_for: u64,
    file_bytes: u64,
    headers_us: i64,
    end_us: i64,
}

impl Squid<'_> {
    #[inline(always)]
    pub(super) fn fetch(
        &mut self,
        request: &Event,
        reply: &Reply,
        Keyed { key, url_bytes, .. }: Keyed,
        judged: Result<Object, (MissReason, RuleId)>,
        is_refresh: bool,
    ) {
        let (object, bytes, settings) =
            (judged.ok().filter(|_| reply.status != 206), stored_bytes(request, reply), self.settings);
        let (headers_us, end_us) =
            (after(request.time_us, request.latency_us), after(request.time_us, request.fetch_us));
        if object.is_some() || matches!(judged, Err((MissReason::Status, _))) {
            self.stores.slot(key).awaited_us = headers_us;
        }
        let file_bytes = FILE_PREFIX_BYTES + u64::from(url_bytes) + bytes;
        let transfer = Transfer {
            key,
            object,
            generation: None,
            replaces: is_refresh.then(|| judged.err().unwrap_or((MissReason::Expired, 0))),
            bytes: if object.is_some() {
                bytes.min(settings.most_memory_object_bytes.0.max(PIECE_BYTES))
            } else {
                bytes.min(MOST_PASSING_BYTES)
            },
            written_bytes: 0,
            stands_for: self.workload.stands_for(request).into(),
            file_bytes: if bytes <= settings.most_object_bytes.0 { file_bytes } else { 0 },
            headers_us,
            end_us: end_us.max(headers_us),
        };
        self.agenda.add(headers_us, Step::Headers(self.transfers.add(transfer)));
    }

    #[inline(always)]
    pub(super) fn take_headers(&mut self, place: u32, now_us: i64) {
        let transfer = &mut self.transfers[place];
        match (transfer.object, transfer.replaces) {
            (Some(mut object), replaces) => {
                object.uses = object.uses.wrapping_add(std::mem::take(&mut self.stores.slot(transfer.key).joiners));
                // Looking for an older answer to replace, a fetch that others may join finds itself.
                if self.settings.collapses && replaces.is_none() {
                    object.touched_s = second(now_us) as u32;
                }
                transfer.generation = Some(self.stores.publish(transfer.key, object));
            }
            (None, Some(why)) => self.stores.release(transfer.key, why),
            (None, None) => {}
        }
        transfer.file_bytes *= u64::from(self.stores.has_disk_room());
        transfer.written_bytes = if self.stores.is_roomy(transfer.stands_for * pages(transfer.bytes)) {
            transfer.bytes
        } else {
            HEADER_BYTES.min(transfer.bytes)
        };
        self.stores.write(
            transfer.stands_for * transfer.written_bytes,
            transfer.stands_for * pages(transfer.written_bytes),
            now_us,
        );
        self.plan_piece(place);
    }

    fn next_written_bytes(transfer: &Transfer) -> u64 {
        (transfer.written_bytes + PIECE_BYTES.max(transfer.bytes / MOST_PIECES)).min(transfer.bytes)
    }

    #[inline(always)]
    fn plan_piece(&mut self, place: u32) {
        let transfer = &self.transfers[place];
        let share = Self::next_written_bytes(transfer) as f64 / transfer.bytes.max(1) as f64;
        let at_us = if transfer.bytes == 0 {
            transfer.end_us
        } else {
            transfer.headers_us + ((transfer.end_us - transfer.headers_us) as f64 * share) as i64
        };
        self.agenda.add(at_us, Step::Piece(place));
    }

    #[inline(always)]
    pub(super) fn take_piece(&mut self, place: u32, now_us: i64) {
        let transfer = &mut self.transfers[place];
        let (before, after) = (transfer.written_bytes, Self::next_written_bytes(transfer));
        if after > before {
            self.stores.write(
                transfer.stands_for * (after - before),
                transfer.stands_for * (pages(after) - pages(before)),
                now_us,
            );
        }
        transfer.written_bytes = after;
        if after < transfer.bytes {
            return self.plan_piece(place);
        }
        self.stores.used_pages -= transfer.stands_for * pages(transfer.bytes);
        if transfer.generation == Some(self.stores.slot(transfer.key).generation) {
            self.stores.complete(transfer.key, transfer.file_bytes);
            self.stores.unlock(transfer.key, now_us);
            self.plan_maintenance(now_us);
        }
        self.transfers.free(place);
    }
}
