//! What a twin needs to know of each answer, beyond its size.

use std::hash::BuildHasher;

use cachecast_formats::Flags;
use cachecast_formats::http::CacheControl;

/// What is assumed of a document whose Last-Modified nobody saw.
const USUAL_AGE_S: u32 = 30 * 86_400;

/// The headers of an answer that many answers share.
#[derive(Clone, Debug, Default)]
pub(crate) struct Headers {
    pub(crate) control: CacheControl,
    /// Whether it is a moment, and the seconds.
    pub(crate) accel_expires: Option<(bool, i64)>,
    /// `Vary: *`, or one too long to keep.
    pub(crate) varies_by_anything: bool,
    pub(crate) set_variables: String,
}

/// Numbers the distinct sets of headers.
#[derive(Default)]
pub(super) struct HeaderSets {
    pub(super) sets: Vec<Headers>,
    numbers: foldhash::HashMap<u64, u32>,
}

impl HeaderSets {
    /// `texts` are Cache-Control, X-Accel-Expires, Vary, and the variables that were set.
    pub(super) fn number(&mut self, texts: [&str; 4]) -> u32 {
        self.number_of(foldhash::quality::FixedState::default().hash_one(texts), || texts)
    }

    /// The same for texts that `hash` tells apart, and that are read only if they are new.
    #[inline]
    pub(super) fn number_of<'a>(&mut self, hash: u64, texts: impl FnOnce() -> [&'a str; 4]) -> u32 {
        *self.numbers.entry(hash).or_insert_with(|| {
            let [control, accel_expires, vary, set_variables] = texts();
            let seconds = accel_expires.trim_start_matches('@').parse::<u32>().ok();
            self.sets.push(Headers {
                control: CacheControl::parse(control),
                accel_expires: seconds.map(|seconds| (accel_expires.starts_with('@'), seconds.into())),
                varies_by_anything: vary == "*" || vary.len() > 128,
                set_variables: set_variables.into(),
            });
            self.sets.len() as u32 - 1
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Reply {
    pub(crate) status: u16,
    pub(crate) flags: Flags,
    /// Whether its line, or else the robot, shows a Last-Modified; `None` if neither could.
    pub(super) has_stamp: Option<bool>,
    pub(super) logged_headers: u32,
    pub(super) robot_headers: Option<u32>,
    pub(super) expires_in_s: Option<i32>,
    /// The document's age when the robot saw it.
    pub(super) robot_age_s: Option<u32>,
}

impl Reply {
    /// The status that the origin gives a cache, which asks for the whole document unconditionally.
    #[inline]
    pub(crate) fn document_status(&self) -> u16 {
        if matches!(self.status, 206 | 304 | 499) { 200 } else { self.status }
    }

    pub(crate) fn is_known_to_have_stamp(&self) -> bool {
        self.has_stamp == Some(true)
    }

    #[inline]
    pub(crate) fn counts_headers(&self) -> bool {
        self.flags.has(Flags::SIZE_WITH_HEADERS)
    }

    #[inline]
    pub(crate) fn expires_in_s(&self) -> Option<i64> {
        self.expires_in_s.map(i64::from)
    }

    /// The document's age at a time for which no change is known.
    pub(crate) fn assumed_age_s(&self) -> i64 {
        self.robot_age_s.unwrap_or(USUAL_AGE_S).into()
    }
}

/// The replies of a block's rows. Most are of a few kinds, and each kind is kept once.
#[derive(Clone, Default)]
pub(crate) struct Replies {
    kinds: Vec<Reply>,
    codes: Vec<u16>,
}

impl Replies {
    #[inline]
    pub(crate) fn get(&self, row: usize) -> Option<&Reply> {
        self.codes.get(row).map(|&code| &self.kinds[usize::from(code)])
    }

    pub(super) fn is_empty(&self) -> bool {
        self.codes.is_empty()
    }
}

impl std::ops::Index<usize> for Replies {
    type Output = Reply;
    #[inline]
    fn index(&self, row: usize) -> &Reply {
        &self.kinds[usize::from(self.codes[row])]
    }
}

impl FromIterator<Reply> for Replies {
    fn from_iter<I: IntoIterator<Item = Reply>>(replies: I) -> Self {
        const { assert!(2 * super::rows::BLOCK_ROWS <= u16::MAX as usize) };
        let (mut kinds, mut recent) = (Vec::new(), [0u16; 64]);
        let code = |reply: Reply| {
            let mixed = reply.flags.0 ^ u32::from(reply.status) << 16 ^ reply.logged_headers << 8;
            let code = &mut recent[(mixed.wrapping_mul(0x9e37_79b1) >> 26) as usize];
            if kinds.get(usize::from(*code)) != Some(&reply) {
                *code = kinds.len() as u16;
                kinds.push(reply);
            }
            *code
        };
        Self { codes: replies.into_iter().map(code).collect(), kinds }
    }
}
