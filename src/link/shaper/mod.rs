//! What serves a link's buffer: the wire directly, a token bucket, or a second hop.

mod tandem;
mod token_bucket;

use serde::{Deserialize, Serialize};
pub(crate) use tandem::Tandem;
pub(crate) use token_bucket::TokenBucket;

/// What stands between the buffer and the wire. The names are those of a serialised link.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub(crate) enum Egress {
    #[default]
    Direct,
    TokenBucket(TokenBucket),
    SecondHop(Tandem),
}
