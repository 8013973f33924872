//! Finds the best choice within the limits, and then the most modest one that is nearly as good.
//!
//! A round tries each knob alone. Their effects nearly add up, and they share one budget of outdated answers, so the
//! round then tries the combinations that would spend that budget best at each price of an outdated answer.

use super::knob::Role;
use super::space::{Choice, Space, with};
use crate::ReplayError;

/// So much worse than the best still counts as equal.
pub(super) const TOLERANCE: f64 = 0.01;
const MOST_ROUNDS: usize = 6;
const MOST_COMBINATIONS: usize = 5;

#[derive(Clone, Copy, Debug)]
pub(super) struct Score {
    pub(super) cost: f64,
    /// The share of the requests that may have got an outdated answer.
    pub(super) stale: f64,
    pub(super) origin_requests: u64,
    /// Whether its size is within the limit.
    pub(super) fits: bool,
}

pub(super) type Scorer<'a> = dyn Fn(&[Choice]) -> Result<Vec<Score>, ReplayError> + 'a;

pub(super) struct Search<'a> {
    space: &'a Space<'a>,
    scorer: &'a Scorer<'a>,
    pub(super) tried: Vec<(Choice, Score)>,
    /// No further round begins after so many choices have been tried.
    most_tried: usize,
    max_stale: f64,
}

impl<'a> Search<'a> {
    pub(super) fn new(space: &'a Space, scorer: &'a Scorer, most_tried: usize) -> Self {
        Self { space, scorer, tried: Vec::new(), most_tried, max_stale: 0.0 }
    }

    fn known(&self, choice: &Choice) -> Option<Score> {
        self.tried.iter().find(|(tried, _)| tried == choice).map(|&(_, score)| score)
    }

    pub(super) fn score(&mut self, choices: &[Choice]) -> Result<Vec<Score>, ReplayError> {
        let is_new =
            |&(place, choice): &(usize, &Choice)| self.known(choice).is_none() && !choices[..place].contains(choice);
        let new: Vec<Choice> = choices.iter().enumerate().filter(is_new).map(|(_, choice)| choice.clone()).collect();
        let scores = if new.is_empty() { Vec::new() } else { (self.scorer)(&new)? };
        self.tried.extend(new.into_iter().zip(scores));
        Ok(choices.iter().filter_map(|choice| self.known(choice)).collect())
    }

    fn is_allowed(&self, score: Score) -> bool {
        score.fits && score.stale <= self.max_stale
    }

    /// The best so far, or else the nearest to being allowed; the earliest among equals.
    fn leader(&self) -> (Choice, Score) {
        let rank = |score: &Score| (!score.fits, (score.stale - self.max_stale).max(0.0), score.cost);
        self.tried.iter().reduce(|a, b| if rank(&b.1) < rank(&a.1) { b } else { a }).cloned().expect("one was tried")
    }

    pub(super) fn least_stale(&self) -> f64 {
        self.tried.iter().filter(|(_, score)| score.fits).map(|(_, score)| score.stale).fold(1.0, f64::min)
    }

    /// The modest choice; `None` if none keeps the limits.
    pub(super) fn choose(&mut self, max_stale: f64) -> Result<Option<Choice>, ReplayError> {
        self.max_stale = max_stale;
        let is_first = self.tried.is_empty();
        self.score(&[self.space.roomy(), self.space.today()])?;
        for round in 0..MOST_ROUNDS {
            let (from, _) = self.leader();
            self.explore(&from, if round == 0 && is_first { usize::MAX } else { 2 })?;
            if self.leader().0 == from || self.tried.len() > self.most_tried {
                break;
            }
        }
        let (best, score) = self.leader();
        self.is_allowed(score).then(|| self.make_modest(best, score.cost * (1.0 + TOLERANCE))).transpose()
    }

