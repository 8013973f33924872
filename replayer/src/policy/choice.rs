//! A policy and its parameters as they are written: `slru:segments=3`.

use std::fmt;
use std::str::FromStr;

use super::POLICIES;

/// A number that tunes a policy.
pub(super) struct Param {
    pub(super) name: &'static str,
    pub(super) default: f64,
    pub(super) least: f64,
    pub(super) most: f64,
    pub(super) is_whole: bool,
    pub(super) about: &'static str,
}

/// The values of a policy's parameters, in the order it declares them.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Params(pub(super) Vec<f64>);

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
            params: Params(entry.params.iter().map(|param| param.default).collect()),
        })
    }

    /// What it does, in a line.
    pub fn about(&self) -> &'static str {
        POLICIES[self.index].about
    }

    /// Each parameter's name, value and meaning.
    pub fn parameters(&self) -> impl Iterator<Item = (&'static str, f64, &'static str)> {
        POLICIES[self.index].params.iter().zip(&self.params.0).map(|(param, &value)| (param.name, value, param.about))
    }

    pub(crate) fn fifo() -> Self {
        Self::all().find(|choice| choice.name() == "fifo").unwrap_or_default()
    }

    fn set(&mut self, setting: &str) -> Result<(), String> {
        let (policy, params) = (self.name(), POLICIES[self.index].params);
        let (name, value) = setting.split_once('=').unwrap_or((setting, ""));
        let Some(index) = params.iter().position(|param| param.name == name) else {
            let known: Vec<_> =
                params.iter().map(|param| format!("{policy}:{}={}", param.name, param.default)).collect();
            return Err(match &known[..] {
                [] => format!("{policy} takes no parameters; write just {policy}"),
                _ => format!("{policy} has no parameter '{name}'; expected {}", known.join(" or ")),
            });
        };
        let Param { default, least, most, is_whole, .. } = params[index];
        let value = value
            .parse()
            .ok()
            .filter(|value: &f64| (least..=most).contains(value) && (!is_whole || value.fract() == 0.0));
        let kind = if is_whole { "a whole number" } else { "a number" };
        self.params.0[index] =
            value.ok_or(format!("expected {kind} from {least} to {most}, as in {policy}:{name}={default}"))?;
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
            format!("expected one of {}", names.join(", "))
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
