//! The page that the daemon serves and `analyze --html` writes: one file of HTML, CSS and SVG,
//! with no script and nothing to fetch. The templates escape every text that is put into them.

mod axis;
mod chart;
mod curves;
mod document;
mod fan;
mod link;
mod outlook;
mod overview;
mod past;
mod plots;
mod sketch;
mod subject;
mod timeline;
mod verdict;

pub(crate) use link::{of_link, of_report};
pub(crate) use outlook::of_outlook;
pub(crate) use overview::{overview, search};
pub(crate) use past::LinkPast;
pub(crate) use sketch::Sketch;
pub(crate) use subject::Traffic;
pub(crate) use timeline::{Step, Timeline};
