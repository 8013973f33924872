//! NGINX's worker: what it does with a request, as `ngx_http_upstream.c` and `ngx_http_file_cache.c` of 1.22 do.

mod knobs;
mod locate;
mod masks;
mod rules;
mod site;
mod zones;

use cachecast_formats::units::SECOND_US;
use cachecast_formats::{Flags, url};

use super::RuleId;
use super::keys::{Keyed, Keys};
use super::origin::{Edition, second, stored_bytes};
use crate::agenda::{Agenda, after};
use crate::late::{LateVerdicts, Ticket};
use crate::served::Served;
use crate::slab::Slab;
use crate::sweep::{Ending, Simulation};
use crate::tally::Recorder;
use crate::workload::{Block, Event, Reply};
use crate::{CacheResult, Doc, MissReason, Status, Workload};
use rules::{Pieces, Rules};
pub(super) use site::Site;
use zones::{File, Lock, Zones, lock_until};

pub(super) const FAMILIES: [&str; 4] = ["proxy", "fastcgi", "uwsgi", "scgi"];

/// The cache manager's passes drift: Linux lets a timer run a thousandth late, and deleting a file takes about this long.
const DELETION_US: i64 = 150;
/// What a cache file holds before the key and the upstream's answer.
const FILE_HEADER_BYTES: u64 = 336 + 7;
/// How often a request that waits for a lock looks again.
const LOCK_POLL_US: i64 = 500_000;
const LOADER_DELAY_US: i64 = 60 * SECOND_US;

/// The family of a cache directive and the rest of its name: `valid` for `proxy_cache_valid`, and nothing for `proxy_cache`.
pub(super) fn cache_directive(name: &str) -> Option<(usize, &str)> {
    let (family, rest) = name.split_once('_')?;
    let short = if matches!(rest, "no_cache" | "ignore_headers") {
        rest
    } else {
        rest.strip_prefix("cache")?.trim_start_matches('_')
    };
    Some((FAMILIES.iter().position(|known| *known == family)?, short))
}

/// A request that has a node.
#[derive(Clone, Copy)]
struct Asking {
    request: Event,
    reply: Reply,
    ticket: Ticket,
    is_counted: bool,
    key: Doc,
    rules: u32,
    url_bytes: u32,
}

#[derive(Clone, Copy)]
enum Step {
    /// An upstream's answer is complete, or known not to be stored.
    Land {
        key: Doc,
        rules: u32,
        file: Option<(File, u64)>,
        lock_until_us: Lock,
    },
    /// A request that waits for a lock looks again.
    Recheck(u32),
    Manage,
    Load,
}

pub(super) struct Nginx<'w> {
    site: &'w Site,
    workload: &'w Workload,
    keys: Keys,
    zones: Zones<'w>,
    agenda: Agenda<Step>,
    /// The requests that wait for a lock.
    waiting: Slab<Asking>,
    verdicts: LateVerdicts,
    /// Each zone's requests and hits.
    counts: Vec<(u64, u64)>,
}

impl<'w> Nginx<'w> {
    pub(super) fn new(site: &'w Site, workload: &'w Workload, started_us: i64) -> Self {
        let (mut agenda, first_us) = (Agenda::new(workload), workload.summary().first_us);
        // An idle manager wakes every ten seconds.
        agenda.add(first_us + (started_us - first_us).rem_euclid(10 * SECOND_US), Step::Manage);
        agenda.add(started_us + LOADER_DELAY_US, Step::Load);
        let (zones, counts) = (Zones::new(&site.zones, workload.documents()), vec![(0, 0); site.zones.len()]);
        Self {
            site,
            workload,
            keys: Keys::default(),
            zones,
            agenda,
            waiting: Slab::default(),
            verdicts: LateVerdicts::default(),
            counts,
        }
    }

    #[inline(always)]
    fn advance(&mut self, time_us: i64) {
        while let Some((now_us, step)) = self.agenda.take_due(time_us) {
            match step {
                Step::Land { key, rules, file, lock_until_us } => {
                    let (rules, entry) = (&self.site.rules[rules as usize], &mut self.zones.entries[key as usize]);
                    if file.is_some() || entry.updating_until_us == lock_until_us {
                        entry.updating_until_us = None;
                    }
                    if let Some((file, bytes)) = file {
                        self.zones.store(rules.zone.unwrap_or(0), key, file, bytes);
                    }
                    self.zones.release(rules.zone.unwrap_or(0), key, rules.min_uses.0 > 1);
                }
                Step::Recheck(place) => self.look_again(place, now_us),
                _ if now_us > self.workload.summary().last_us => {}
                Step::Manage => {
                    let keys = self.zones.keys();
                    let sleep_us = self.zones.manage(now_us);
                    let work_us = DELETION_US * (1 + keys - self.zones.keys()) as i64;
                    self.agenda.add(now_us + work_us + sleep_us + sleep_us / 1000, Step::Manage);
                }
                Step::Load => self.zones.load(now_us),
            }
        }
    }

