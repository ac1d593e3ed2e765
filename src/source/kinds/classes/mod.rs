//! Every leaf class of a shaper as a link, all read from one listing of the kernel's qdiscs.

mod class;
mod contention;
mod shaper;

pub(crate) use shaper::{ClassSinks, ShaperClasses};
