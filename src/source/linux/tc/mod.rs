//! An interface's tree of qdiscs and classes, reduced to one queue. No I/O.
//!
//! Each kind of qdisc has a file, which reads it as the kernel's `pkt_sched.h` lays it out, and a
//! line in `kinds`. Where the tree is not one queue, each choice errs towards more loss: the
//! smallest of several buffers, a class's assured rate, the delay target of a managed queue.

mod bucket;
mod cake;
mod codel;
mod fifo;
mod hfsc;
mod htb;
mod kinds;
mod layout;
mod mq;
mod pie;
mod queue;
mod signals;
mod tbf;
#[cfg(test)]
mod tests;
mod tree;

pub(crate) use bucket::size_table;
#[cfg(fuzzing)]
pub(crate) use kinds::read_each;
pub(crate) use kinds::{Counters, counters, has_rated_classes, layout, leaf_counters, queue};
pub(crate) use layout::{Layout, Leaf, LeafId};
pub(crate) use queue::Queue;
pub(crate) use tree::major;