    /// The values to try for a knob that now has `value`; on a ladder, those within `reach` steps.
    fn alternatives(&self, knob: usize, value: usize, reach: usize) -> Vec<usize> {
        let knob = &self.space.knobs[knob];
        let last = knob.values.len() - 1;
        let is_near = |other: usize| reach == usize::MAX || value > 0 && (other == 0 || other.abs_diff(value) <= reach);
        let is_wanted = |&other: &usize| match knob.role {
            // The widest may let too many outdated answers through, and a step or two may not.
            Role::Slack if value < last && other.abs_diff(value) <= 2 => true,
            Role::Size | Role::Slack => other == last || other == 0 && self.space.twin.is_some(),
            Role::Lifetime => is_near(other) || value == 0 && other % 3 == 1,
            _ => true,
        };
        (0..=last).filter(is_wanted).collect()
    }

    fn explore(&mut self, from: &Choice, reach: usize) -> Result<(), ReplayError> {
        let moves = |knob| self.alternatives(knob, from[knob], reach).into_iter().map(move |value| (knob, value));
        let moves: Vec<(usize, usize)> = (0..from.len()).flat_map(moves).collect();
        let scores = self.score(&moves.iter().map(|&(knob, value)| with(from, knob, value)).collect::<Vec<_>>())?;
        let base = self.score(std::slice::from_ref(from))?[0];
        let combination = |step: i32| {
            let price = base.cost * 1.3f64.powi(step);
            let worth = |score: Score| score.cost + price * score.stale;
            let (mut choice, mut best) = (from.clone(), vec![base; from.len()]);
            for (&(knob, value), &score) in moves.iter().zip(&scores).filter(|(_, score)| score.fits) {
                if worth(score) < worth(best[knob]) {
                    (choice[knob], best[knob]) = (value, score);
                }
            }
            let stale = base.stale + best.iter().map(|score| score.stale - base.stale).sum::<f64>();
            ((stale - self.max_stale).abs(), choice)
        };
        let mut combinations: Vec<_> = (-20..50).map(combination).collect();
        combinations.dedup();
        combinations.sort_by(|a, b| a.0.total_cmp(&b.0));
        let nearest = combinations.into_iter().take(MOST_COMBINATIONS).map(|(_, choice)| choice);
        self.score(&nearest.collect::<Vec<_>>()).map(drop)
    }

    /// The first of `choices` that is allowed and costs no more than `most_cost`.
    fn first_good(&mut self, choices: Vec<Choice>, most_cost: f64) -> Result<Option<Choice>, ReplayError> {
        let scores = self.score(&choices)?;
        let mut scored = choices.into_iter().zip(scores);
        Ok(scored.find(|&(_, score)| self.is_allowed(score) && score.cost <= most_cost).map(|(choice, _)| choice))
    }

    fn make_modest(&mut self, mut choice: Choice, most_cost: f64) -> Result<Choice, ReplayError> {
        if let Some(today) = self.first_good(vec![self.space.today()], most_cost)? {
            return Ok(today);
        }
        let with_role = |roles: &[Role]| -> Vec<usize> {
            (0..self.space.knobs.len()).filter(|&knob| roles.contains(&self.space.knobs[knob].role)).collect()
        };
        let (sizes, policies, ladders) =
            (with_role(&[Role::Size]), with_role(&[Role::Policy]), with_role(&[Role::Slack, Role::Lifetime]));
        if self.space.twin.is_some() {
            choice = self.undo_needless(choice, most_cost)?;
            choice = with_role(&[Role::Staleness])
                .into_iter()
                .try_fold(choice, |choice, knob| self.prefer_lifetime(choice, knob, most_cost))?;
        }
        for &knob in &sizes {
            choice = self.lower(choice, knob, most_cost)?;
            // Policies differ only where room is short, so another may do with a step less.
            while choice[knob] > usize::from(self.space.twin.is_some()) {
                let smaller = with(&choice, knob, choice[knob] - 1);
                let values =
                    |&policy: &usize| (0..self.space.knobs[policy].values.len()).map(move |value| (policy, value));
                let others = policies.iter().flat_map(values).map(|(policy, value)| with(&smaller, policy, value));
                let Some(other) = self.first_good(others.collect(), most_cost)? else { break };
                choice = self.lower(other, knob, most_cost)?;
            }
        }
        choice = self.undo_needless(choice, most_cost)?;
        ladders.into_iter().try_fold(choice, |choice, knob| self.lower(choice, knob, most_cost))
    }

