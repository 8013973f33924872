//! The ways that asking for a document can end. Their names are part of the JSON output.

use std::net::IpAddr;

use crate::address::NotPublic;

/// What an origin said of a document.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Answer {
    Stamped,
    EtagOnly,
    NoStamp,
    /// Generated pages report the moment of the reply, which would make each look freshly edited.
    StampIsDate,
    StampInFuture,
    StampAtEpoch,
    StampUnreadable,
    Redirect,
    Gone,
    /// Any other status that is the server's last word, such as 204 or 451.
    NoDocument,
}

impl Answer {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Stamped => "stamped",
            Self::EtagOnly => "etag_only",
            Self::NoStamp => "no_stamp",
            Self::StampIsDate => "stamp_is_date",
            Self::StampInFuture => "stamp_in_future",
            Self::StampAtEpoch => "stamp_at_epoch",
            Self::StampUnreadable => "stamp_unreadable",
            Self::Redirect => "redirect",
            Self::Gone => "gone",
            Self::NoDocument => "no_document",
        }
    }
}

/// Why there is no answer. Nothing is stored, so the next run considers the document again.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum NoAnswer {
    /// With the cause in words.
    Failed(Failure, String),
    Refused(Refusal),
    Pending(Delay),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Failure {
    Dns,
    Connect,
    Tls,
    Timeout,
    /// The connection broke, or what came was not HTTP.
    BrokenReply,
    ServerError,
    /// The server turns robots away, or wants a login.
    Blocked,
    RedirectLoop,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Refusal {
    NotHttp,
    NoHost,
    QueryCut,
    Credentials,
    Token,
    Action,
    Excluded,
    ReverseProxy,
    PrivateAddress(IpAddr),
    RobotsDisallow,
    /// RFC 9309 §2.3.1.4: a server error on robots.txt forbids everything.
    RobotsUnavailable,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Delay {
    /// The budget ran out, or a signal came.
    OutOfTime,
    /// The server asked for a longer pause than the run can wait.
    Throttled,
    RobotsTimeout,
    ServerGivenUp,
    DryRun,
}

impl NoAnswer {
    pub(crate) fn name(&self) -> &'static str {
        match self {
            Self::Failed(Failure::Dns, _) => "dns_failure",
            Self::Failed(Failure::Connect, _) => "connect_failure",
            Self::Failed(Failure::Tls, _) => "tls_failure",
            Self::Failed(Failure::Timeout, _) => "timeout",
            Self::Failed(Failure::BrokenReply, _) => "broken_reply",
            Self::Failed(Failure::ServerError, _) => "server_error",
            Self::Failed(Failure::Blocked, _) => "blocked",
            Self::Failed(Failure::RedirectLoop, _) => "redirect_loop",
            Self::Refused(Refusal::NotHttp) => "not_http",
            Self::Refused(Refusal::NoHost) => "no_host",
            Self::Refused(Refusal::QueryCut) => "query_cut",
            Self::Refused(Refusal::Credentials) => "credentials",
            Self::Refused(Refusal::Token) => "token",
            Self::Refused(Refusal::Action) => "action",
            Self::Refused(Refusal::Excluded) => "excluded",
            Self::Refused(Refusal::ReverseProxy) => "reverse_proxy",
            Self::Refused(Refusal::PrivateAddress(_)) => "private_address",
            Self::Refused(Refusal::RobotsDisallow) => "robots_disallow",
            Self::Refused(Refusal::RobotsUnavailable) => "robots_unavailable",
            Self::Pending(Delay::OutOfTime) => "out_of_time",
            Self::Pending(Delay::Throttled) => "throttled",
            Self::Pending(Delay::RobotsTimeout) => "robots_timeout",
            Self::Pending(Delay::ServerGivenUp) => "server_given_up",
            Self::Pending(Delay::DryRun) => "dry_run",
        }
    }
}

impl From<Refusal> for NoAnswer {
    fn from(refusal: Refusal) -> Self {
        Self::Refused(refusal)
    }
}

impl From<Delay> for NoAnswer {
    fn from(delay: Delay) -> Self {
        Self::Pending(delay)
    }
}

impl From<NotPublic> for NoAnswer {
    fn from(NotPublic(address): NotPublic) -> Self {
        Refusal::PrivateAddress(address).into()
    }
}
