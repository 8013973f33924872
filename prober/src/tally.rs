//! The count of a run's outcomes, and what the administrator could do about them.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::net::IpAddr;

use ipnet::IpNet;

use crate::outcome::{Answer, NoAnswer, Refusal};

/// A log may name any number of servers; a mail from cron should stay readable.
const MOST_NOTES: usize = 10;

/// A refusal that a flag would lift.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Hint {
    /// The log has only paths.
    Host,
    /// The log is that of a cache in front of this host, or of a site that it does not name.
    ConnectTo(Option<String>),
    /// This address is not public.
    AllowNet(IpAddr),
}

impl fmt::Display for Hint {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Host => write!(f, "URLs that are only paths were not asked for; name their site with --host NAME"),
            Self::ConnectTo(host) => write!(
                f,
                "{} was not asked: the log is of a cache in front of it, which would only echo its own copies; \
                 name the origin behind it with --connect-to {}=ADDR:PORT",
                host.as_deref().unwrap_or("the site"),
                host.as_deref().unwrap_or("NAME"),
            ),
            Self::AllowNet(address) => write!(
                f,
                "{address} was not contacted, as it is not a public address; \
                 if it is a web server of yours, add --allow-net {}",
                IpNet::from(*address),
            ),
        }
    }
}

/// How the documents of a run ended, or the requests of a probe.
#[derive(Clone, Debug, Default)]
pub struct Tally {
    checked: u64,
    failed: u64,
    refused: u64,
    pending: u64,
    outcomes: BTreeMap<&'static str, u64>,
    hints: BTreeSet<Hint>,
    troubles: BTreeMap<String, String>,
}

impl Tally {
    /// How many were answered.
    pub fn checked(&self) -> u64 {
        self.checked
    }

    /// How many answers had a believable Last-Modified.
    pub fn stamped(&self) -> u64 {
        self.outcomes.get(Answer::Stamped.name()).copied().unwrap_or(0)
    }

    /// How many were tried in vain.
    pub fn failed(&self) -> u64 {
        self.failed
    }

    /// How many our own rules or robots.txt forbade.
    pub fn refused(&self) -> u64 {
        self.refused
    }

    /// How many are left for the next run.
    pub fn pending(&self) -> u64 {
        self.pending
    }

    /// The count of each outcome that occurred, by name.
    pub fn outcomes(&self) -> &BTreeMap<&'static str, u64> {
        &self.outcomes
    }

    /// The first few refusals that a flag would lift.
    pub fn hints(&self) -> &BTreeSet<Hint> {
        &self.hints
    }

    /// The first few servers that failed, each with the cause of its first failure.
    pub fn troubles(&self) -> &BTreeMap<String, String> {
        &self.troubles
    }

    pub(crate) fn total(&self) -> u64 {
        self.checked + self.failed + self.refused + self.pending
    }

    pub(crate) fn add_answer(&mut self, name: &'static str) {
        self.checked += 1;
        *self.outcomes.entry(name).or_default() += 1;
    }

    pub(crate) fn add_unanswered(&mut self, why: &NoAnswer, count: u64) {
        if count == 0 {
            return;
        }
        *self.outcomes.entry(why.name()).or_default() += count;
        *match why {
            NoAnswer::Failed(..) => &mut self.failed,
            NoAnswer::Refused(_) => &mut self.refused,
            NoAnswer::Pending(_) => &mut self.pending,
        } += count;
        if let NoAnswer::Refused(Refusal::PrivateAddress(address)) = why {
            self.add_hint(Hint::AllowNet(*address));
        }
    }

    /// Counts one request to `server` that came to nothing.
    pub(crate) fn add_attempt(&mut self, server: &str, why: &NoAnswer) {
        self.add_unanswered(why, 1);
        if let NoAnswer::Failed(_, cause) = why
            && self.troubles.len() < MOST_NOTES
        {
            self.troubles.entry(server.into()).or_insert_with(|| cause.clone());
        }
    }

    pub(crate) fn add_hint(&mut self, hint: Hint) {
        self.hints.insert(hint);
        if self.hints.len() > MOST_NOTES {
            self.hints.pop_last();
        }
    }

    /// A fresh count that keeps the hints.
    pub(crate) fn hints_alone(self) -> Self {
        Self { hints: self.hints, ..Self::default() }
    }
}
