//! What is told of a choice: what each change brings, the front that it lies on, and the curves around it.

use super::knob::Role;
use super::limits::Limits;
use super::search::Search;
use super::space::{Choice, Space, with};
use super::{Advisor, Amount, Change, Curve};
use crate::{ReplayError, ReplayResult};

const MOST_ON_FRONT: usize = 10;

impl Advisor<'_> {
    pub(super) fn changes(&self, space: &Space, choice: &Choice, limits: &Limits) -> Result<Vec<Change>, ReplayError> {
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
                stale_alone: self
                    .workload
                    .summary()
                    .has_history
                    .then(|| alone.worst_stale_share() - results[0].worst_stale_share()),
            }
        };
        Ok(changed.iter().enumerate().map(change).collect())
    }

    pub(super) fn front(
        &self,
        space: &Space,
        search: &Search,
        limits: &Limits,
    ) -> Result<Vec<ReplayResult>, ReplayError> {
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
    pub(super) fn curves(&self, space: &Space, choice: &Choice) -> Result<Vec<Curve>, ReplayError> {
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
