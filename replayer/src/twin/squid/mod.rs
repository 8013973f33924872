//! What Squid 5.7 does with a request.

mod acl;
mod knobs;
mod order;
mod refresh;
mod settings;
mod stores;
mod transfer;

use cachecast_formats::units::SECOND_US;
use cachecast_formats::{Flags, url};

use super::RuleId;
use super::keys::{Keyed, Keys};
use super::origin::{Edition, second, stored_bytes};
use crate::agenda::{Agenda, after};
use crate::served::Served;
use crate::slab::Slab;
use crate::sweep::{Ending, Simulation};
use crate::tally::Recorder;
use crate::workload::{Block, Event, Reply};
use crate::{Doc, MissReason, Status, Workload};
pub(super) use settings::Settings;
use stores::{Object, Stores};
use transfer::Transfer;

/// The disk is tended once a second, by a timer that is rounded up to whole milliseconds.
const MAINTENANCE_PERIOD_US: i64 = SECOND_US + 500;
const HEADER_BYTES: u64 = 200;
/// Marks the rules of a URL that `cache deny` covers; the rest of the number is then that line.
const DENIED: u32 = 1 << 31;

#[derive(Clone, Copy)]
enum Step {
    Headers(u32),
    Piece(u32),
    /// A 304 for the object of this generation.
    Confirmed {
        key: Doc,
        generation: u32,
        edition: Edition,
        fresh_until_s: i64,
        rule: RuleId,
    },
    /// A request is done with the object of this generation.
    Unlock {
        key: Doc,
        generation: u32,
    },
    MaintainDisk,
}

pub(super) struct Squid<'w> {
    settings: &'w Settings,
    workload: &'w Workload,
    started_us: i64,
    keys: Keys,
    stores: Stores<'w>,
    agenda: Agenda<Step>,
    transfers: Slab<Transfer>,
    is_maintaining: bool,
}

impl<'w> Squid<'w> {
    pub(super) fn new(settings: &'w Settings, workload: &'w Workload, started_us: i64) -> Self {
        let stores = Stores::new(settings, workload.documents());
        Self {
            settings,
            workload,
            started_us,
            keys: Keys::default(),
            stores,
            agenda: Agenda::new(workload),
            transfers: Slab::default(),
            is_maintaining: false,
        }
    }

    #[inline(always)]
    fn advance(&mut self, time_us: i64) {
        while let Some((now_us, step)) = self.agenda.take_due(time_us) {
            match step {
                Step::Headers(transfer) => self.take_headers(transfer, now_us),
                Step::Piece(transfer) => self.take_piece(transfer, now_us),
                Step::Confirmed { key, generation, edition, fresh_until_s, rule } => {
                    self.stores.write(HEADER_BYTES, 1, now_us);
                    let slot = self.stores.slot(key);
                    if let Some(object) = slot.object.as_mut().filter(|_| slot.generation == generation) {
                        (object.edition, object.fresh_until_s, object.rule) = (edition, fresh_until_s, rule);
                        object.touched_s = second(now_us) as u32;
                    }
                    self.stores.used_pages -= 1;
                    self.unlock(key, generation, now_us);
                }
                Step::Unlock { key, generation } => self.unlock(key, generation, now_us),
                Step::MaintainDisk => {
                    self.stores.maintain_disk();
                    self.is_maintaining = false;
                    self.plan_maintenance(now_us);
                }
            }
        }
    }

    fn unlock(&mut self, key: Doc, generation: u32, now_us: i64) {
        if self.stores.slot(key).generation == generation {
            self.stores.unlock(key, now_us);
        }
    }

    #[inline(always)]
    fn plan_maintenance(&mut self, now_us: i64) {
        if !self.is_maintaining && self.stores.is_disk_crowded() && now_us < self.workload.summary().last_us {
            self.is_maintaining = true;
            let waited_us = (now_us - self.started_us).rem_euclid(MAINTENANCE_PERIOD_US);
            self.agenda.add(now_us + MAINTENANCE_PERIOD_US - waited_us, Step::MaintainDisk);
        }
    }

