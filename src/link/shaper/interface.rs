//! What the rest of the program needs to know of a queue discipline.

use crate::link::fifo::{Fifo, LinkError};
use crate::link::shadow::ShadowQueue;
use crate::model::FluidChain;

/// One size of a link. With a second hop, the capacity and the buffer are that hop's.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum SizingParameter {
    Capacity,
    Buffer,
    Bucket,
}

/// In each method, `own` is the link's capacity and buffer. The defaults are a plain queue's.
pub(in crate::link) trait Discipline {
    /// The link in words.
    fn describe(&self, own: Fifo) -> String;

    /// The `[queue]` table of a model file.
    fn model_file(&self, own: Fifo) -> String;

    /// The link's queue, to be replayed packet by packet.
    fn shadow(&self, own: Fifo) -> ShadowQueue;

    /// The share of `chain` that is lost. `None` if the bottleneck alone decides that.
    fn staged_loss(&self, _own: Fifo, _chain: &FluidChain) -> Option<f64> {
        None
    }

    fn check(&self, _own: Fifo) -> Result<(), LinkError> {
        Ok(())
    }

    /// The plain queue that is most like the link. It is exact if there is no fast stage.
    fn bottleneck(&self, own: Fifo) -> Fifo {
        own
    }

    /// A queue before the bottleneck that can overflow too.
    fn fast_stage(&self, _own: Fifo) -> Option<Fifo> {
        None
    }

    /// Whether the bottleneck is a queue of its own behind the fast stage.
    fn is_tandem(&self) -> bool {
        false
    }

    /// `None` for a size that the link does not have.
    fn size(&self, own: Fifo, dial: SizingParameter) -> Option<f64> {
        match dial {
            SizingParameter::Capacity => Some(own.capacity),
            SizingParameter::Buffer => Some(own.buffer),
            SizingParameter::Bucket => None,
        }
    }

    /// Changes one size. A fast stage keeps up with a capacity that overtakes it.
    fn resize(&mut self, own: &mut Fifo, dial: SizingParameter, size: f64) {
        resize_plain(own, dial, size);
    }

    /// Makes its own rates and sizes `factor` times as large.
    fn scale(&mut self, _factor: f64) {}

    /// The plain queues in which a byte can wait longer than `seconds`, each with the backlog above
    /// which it does.
    fn late_levels(&self, own: Fifo, seconds: f64) -> Vec<(Fifo, f64)> {
        Vec::from_iter(own.late_level(seconds, 0.0))
    }

    /// Sets of such levels, each of which bounds the late share of traffic with this peak rate.
    fn late_bounds(&self, own: Fifo, seconds: f64, _peak_rate: f64) -> Vec<Vec<(Fifo, f64)>> {
        vec![self.late_levels(own, seconds)]
    }
}

pub(super) fn resize_plain(queue: &mut Fifo, dial: SizingParameter, size: f64) {
    match dial {
        SizingParameter::Capacity => queue.capacity = size,
        SizingParameter::Buffer => queue.buffer = size,
        SizingParameter::Bucket => {}
    }
}
