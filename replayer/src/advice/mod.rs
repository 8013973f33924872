//! Chooses a configuration, checks it on requests that the search did not see, and says what each change brings.

mod findings;
pub(crate) mod knob;
mod search;
mod space;

use cachecast_formats::Requests;
use cachecast_formats::trace::Trace;

pub use findings::{Advice, Change, Curve, Goal, Verdict};
pub use knob::Amount;

use crate::workload::Needs;
use crate::{Experiment, Ranks, ReplayError, ReplayResult, Sweep, TwinConfig, Workload, WorkloadOptions};
use knob::{Ladders, Role};
use search::{Score, Search, TOLERANCE};
use space::{Choice, Space, with};

/// Past so many requests the search replays a sample, of about a quarter as many besides the heavy hitters.
const MOST_UNSAMPLED: u64 = 600_000;
/// No round of the search begins once it has replayed so many requests.
const SEARCH_REQUESTS: u64 = 150_000_000;
const USUAL_MAX_STALE: f64 = 0.01;
const MOST_CORRECTIONS: usize = 4;
const MOST_ON_FRONT: usize = 10;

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
        let (verdict, corrections, chosen) = self.choose(&mut search, &space, &limits, &current)?;
        let (choice, recommended) = chosen.unwrap_or_else(|| (space.today(), current.clone()));
        let is_changed = verdict == Verdict::Change;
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

    /// Replays the search's choice on the whole trace, and searches again with less leeway if it breaks the limit there.
    #[allow(clippy::type_complexity, reason = "taken apart at once by its one caller")]
    fn choose(
        &self,
        search: &mut Search,
        space: &Space,
        limits: &Limits,
        current: &ReplayResult,
    ) -> Result<(Verdict, usize, Option<(Choice, ReplayResult)>), ReplayError> {
        let is_current_allowed = space.twin.is_some() && limits.allows(current);
        let mut max_stale = limits.max_stale;
        for corrections in 0..=MOST_CORRECTIONS {
            let Some(choice) = search.choose(max_stale)? else { break };
            let (choice, result) = self.with_enough_room(space, choice, limits)?;
            if !limits.allows(&result) {
                let searched_stale = search.score(&[choice])?[0].stale.min(max_stale);
                max_stale = searched_stale * (0.97 * limits.max_stale / worst_stale(&result)).min(0.97);
                continue;
            }
            let (before, after) = (limits.goal.costs(current), limits.goal.costs(&result));
            let verdict = match () {
                () if !is_current_allowed => Verdict::Change,
                () if before.0 <= after.0 * (1.0 + TOLERANCE) => Verdict::Keep,
                () if before.1.zip(after.1).is_some_and(|(before, after)| before < after) => Verdict::NotConfirmed,
                () => Verdict::Change,
            };
            return Ok((verdict, corrections, (verdict == Verdict::Change).then_some((choice, result))));
        }
        Ok((if is_current_allowed { Verdict::Keep } else { Verdict::OutOfReach }, 0, None))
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

    fn changes(&self, space: &Space, choice: &Choice, limits: &Limits) -> Result<Vec<Change>, ReplayError> {
        let changed: Vec<usize> =
            (0..choice.len()).filter(|&knob| choice[knob] != 0 && (space.twin.is_some() || knob > 0)).collect();
        // A textbook cache has no today, so each choice is held against the plain one at the chosen size.
        let base = if space.twin.is_some() { space.today() } else { with(&space.today(), 0, choice[0]) };
        let each =
            |from: &Choice, to: &Choice| changed.iter().map(|&knob| with(from, knob, to[knob])).collect::<Vec<_>>();
        let choices = [vec![base.clone(), choice.clone()], each(&base, choice), each(choice, &space.today())].concat();
        let results = self.replay_choices(self.searched(), space, &choices, u64::MAX)?;
        let gain = |before: &ReplayResult, after: &ReplayResult| {
            let [before, after] = [before, after].map(|result| limits.goal.costs(result).0);
            if before > 0.0 { 1.0 - after / before } else { 0.0 }
        };
        let change = |(place, &knob): (usize, &usize)| {
            let (alone, without) = (&results[2 + place], &results[2 + changed.len() + place]);
            let value = space.value(choice, knob);
            Change {
                setting: space.knobs[knob].name.clone(),
                from: space.knobs[knob].values[0].spelled.clone(),
                to: value.spelled.clone(),
                gain_alone: gain(&results[0], alone),
                gain_with_the_others: gain(without, &results[1]),
                stale_alone: alone.worst_stale_share() - results[0].worst_stale_share(),
            }
        };
        Ok(changed.iter().enumerate().map(change).collect())
    }

    fn front(&self, space: &Space, search: &Search, limits: &Limits) -> Result<Vec<ReplayResult>, ReplayError> {
        let (all, mut spread) = (search.front(), Vec::new());
        spread.extend(
            (0..MOST_ON_FRONT)
                .filter_map(|step| all.get(step * all.len().saturating_sub(1) / (MOST_ON_FRONT - 1)).cloned()),
        );
        spread.dedup();
        let mut front = self.replay_choices(self.searched(), space, &spread, u64::MAX)?;
        let cost = |result: &ReplayResult| limits.goal.costs(result).0;
        front.sort_by(|a, b| a.stale.max.cmp(&b.stale.max).then(cost(a).total_cmp(&cost(b))));
        front.dedup_by(|next, kept| cost(next) >= cost(kept));
        Ok(front)
    }

    /// Around the choice, one size or lifetime at a time.
    fn curves(&self, space: &Space, choice: &Choice) -> Result<Vec<Curve>, ReplayError> {
        const MOST_KNOBS: usize = 4;
        const MOST_POINTS: usize = 10;
        let mut curves = Vec::new();
        let knobs = space.knobs.iter().enumerate().filter(|(_, knob)| matches!(knob.role, Role::Size | Role::Lifetime));
        for (place, knob) in knobs.take(MOST_KNOBS) {
            let values: Vec<_> =
                knob.values.iter().enumerate().filter_map(|(value, one)| Some((value, one.amount?))).collect();
            for kind in [Amount::Bytes(0.0), Amount::Seconds(0.0), Amount::Share(0.0)] {
                let mut values = values.clone();
                values.retain(|(_, amount)| std::mem::discriminant(amount) == std::mem::discriminant(&kind));
                let (step, last) = (values.len().div_ceil(MOST_POINTS).max(1), knob.values.len() - 1);
                values.retain(|&(value, _)| (last - value) % step == 0 || value == choice[place]);
                let choices: Vec<_> = values.iter().map(|&(value, _)| with(choice, place, value)).collect();
                let results = self.replay_choices(self.searched(), space, &choices, u64::MAX)?;
                let points: Vec<_> = values.iter().map(|&(_, amount)| amount).zip(results).collect();
                curves.extend((points.len() > 1).then(|| Curve { setting: knob.name.clone(), points }));
            }
        }
        Ok(curves)
    }
}

struct Limits {
    goal: Goal,
    max_bytes: Option<u64>,
    max_stale: f64,
}

/// The worse of the whole trace and its held-out part.
fn worst_stale(result: &ReplayResult) -> f64 {
    let held_out = result.held_out.as_ref().map_or(0.0, |part| part.stale.max as f64 / part.requests.max(1) as f64);
    result.worst_stale_share().max(held_out)
}

impl Limits {
    fn score(&self, result: &ReplayResult) -> Score {
        let fits = self.max_bytes.is_none_or(|most| result.size.is_some_and(|bytes| bytes <= most));
        Score {
            cost: self.goal.costs(result).0,
            stale: result.worst_stale_share(),
            origin_requests: result.origin_requests,
            fits,
        }
    }

    fn allows(&self, result: &ReplayResult) -> bool {
        self.score(result).fits && worst_stale(result) <= self.max_stale
    }
}