    fn learn_keys(&mut self, block: &Block) {
        let (site, mut key) = (self.site, String::new());
        self.keys.learn(block, self.workload, |doc, url| {
            let place = site.rules_for(url);
            let rules = &site.rules[place as usize];
            rules.spell_key(url, doc, &mut key);
            (url::hash(&key) ^ url::hash_id(rules.zone.map_or(u64::MAX, |zone| zone as u64)), place)
        });
    }

    #[inline(always)]
    fn arrive(&mut self, asking: &Asking) {
        let (&Asking { ref request, ref reply, ticket, key, .. }, workload) = (asking, self.workload);
        let rules = &self.site.rules[asking.rules as usize];
        let is_cached_method = reply.flags.has(Flags::GET | Flags::HEAD) || rules.caches_post;
        let Some(zone) = rules.zone.filter(|_| is_cached_method) else {
            let reason = if rules.zone.is_some() { MissReason::Method } else { MissReason::Excluded };
            *self.verdicts.verdict(ticket) =
                Served { rule: rules.rule, ..Served::fetched(request, Status::Uncached, reason) };
            return self.verdicts.close(ticket);
        };
        let entry = self.zones.look_up(zone, key, true, request.time_us);
        if workload.is_preloading(request.time_us) {
            entry.uses = entry.uses.max(rules.min_uses.0);
        }
        match self.first_true(&rules.bypass, asking) {
            Some(rule) => self.fetch(asking, request.time_us, (Status::Bypass, MissReason::Bypassed, rule), None, true),
            None => self.decide(asking, request.time_us),
        }
    }

    #[inline(always)]
    fn first_true(&self, conditions: &[(Pieces, RuleId)], asking: &Asking) -> Option<RuleId> {
        let judge = || {
            Rules::first_true(
                conditions,
                self.workload.url(asking.request.doc),
                self.workload.set_variables(&asking.reply),
            )
        };
        if conditions.is_empty() { None } else { judge() }
    }

    /// A request that has waited looks again.
    fn look_again(&mut self, place: u32, now_us: i64) {
        let asking = &{ self.waiting[place] };
        self.waiting.free(place);
        self.zones.look_up(self.site.rules[asking.rules as usize].zone.unwrap_or(0), asking.key, false, now_us);
        self.decide(asking, now_us);
    }

    #[inline(always)]
    fn decide(&mut self, asking: &Asking, now_us: i64) {
        let (rules, entry) = (&self.site.rules[asking.rules as usize], &mut self.zones.entries[asking.key as usize]);
        let Some(file) = entry.file else { return self.miss(asking, now_us) };
        let may_be_stale =
            rules.uses_stale.is_some() || second(now_us) <= file.valid_until_s + i64::from(file.stale_for_s);
        let (status, rule) = match entry.updating_until_us {
            _ if second(now_us) <= file.valid_until_s => (Status::Hit, file.rule),
            Some(_) if may_be_stale => (Status::Updating, rules.uses_stale.unwrap_or(file.rule)),
            Some(_) => {
                return self.fetch(asking, now_us, (Status::Expired, MissReason::Expired, file.rule), None, true);
            }
            None => {
                let lock_until_us = lock_until(now_us);
                entry.updating_until_us = lock_until_us;
                let status = if may_be_stale && rules.updates_in_background { Status::Stale } else { Status::Expired };
                return self.fetch(asking, now_us, (status, MissReason::Expired, file.rule), lock_until_us, true);
            }
        };
        self.zones.release(rules.zone.unwrap_or(0), asking.key, true);
        self.end(asking, now_us, self.served_from(&file, status, asking), rule);
    }

    #[inline(always)]
    fn served_from(&self, file: &File, status: Status, asking: &Asking) -> Served {
        Served::from_copy(status, file.edition.version, file.edition.freshness(&asking.request, self.workload))
    }

    /// There is no file.
    fn miss(&mut self, asking: &Asking, now_us: i64) {
        let (rules, entry) = (&self.site.rules[asking.rules as usize], &mut self.zones.entries[asking.key as usize]);
        let (zone_rule, waited_us) = (self.site.zones[rules.zone.unwrap_or(0)].rule, now_us - asking.request.time_us);
        let is_scarce = entry.uses < rules.min_uses.0;
        let (reason, rule) = match entry.absence {
            MissReason::BelowMinUses => (MissReason::BelowMinUses, rules.min_uses.1),
            MissReason::FirstRequest | MissReason::InFlight => (entry.absence, rules.rule),
            evicted => (evicted, zone_rule),
        };
        entry.absence = if is_scarce { MissReason::BelowMinUses } else { MissReason::InFlight };
        match rules.lock.filter(|_| !is_scarce) {
            None => self.fetch(asking, now_us, (Status::Miss, reason, rule), None, !is_scarce),
            Some(_) if entry.updating_until_us.is_none_or(|until_us| until_us.get() <= now_us) => {
                let lock_until_us = lock_until(now_us + rules.lock_age_us);
                entry.updating_until_us = lock_until_us;
                self.fetch(asking, now_us, (Status::Miss, reason, rule), lock_until_us, true);
            }
            Some(lock) if waited_us >= rules.lock_timeout_us => {
                self.fetch(asking, now_us, (Status::Miss, MissReason::InFlight, lock), None, false)
            }
            Some(_) => self.agenda.add(
                now_us + LOCK_POLL_US.min(rules.lock_timeout_us - waited_us),
                Step::Recheck(self.waiting.add(*asking)),
            ),
        }
    }

