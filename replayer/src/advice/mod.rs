//! Chooses a configuration, checks it on requests that the search did not see, and says what each change brings.

mod effects;
mod findings;
pub(crate) mod knob;
mod limits;
mod search;
mod space;

use cachecast_formats::Requests;
use cachecast_formats::trace::Trace;

pub use findings::{Advice, Change, Curve, Goal, Verdict};
pub use knob::Amount;

use crate::workload::Needs;
use crate::{Experiment, Ranks, ReplayError, ReplayResult, Sweep, TwinConfig, Workload, WorkloadOptions};
use knob::{Ladders, Role};
use limits::{Limits, worst_stale};
use search::{Search, TOLERANCE};
use space::{Choice, Space, with};

/// Past so many requests the search replays a sample, of about a quarter as many besides the heavy hitters.
const MOST_UNSAMPLED: u64 = 600_000;
/// No round of the search begins once it has replayed so many requests.
const SEARCH_REQUESTS: u64 = 150_000_000;
const USUAL_MAX_STALE: f64 = 0.01;
const MOST_CHECKS: usize = 8;
/// Where the search needs a sample, a check is slow.
const MOST_SLOW_CHECKS: usize = 5;

/// What advice is asked for.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Question {
    /// The real cache; without one, textbook caches are searched.
    pub twin: Option<TwinConfig>,
    /// What is to be lowest. Where that is not known, the origins' load is.
    pub goal: Goal,
    /// The most room.
    pub max_bytes: Option<u64>,
    /// The largest share of the requests that may, at worst, get an outdated answer.
    pub max_stale: Option<f64>,
    /// Whether to work out [`Advice::curves`].
    pub wants_curves: bool,
}

impl WorkloadOptions {
    /// Also decodes what advice on this twin, or on textbook caches, needs, and holds the last quarter out.
    #[must_use]
    pub fn for_advice(mut self, twin: Option<&TwinConfig>) -> Self {
        let textbook = Needs { times: true, changes: true, header_lifetimes: true, ..Needs::default() };
        (self.needs, self.holds_out) = (self.needs.and(twin.map_or(textbook, TwinConfig::needs)), true);
        self
    }
}

/// Answers a [`Question`] about one workload.
pub struct Advisor<'a> {
    workload: &'a Workload,
    /// What the search replays, if the workload is too large for that.
    sample: Option<Workload>,
    ranks: &'a Ranks,
    progress: &'a (dyn Fn(u64) + Sync),
}

impl<'a> Advisor<'a> {
    /// `workload` must have been loaded [for advice](WorkloadOptions::for_advice) from these `requests` and `traces`.
    /// `progress` is told of each batch of requests replayed.
    pub fn new(
        workload: &'a Workload,
        (requests, traces): (Requests, &[Trace]),
        ranks: &'a Ranks,
        progress: &'a (dyn Fn(u64) + Sync),
    ) -> Result<Self, ReplayError> {
        let (replayed, mut options) = (workload.summary().replayed, workload.options.clone());
        options.sample = Some(1.0 / (4 * replayed / MOST_UNSAMPLED) as f64);
        (options.is_for_search, options.needs.statuses) = (true, false);
        let sample = (replayed > MOST_UNSAMPLED).then(|| Workload::load(requests, traces, options)).transpose()?;
        Ok(Self { workload, sample, ranks, progress })
    }

    fn searched(&self) -> &Workload {
        self.sample.as_ref().unwrap_or(self.workload)
    }

    fn replay(
        &self,
        workload: &Workload,
        experiments: &[Experiment],
        end_row: u64,
    ) -> Result<Vec<ReplayResult>, ReplayError> {
        self.ranks.run(&Sweep::new(workload, experiments).with_progress(self.progress).until_row(end_row))
    }

    fn replay_choices(
        &self,
        workload: &Workload,
        space: &Space,
        choices: &[Choice],
        end_row: u64,
    ) -> Result<Vec<ReplayResult>, ReplayError> {
        let experiments: Vec<_> = self.ranks.agree(choices.iter().map(|choice| space.experiment(choice)).collect())?;
        self.replay(workload, &experiments, end_row)
    }

