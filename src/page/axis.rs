//! A chart's axis: its range, its round ticks, and how its values read.

use cachecast_formats::units::{ROUND_S, show_bytes, show_count, show_duration, show_share, show_time};

use crate::report::table::show_ms;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Unit {
    Ms,
    Share,
    Bytes,
    Count,
    Seconds,
    /// Epoch seconds.
    Time,
}

const MOST_TICKS: f64 = 6.0;

impl Unit {
    pub(super) fn show(self, value: f64) -> String {
        match self {
            Self::Ms => show_ms(value),
            Self::Share => show_share(value),
            Self::Bytes => show_bytes(value.round() as u64),
            Self::Count => show_count(value.round() as u64),
            Self::Seconds => show_duration((value * 1e6) as i64),
            Self::Time => show_time((value * 1e6) as i64),
        }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Axis<'a> {
    pub(super) title: &'a str,
    pub(super) unit: Unit,
    is_log: bool,
}

impl<'a> Axis<'a> {
    pub(super) fn linear(title: &'a str, unit: Unit) -> Self {
        Self { title, unit, is_log: false }
    }

    pub(super) fn log(title: &'a str, unit: Unit) -> Self {
        Self { title, unit, is_log: true }
    }

    /// Whether a value has a place on it.
    pub(super) fn takes(&self, value: f64) -> bool {
        value.is_finite() && (value > 0.0 || !self.is_log)
    }

    /// Stretched over `values`. A linear axis of amounts begins at zero.
    pub(super) fn over(self, values: impl Iterator<Item = f64>) -> Scale<'a> {
        let (least, most) =
            values.fold((f64::MAX, f64::MIN), |(least, most), value| (least.min(value), most.max(value)));
        let mut scale = Scale { axis: self, least, most, ticks: Vec::new() };
        if self.is_log {
            let base: f64 = if self.unit == Unit::Bytes { 2.0 } else { 10.0 };
            (scale.least, scale.most) = (least / 1.15, most * 1.15);
            let powers =
                (scale.least.log(base).floor() as i32..=scale.most.log(base) as i32).map(|power| base.powi(power));
            let steps: &[f64] = if base == 10.0 && most < 100.0 * least { &[1.0, 2.0, 5.0] } else { &[1.0] };
            let round = powers.flat_map(|power| steps.iter().map(move |step| step * power));
            scale.ticks = if self.unit == Unit::Seconds {
                ROUND_S.iter().map(|&seconds| seconds as f64).collect()
            } else {
                round.collect()
            };
            scale.ticks.retain(|tick| (scale.least..=scale.most).contains(tick));
            let every = (scale.ticks.len() as f64 / MOST_TICKS).ceil().max(1.0) as usize;
            scale.ticks = scale.ticks.into_iter().step_by(every).collect();
            scale.ticks.extend(scale.ticks.is_empty().then_some(least));
            return scale;
        }
        scale.least = if self.unit == Unit::Time { least } else { least.min(0.0) };
        let span = if most > scale.least {
            most - scale.least
        } else if self.unit == Unit::Share {
            0.01
        } else {
            1.0
        };
        let (rough, decimal) = (span / (MOST_TICKS - 1.0), 10f64.powf((span / MOST_TICKS).log10().floor()));
        let round = [1.0, 2.0, 5.0, 10.0, 20.0]
            .map(|step| step * decimal)
            .into_iter()
            .find(|&step| step >= rough)
            .unwrap_or(rough);
        let step = match self.unit {
            Unit::Bytes => rough.log2().ceil().exp2().max(1.0),
            Unit::Time => ROUND_S.iter().map(|&seconds| seconds as f64).find(|&step| step >= rough).unwrap_or(round),
            Unit::Count => round.max(1.0),
            _ => round,
        };
        scale.most =
            if self.unit == Unit::Time { least + span } else { ((scale.least + span) / step - 1e-9).ceil() * step };
        let ticks = (scale.least / step).ceil() as i64..=(scale.most / step + 1e-9).floor() as i64;
        scale.ticks = ticks.map(|tick| tick as f64 * step).collect();
        scale
    }
}

pub(super) struct Scale<'a> {
    axis: Axis<'a>,
    least: f64,
    most: f64,
    pub(super) ticks: Vec<f64>,
}

impl Scale<'_> {
    /// Where a value lies, from 0 to 1.
    pub(super) fn place(&self, value: f64) -> f64 {
        let [value, least, most] =
            [value, self.least, self.most].map(|value| if self.axis.is_log { value.ln() } else { value });
        (value - least) / (most - least)
    }

    pub(super) fn label(&self, tick: f64) -> String {
        let text = self.axis.unit.show(tick);
        let part = |part: std::ops::Range<usize>| text.get(part).unwrap_or(&text).to_owned();
        match (self.axis.unit, self.most - self.least) {
            (Unit::Share, _) => format!("{}%", (tick * 1e8).round() / 1e6),
            (Unit::Time, ..300.0) => part(11..19),
            (Unit::Time, ..86_400.0) => part(11..16),
            (Unit::Time, ..432_000.0) => part(5..16),
            (Unit::Time, _) => part(0..10),
            _ => text,
        }
    }
}