    /// Asks the upstream. `verdict` is what the request logs if that brings a new answer.
    fn fetch(
        &mut self,
        asking: &Asking,
        now_us: i64,
        verdict: (Status, MissReason, RuleId),
        lock_until_us: Lock,
        may_store: bool,
    ) {
        let (Asking { request, reply, key, .. }, (status, reason, rule), workload) = (asking, verdict, self.workload);
        let (rules, old) = (&self.site.rules[asking.rules as usize], self.zones.entries[*key as usize].file);
        let edition = Edition::at_origin(request, now_us, workload);
        let (lifetime, lifetime_rule) = match self.first_true(&rules.no_cache, asking) {
            Some(rule) => (Err(MissReason::Excluded), rule),
            None => rules.lifetime_s(reply, workload.headers(reply), second(edition.fetched_us)),
        };
        let can_ask = rules.revalidates && status != Status::Bypass && reply.document_status() == 200;
        let is_confirmed =
            can_ask && old.is_some_and(|old| old.has_validator && old.edition.is_confirmed_by(&edition, workload));
        let has_validator = reply.document_status() == 200 && workload.has_stamp(reply);
        let file = lifetime.ok().filter(|_| may_store).map(|(valid_s, stale_for_s)| {
            let file = File {
                edition,
                valid_until_s: second(edition.fetched_us) + valid_s,
                stale_for_s: stale_for_s as u32,
                has_validator,
                rule: lifetime_rule,
            };
            (file, FILE_HEADER_BYTES + u64::from(asking.url_bytes) + stored_bytes(request, reply))
        });
        let takes_us = if is_confirmed || file.is_none() { request.latency_us } else { request.fetch_us };
        self.agenda.add(after(now_us, takes_us), Step::Land { key: *key, rules: asking.rules, file, lock_until_us });

        let (reason, rule) =
            lifetime.err().filter(|_| status != Status::Bypass).map_or((reason, rule), |veto| (veto, lifetime_rule));
        let served = if is_confirmed { Served::revalidated(request) } else { Served::fetched(request, status, reason) };
        match old.filter(|_| status == Status::Stale) {
            Some(old) => self.end(
                asking,
                now_us,
                Served { origin: served.origin, ..self.served_from(&old, status, asking) },
                rules.uses_stale.unwrap_or(rule),
            ),
            None => self.end(asking, now_us, served, rule),
        }
    }

    #[inline(always)]
    fn end(&mut self, asking: &Asking, now_us: i64, served: Served, rule: RuleId) {
        let (waited_us, zone) =
            ((now_us - asking.request.time_us) as f32, self.site.rules[asking.rules as usize].zone.unwrap_or(0));
        if asking.is_counted {
            self.counts[zone].0 += 1;
            self.counts[zone].1 += u64::from(served.status.is_hit());
        }
        let (latency_us, retrieval_us) = (served.latency_us + waited_us, served.retrieval_us + waited_us);
        *self.verdicts.verdict(asking.ticket) = Served { latency_us, retrieval_us, rule, cache: zone as u32, ..served };
        self.verdicts.close(asking.ticket);
    }
}

impl Simulation for Nginx<'_> {
    fn replay(&mut self, block: &Block, recorder: &mut Recorder) {
        self.learn_keys(block);
        let (ticket, is_counted) = (self.verdicts.open(block, recorder), block.is_counted);
        self.zones.is_counted = is_counted;
        for row in 0..block.len() {
            let (Keyed { key, rules, url_bytes }, coming) = self.keys.of(block, row);
            self.zones.prefetch(self.site.rules[coming.rules as usize].zone.unwrap_or(0), coming.key);
            self.advance(block.times_us[row]);
            let (request, reply) = (block.event(row), block.replies[row]);
            if key as usize == self.zones.entries.len() {
                self.zones.add_key(self.workload.stands_for(&request));
            }
            self.arrive(&Asking { request, reply, ticket: ticket(row), is_counted, key, rules, url_bytes });
        }
        self.verdicts.record_finished(recorder);
    }

    fn stored_bytes(&self) -> u64 {
        self.zones.stored_bytes()
    }

    fn finish(&mut self, recorder: &mut Recorder) -> Ending {
        self.advance(i64::MAX);
        self.verdicts.record_finished(recorder);
        let cache = |(name, &(requests, hits))| CacheResult { name, requests, hits, mesh: None };
        let (caches, twin) =
            (self.site.zone_names().into_iter().zip(&self.counts).map(cache).collect(), self.zones.result());
        Ending { peak_bytes: twin.peak_disk_bytes, caches, twin: Some(twin), ..Ending::default() }
    }
}