    /// What the origin's answer would be stored as, or why it would not be.
    #[inline(always)]
    fn judge(&self, request: &Event, reply: &Reply, rules: u32) -> Result<Object, (MissReason, RuleId)> {
        let (settings, workload, bytes) = (self.settings, self.workload, stored_bytes(request, reply));
        let most_bytes = if settings.disk_bytes.0 > 0 { settings.most_object_bytes } else { (0, 0) }
            .max(settings.most_memory_object_bytes);
        match () {
            () if rules & DENIED != 0 => return Err((MissReason::Excluded, rules - DENIED)),
            () if !reply.flags.has(Flags::GET) => return Err((MissReason::Method, 0)),
            () if reply.flags.has(Flags::QUERY_CUT) => return Err((MissReason::QueryCut, 0)),
            () => {}
        }
        let edition = Edition::at_origin(request, request.time_us, workload);
        // Squid takes the answer to be as old as the whole seconds that the fetch took.
        let dated_s = second(edition.fetched_us) - second(edition.fetched_us - request.time_us);
        let is_current = request.version.is_same(edition.version);
        let change = if is_current { request.change } else { workload.history().last_change(edition.version) };
        let age_s = change.time_us().map_or(reply.assumed_age_s(), |changed_us| dated_s - second(changed_us));
        let age_s = workload.has_stamp(reply).then_some(age_s);
        let (lifetime_s, rule) =
            settings.patterns[rules as usize].lifetime_s(reply, workload.headers(reply), age_s, settings);
        let fresh_until_s = dated_s + lifetime_s.map_err(|reason| (reason, rule))?;
        match () {
            () if bytes > most_bytes.0 => Err((MissReason::TooLarge, most_bytes.1)),
            () if bytes < settings.least_object_bytes.0 => {
                Err((MissReason::NotAdmitted, settings.least_object_bytes.1))
            }
            () => Ok(Object {
                edition,
                fresh_until_s,
                rule,
                bytes,
                complete_us: after(request.time_us, request.fetch_us),
                touched_s: second(request.time_us) as u32,
                stands_for: workload.stands_for(request),
                uses: 1,
                users: 1,
                ..Object::default()
            }),
        }
    }

    fn learn_keys(&mut self, block: &Block) {
        let settings = self.settings;
        self.keys.learn(block, self.workload, |_, url| {
            (
                url::hash(url),
                settings.denial(url).map_or_else(|| settings.pattern_for(url) as u32, |rule| rule + DENIED),
            )
        });
        self.stores.make_room_for(self.keys.len());
    }

    #[inline(always)]
    fn serve(&mut self, request: &Event, reply: &Reply, keyed: Keyed) -> Served {
        let (Keyed { key, rules, .. }, workload, now_us) = (keyed, self.workload, request.time_us);
        if !reply.flags.has(Flags::GET | Flags::HEAD) {
            self.stores.release(key, (MissReason::Invalidated, 0));
        }
        let slot = self.stores.slot(key);
        let Some(object) = slot.object else { return self.miss(request, reply, keyed) };
        let generation = slot.generation;
        self.stores.lock(key, now_us);
        if second(now_us) < object.fresh_until_s {
            let wait_us = (object.complete_us - now_us).max(0);
            if wait_us > 0 {
                self.agenda.add(object.complete_us + 1, Step::Unlock { key, generation })
            } else {
                self.stores.unlock(key, now_us)
            }
            let status = if wait_us > 0 { Status::Joined } else { Status::Hit };
            let served = Served::from_copy(status, object.edition.version, object.edition.freshness(request, workload));
            return Served { retrieval_us: wait_us as f32, rule: object.rule, ..served };
        }
        let (judged, headers_us) = (self.judge(request, reply, rules), after(now_us, request.latency_us));
        if let Some(renewed) = judged.ok().filter(|renewed| {
            reply.document_status() < 400 && object.edition.is_confirmed_by(&renewed.edition, workload)
        }) {
            let Object { edition, fresh_until_s, rule, .. } = renewed;
            self.agenda.add(headers_us, Step::Confirmed { key, generation, edition, fresh_until_s, rule });
            return Served { rule: object.rule, ..Served::revalidated(request) };
        }
        self.fetch(request, reply, keyed, judged, true);
        self.agenda.add(headers_us, Step::Unlock { key, generation });
        Served { rule: object.rule, ..Served::fetched(request, Status::Expired, MissReason::Expired) }
    }