    /// Searches, checks, and explains.
    pub fn advise(&self, question: &Question) -> Result<Advice, ReplayError> {
        let (summary, searched) = (self.workload.summary(), self.searched());
        let varies_lifetimes = summary.has_history || question.max_stale.is_some();
        let ladders = Ladders::new(summary, question.max_bytes);
        let space = self.ranks.agree(Space::new(question.twin.as_ref(), self.workload, &ladders, varies_lifetimes))?;
        let mut current = self.replay(self.workload, &[space.current()], u64::MAX)?.remove(0);
        if space.twin.is_none() {
            current.name = "no cache".into();
        }
        let usual = varies_lifetimes.then(|| USUAL_MAX_STALE.max(current.worst_stale_share()));
        let limits = Limits {
            goal: question.goal.or_what_is_known(self.workload),
            max_bytes: question.max_bytes,
            max_stale: question.max_stale.or(usual).unwrap_or(1.0),
        };
        let scorer = |choices: &[Choice]| {
            let results = self.replay_choices(searched, &space, choices, searched.held_out_row())?;
            Ok(results.iter().map(|result| limits.score(result)).collect())
        };
        let mut search = Search::new(&space, &scorer, (SEARCH_REQUESTS / searched.held_out_row().max(1)) as usize);
        let (chosen, corrections) = self.choose(&mut search, &space, &limits)?;
        let verdict = limits.verdict(&current, chosen.as_ref().map(|(_, result)| result));
        let is_changed = verdict == Verdict::Change;
        let (choice, recommended) = chosen.filter(|_| is_changed).unwrap_or_else(|| (space.today(), current.clone()));
        Ok(Advice {
            verdict,
            goal: limits.goal,
            max_size: limits.max_bytes,
            max_stale: question.max_stale.or(usual),
            changes: if is_changed { self.changes(&space, &choice, &limits)? } else { Vec::new() },
            edits: if is_changed { space.edits(&choice) } else { Vec::new() },
            experiments: [space.current(), if is_changed { space.experiment(&choice)? } else { space.current() }],
            front: self.front(&space, &search, &limits)?,
            curves: if question.wants_curves { self.curves(&space, &choice)? } else { Vec::new() },
            current,
            recommended,
            longest_lifetime_s: (0..choice.len())
                .filter_map(|knob| space.value(&choice, knob).lifetime_s)
                .reduce(f64::max),
            tried: search.tried.len(),
            corrections,
            sample: self.sample.as_ref().and_then(|sample| sample.options.sample),
            left_alone: space.left_alone.clone(),
        })
    }

    /// Replays the search's choice on the whole trace. If it breaks the limit there, the search goes on with less leeway.
    /// Also says how many choices were turned down.
    fn choose(
        &self,
        search: &mut Search,
        space: &Space,
        limits: &Limits,
    ) -> Result<(Option<(Choice, ReplayResult)>, usize), ReplayError> {
        let (mut chosen, mut turned_down) = (None::<(Choice, ReplayResult)>, 0);
        let (mut safe, mut leeway, mut too_much) = (0f64, limits.max_stale, None);
        let most_checks = if self.sample.is_some() { MOST_SLOW_CHECKS } else { MOST_CHECKS };
        for check in 1..=most_checks {
            // A limit is out of reach only if the safest choice breaks it too.
            if check == most_checks && chosen.is_none() {
                leeway = search.least_stale();
            }
            if let Some(choice) = search.choose(leeway)? {
                let searched_stale = search.score(std::slice::from_ref(&choice))?[0].stale;
                let cost = |result: &ReplayResult| limits.goal.costs(result).0;
                let (choice, result) = self.with_enough_room(space, choice, limits)?;
                if !limits.allows(&result) {
                    (too_much, turned_down) = (Some(searched_stale), turned_down + 1);
                    let scaled = searched_stale * (limits.max_stale / worst_stale(&result)).min(1.0) * 0.97;
                    leeway = if safe > 0.0 { safe.midpoint(searched_stale) } else { scaled };
                    continue;
                } else if chosen.as_ref().is_none_or(|(_, best)| cost(&result) < cost(best)) {
                    chosen = Some((choice, result));
                }
            }
            // Less leeway may have been too little. On a large trace another check is not worth its time.
            let Some(too_much) = too_much.filter(|_| self.sample.is_none() || chosen.is_none()) else { break };
            (safe, leeway) = (leeway, leeway.midpoint(too_much));
        }
        Ok((chosen, turned_down))
    }

    /// The whole trace asks for more documents than its first part did, so its limits may have to be wider.
    fn with_enough_room(
        &self,
        space: &Space,
        choice: Choice,
        limits: &Limits,
    ) -> Result<(Choice, ReplayResult), ReplayError> {
        let is_room = |&knob: &usize| matches!(space.knobs[knob].role, Role::Size | Role::Slack);
        let rooms: Vec<usize> = (0..choice.len()).filter(is_room).collect();
        let widest = |choice: &Choice, knob: usize| with(choice, knob, space.knobs[knob].values.len() - 1);
        let roomy = rooms.iter().fold(choice.clone(), |choice, &knob| widest(&choice, knob));
        let mut results = self.replay_choices(self.workload, space, &[choice.clone(), roomy.clone()], u64::MAX)?;
        let (ample, result) = (results.remove(1), results.remove(0));
        let most_cost = limits.goal.costs(&ample).0 * (1.0 + TOLERANCE);
        if limits.goal.costs(&result).0 <= most_cost || !limits.allows(&ample) {
            return Ok((choice, result));
        }
        let scorer = |choices: &[Choice]| {
            let results = self.replay_choices(self.searched(), space, choices, u64::MAX)?;
            Ok(results.iter().map(|result| limits.score(result)).collect())
        };
        let wider = Search::new(space, &scorer, 0).trim_room(roomy.clone(), &choice, &rooms)?;
        let result = self.replay_choices(self.workload, space, std::slice::from_ref(&wider), u64::MAX)?.remove(0);
        Ok(if limits.allows(&result) { (wider, result) } else { (roomy, ample) })
    }
}