    /// The least of each of the `rooms`, no less than in `narrow`, that comes near what `roomy` gives.
    pub(super) fn trim_room(&mut self, roomy: Choice, narrow: &Choice, rooms: &[usize]) -> Result<Choice, ReplayError> {
        self.max_stale = 1.0;
        let most_cost = self.score(std::slice::from_ref(&roomy))?[0].cost * (1.0 + TOLERANCE);
        rooms.iter().try_fold(roomy, |choice, &knob| {
            match self.first_good(vec![with(&choice, knob, narrow[knob])], most_cost)? {
                Some(as_it_was) => Ok(as_it_was),
                None => self.lower(choice, knob, most_cost),
            }
        })
    }

    /// Using expired copies again shortens the wait and leaves the origin its requests. A longer lifetime that does as well spares both.
    fn prefer_lifetime(&mut self, choice: Choice, switch: usize, most_cost: f64) -> Result<Choice, ReplayError> {
        let knobs = &self.space.knobs;
        let lifetime = (0..switch).rfind(|&knob| knobs[knob].role == Role::Lifetime).filter(|_| choice[switch] != 0);
        let Some(lifetime) = lifetime else { return Ok(choice) };
        let longer = (choice[lifetime]..knobs[lifetime].values.len())
            .rev()
            .map(|value| with(&with(&choice, switch, 0), lifetime, value));
        let choices: Vec<Choice> = [choice.clone()].into_iter().chain(longer.take(4)).collect();
        let scores = self.score(&choices)?;
        let good =
            choices.into_iter().zip(scores).filter(|&(_, score)| self.is_allowed(score) && score.cost <= most_cost);
        Ok(good.min_by_key(|(_, score)| score.origin_requests).map_or(choice, |(choice, _)| choice))
    }

    /// Takes back changes, those that bring least first, while the choice stays good.
    fn undo_needless(&mut self, mut choice: Choice, most_cost: f64) -> Result<Choice, ReplayError> {
        let changed: Vec<usize> = (0..choice.len()).filter(|&knob| choice[knob] != 0).collect();
        let scores = self.score(&changed.iter().map(|&knob| with(&choice, knob, 0)).collect::<Vec<_>>())?;
        let mut changed: Vec<_> =
            changed.into_iter().zip(scores).filter(|(_, score)| score.cost <= most_cost).collect();
        changed.sort_by(|a, b| a.1.cost.total_cmp(&b.1.cost));
        for (knob, _) in changed {
            choice = self.first_good(vec![with(&choice, knob, 0)], most_cost)?.unwrap_or(choice);
        }
        Ok(choice)
    }

    /// Moves a knob down its ladder as far as the choice stays good, by thirds so that two threads have work.
    fn lower(&mut self, mut choice: Choice, knob: usize, most_cost: f64) -> Result<Choice, ReplayError> {
        let mut lowest = usize::from(self.space.twin.is_some());
        while lowest < choice[knob] {
            let probes = [1, 2].map(|thirds| lowest + (choice[knob] - lowest) * thirds / 3);
            let good = self.first_good(probes.map(|value| with(&choice, knob, value)).into(), most_cost)?;
            choice = good.unwrap_or(choice);
            lowest = probes.into_iter().filter(|&value| value < choice[knob]).max().map_or(lowest, |bad| bad + 1);
        }
        Ok(choice)
    }

    /// The choices that no other beats on both counts, the least outdated first.
    pub(super) fn front(&self) -> Vec<Choice> {
        let mut fitting: Vec<_> = self.tried.iter().filter(|(_, score)| score.fits).collect();
        fitting.sort_by(|a, b| a.1.stale.total_cmp(&b.1.stale).then(a.1.cost.total_cmp(&b.1.cost)));
        fitting.dedup_by(|next, kept| next.1.cost >= kept.1.cost * (1.0 - TOLERANCE / 2.0));
        fitting.into_iter().map(|(choice, _)| choice.clone()).collect()
    }
}
