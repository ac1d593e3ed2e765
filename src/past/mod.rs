//! Where an outlook's past comes from: files or Prometheus. The daemon's own is in `store`.

mod averages;
pub(crate) mod files;
mod matchers;
mod need;
pub(crate) mod prometheus;
mod subject;

pub(crate) use matchers::Matchers;
pub(crate) use need::need_in;
pub(crate) use subject::{Input, Subject};
