//! A policy and its parameters as they are written: `slru:segments=3`.

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;

use super::POLICIES;

/// A setting of a policy.
pub(crate) struct Param {
    name: &'static str,
    default: f64,
    values: Values,
    about: &'static str,
}

enum Values {
    Number(RangeInclusive<f64>),
    Whole(RangeInclusive<u64>),
    /// The value is the word's place, and the first is the default.
    Words(&'static [&'static str]),
}

impl Param {
    pub(super) const fn number(
        name: &'static str,
        default: f64,
        range: RangeInclusive<f64>,
        about: &'static str,
    ) -> Self {
        Self { name, default, values: Values::Number(range), about }
    }

    pub(super) const fn whole(
        name: &'static str,
        default: u64,
        range: RangeInclusive<u64>,
        about: &'static str,
    ) -> Self {
        Self { name, default: default as f64, values: Values::Whole(range), about }
    }

    pub(super) const fn words(name: &'static str, words: &'static [&'static str], about: &'static str) -> Self {
        Self { name, default: 0.0, values: Values::Words(words), about }
    }

    fn parse(&self, text: &str) -> Result<f64, String> {
        match &self.values {
            Values::Number(range) => text.parse().ok().filter(|n| range.contains(n)).ok_or(format!(
                "a number from {} to {}",
                range.start(),
                range.end()
            )),
            Values::Whole(range) => {
                let whole = text.parse().ok().filter(|n| range.contains(n));
                whole.map(|n: u64| n as f64).ok_or(format!("a whole number from {} to {}", range.start(), range.end()))
            }
            Values::Words(words) => {
                words.iter().position(|word| *word == text).map(|place| place as f64).ok_or(words.join(" or "))
            }
        }
    }

    fn spell(&self, value: f64) -> String {
        match self.values {
            Values::Words(words) => format!("{}={}", self.name, words[value as usize]),
            _ => format!("{}={value}", self.name),
        }
    }
}

/// The values of a policy's parameters, in the order it declares them.
pub(crate) type Params = Vec<f64>;

/// A replacement policy with its parameters.
#[derive(Clone, Debug, PartialEq)]
pub struct PolicyChoice {
    spelled: String,
    index: usize,
    pub(super) params: Params,
}

impl PolicyChoice {
    /// The policy's name, without parameters.
    pub fn name(&self) -> &'static str {
        POLICIES[self.index].name
    }

    /// Every policy, with its default parameters.
    pub fn all() -> impl Iterator<Item = Self> {
        POLICIES.iter().enumerate().map(|(index, entry)| Self {
            spelled: entry.name.into(),
            index,
            params: entry.params.iter().map(|param| param.default).collect(),
        })
    }

    /// What it does, in a line.
    pub fn about(&self) -> &'static str {
        POLICIES[self.index].about
    }

    /// Each parameter as `name=value`, with its meaning.
    pub fn parameters(&self) -> impl Iterator<Item = (String, &'static str)> {
        POLICIES[self.index].params.iter().zip(&self.params).map(|(param, &value)| (param.spell(value), param.about))
    }

    pub(crate) fn is_clairvoyant(&self) -> bool {
        POLICIES[self.index].is_clairvoyant
    }

    /// Whether it weighs fetch times, and so acts as if all were equal where they are not known.
    pub fn weighs_fetch_times(&self) -> bool {
        self.parameters().any(|(setting, _)| setting == "cost=time")
    }

    pub(crate) fn fifo() -> Self {
        Self::all().find(|choice| choice.name() == "fifo").unwrap_or_default()
    }

    fn set(&mut self, setting: &str) -> Result<(), String> {
        let (policy, params) = (self.name(), POLICIES[self.index].params);
        let (name, value) = setting.split_once('=').unwrap_or((setting, ""));
        let Some(index) = params.iter().position(|param| param.name == name) else {
            let known: Vec<_> = params.iter().map(|param| format!("{policy}:{}", param.spell(param.default))).collect();
            return Err(match &known[..] {
                [] => format!("{policy} takes no parameters; write just {policy}"),
                _ => format!("{policy} has no parameter '{name}'; expected {}", known.join(" or ")),
            });
        };
        let param = &params[index];
        self.params[index] = param
            .parse(value)
            .map_err(|kind| format!("expected {kind}, as in {policy}:{}", param.spell(param.default)))?;
        Ok(())
    }
}

impl Default for PolicyChoice {
    /// LRU
    fn default() -> Self {
        Self { spelled: POLICIES[0].name.into(), index: 0, params: Params::default() }
    }
}

impl FromStr for PolicyChoice {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let spelled = text.trim().to_ascii_lowercase();
        let mut parts = spelled.split(':');
        let name = parts.next().unwrap_or("");
        let mut choice = Self::all().find(|choice| choice.name() == name).ok_or_else(|| {
            let names: Vec<_> = POLICIES.iter().map(|entry| entry.name).collect();
            format!("expected one of {}; --policy list describes them", names.join(", "))
        })?;
        parts.try_for_each(|setting| choice.set(setting))?;
        Ok(Self { spelled, ..choice })
    }
}

impl fmt::Display for PolicyChoice {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.spelled)
    }
}
