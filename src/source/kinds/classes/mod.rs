//! Every leaf class of a shaper as a link, all read from one listing of the kernel's qdiscs.

mod class;
mod contention;
mod shaper;
mod source;
mod uplink;

pub(super) use source::ShaperClasses;
pub(crate) use source::count_shaper_classes;
