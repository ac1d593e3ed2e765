//! The kinds of queue discipline. The names are those of a serialised link.

use serde::{Deserialize, Serialize};

use super::drop_tail::DropTail;
use super::interface::Discipline;
use super::tandem::Tandem;
use super::token_bucket::TokenBucket;

/// What stands between the buffer and the wire.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub(crate) enum Egress {
    #[default]
    Direct,
    TokenBucket(TokenBucket),
    SecondHop(Tandem),
}

impl Egress {
    pub(in crate::link) fn apply<T>(&mut self, to: impl FnOnce(&mut dyn Discipline) -> T) -> T {
        match self {
            Self::Direct => to(&mut DropTail),
            Self::TokenBucket(kind) => to(kind),
            Self::SecondHop(kind) => to(kind),
        }
    }
}