    #[inline(always)]
    fn miss(&mut self, request: &Event, reply: &Reply, keyed: Keyed) -> Served {
        let (judged, slot) = (self.judge(request, reply, keyed.rules), self.stores.slot(keyed.key));
        let is_awaited = slot.awaited_us > request.time_us;
        let latency_us = slot.awaited_us.saturating_sub(request.time_us) as f32;
        if let (Ok(object), true) = (&judged, is_awaited && self.settings.collapses) {
            slot.joiners = slot.joiners.wrapping_add(1);
            let served = Served::from_copy(Status::Joined, object.edition.version, crate::Freshness::Fresh);
            return Served { latency_us, retrieval_us: latency_us + request.fetch_us - request.latency_us, ..served };
        }
        let (reason, rule) = match judged {
            Ok(_) if reply.status == 206 => (MissReason::PartialContent, 0),
            Ok(_) if is_awaited => (MissReason::InFlight, 0),
            Ok(_) => slot.absence,
            Err(why) => why,
        };
        self.fetch(request, reply, keyed, judged, false);
        let served = Served { rule, ..Served::fetched(request, Status::Miss, reason) };
        if is_awaited && self.settings.collapses && reason == MissReason::Status {
            // It waited for another's answer, found that stale on arrival, and asked again.
            let (retrieval_us, latency_us) = (served.retrieval_us + latency_us, served.latency_us + latency_us);
            return Served { status: Status::Expired, latency_us, retrieval_us, ..served };
        }
        served
    }
}

/// What stays in memory hangs on which transfers overlap, to the millisecond. So where the logged duration is about
/// that of a fetch, or of a revalidation, it is a better guess at one than the server's usual time.
#[inline(always)]
fn timed_as_logged(request: Event, duration_us: Option<&f32>) -> Event {
    let Some(duration_us) = duration_us else { return request };
    let misfit_us = |usual_us: f32| Some(duration_us - usual_us).filter(|misfit_us| misfit_us.abs() < 0.2 * usual_us);
    match [request.fetch_us, request.latency_us]
        .into_iter()
        .filter_map(misfit_us)
        .min_by(|a, b| a.abs().total_cmp(&b.abs()))
    {
        Some(misfit_us) => Event {
            latency_us: (request.latency_us + misfit_us).max(0.0),
            fetch_us: request.fetch_us + misfit_us,
            ..request
        },
        None => request,
    }
}

impl Simulation for Squid<'_> {
    fn replay(&mut self, block: &Block, recorder: &mut Recorder) {
        self.stores.is_counted = block.is_counted;
        self.learn_keys(block);
        recorder.record(block, |row| {
            let (keyed, coming) = self.keys.of(block, row);
            self.stores.prefetch(coming.key);
            self.advance(block.times_us[row]);
            self.serve(&timed_as_logged(block.event(row), block.durations_us.get(row)), &block.replies[row], keyed)
        });
    }

    fn stored_bytes(&self) -> u64 {
        self.stores.stored_bytes()
    }

    fn finish(&mut self, _: &mut Recorder) -> Ending {
        self.advance(i64::MAX);
        let (peak_bytes, twin) = self.stores.result();
        Ending { peak_bytes, twin: Some(twin), ..Ending::default() }
    }
}
