//! How a link's queue is served: one file for each kind, and a line in `egress`.

mod drop_tail;
mod egress;
mod interface;
mod tandem;
mod token_bucket;

pub(crate) use egress::Egress;
pub(super) use interface::Discipline;
pub(crate) use interface::SizingParameter;
pub(crate) use tandem::Tandem;
pub(crate) use token_bucket::TokenBucket;
